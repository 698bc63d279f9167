package jws

import (
	"context"
	"encoding/base64"
	"hash"
	"io"
	"slices"

	"github.com/signet-kms/signet/internal/jose/jwa"
)

// A Stream hashes the signing inputs of a detached payload that is too large to hold.
type Stream struct {
	m      *Message
	hashes map[*Signature]hash.Hash
}

// NewStream hashes for the signatures of m, which has no payload, that have an algorithm
// here. Each must be one that [jwa.Algorithm.SignsDigest].
func (m *Message) NewStream(algorithms []*jwa.Algorithm) *Stream {
	s := &Stream{m, map[*Signature]hash.Hash{}}
	for i, a := range algorithms {
		if signature := &m.Signatures[i]; a != nil {
			h := a.Hash.New()
			h.Write(slices.Concat(signature.Segment, []byte(".")))
			s.hashes[signature] = h
		}
	}
	return s
}

// StartSigning is the part of [Sign] that comes before the payload.
func StartSigning(signers ...Signer) (*Stream, error) {
	m, algorithms := &Message{Signatures: make([]Signature, len(signers)), detached: true}, make([]*jwa.Algorithm, len(signers))
	for i, signer := range signers {
		if err := m.setHeader(i, signer); err != nil {
			return nil, err
		}
		algorithms[i] = signer.Key.Algorithm
	}
	return m.NewStream(algorithms), nil
}

// Hash takes in the whole payload, which write must write. It is called once.
func (s *Stream) Hash(write func(io.Writer) error) error {
	var all []io.Writer
	for _, h := range s.hashes {
		all = append(all, h)
	}
	if s.m.unencoded {
		return write(io.MultiWriter(all...))
	}
	encoder := base64.NewEncoder(base64.RawURLEncoding, io.MultiWriter(all...))
	if err := write(encoder); err != nil {
		return err
	}
	return encoder.Close()
}

// Sign finishes with the signers that it was started with.
func (s *Stream) Sign(ctx context.Context, signers ...Signer) (_ *Message, err error) {
	for i, signer := range signers {
		signature := &s.m.Signatures[i]
		if signature.Value, err = signer.Key.Prehashed().Sign(ctx, s.hashes[signature].Sum(nil)); err != nil {
			return nil, err
		}
	}
	return s.m, nil
}

// Verify is [Message.Verify]. The result has no payload.
func (s *Stream) Verify(ctx context.Context, keys jwa.KeySet, understood []string) (Verified, error) {
	return s.m.VerifyWith(ctx, keys, understood, func(signature *Signature, k *jwa.Key) error {
		h := s.hashes[signature]
		if h == nil || !k.Algorithm.SignsDigest() {
			return jwa.ErrSignature
		}
		return k.Prehashed().Verify(ctx, h.Sum(nil), signature.Value)
	})
}
