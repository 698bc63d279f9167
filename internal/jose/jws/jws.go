// Package jws implements JSON Web Signature (RFC 7515) in its three
// serializations, with detached and unencoded (RFC 7797) payloads.
//
// [Sign] makes a [Message] and [Parse] reads one. A parsed message gives up its
// payload only through [Message.Verify].
package jws

import (
	"context"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// A Message is a payload with its signatures.
type Message struct {
	Signatures []Signature
	// Budget is shared by all calls of Verify, which must not overlap.
	Budget jwa.Budget

	payload   []byte
	segment   []byte // the payload as the signatures cover it
	detached  bool   // the payload travels apart from the message
	unencoded bool
}

// A Signature is one signature of a [Message].
type Signature struct {
	jose.Header
	Segment []byte      // the encoded protected header, as written or received
	Value   []byte      // the signature itself
	Extra   jose.Object // other members of its object in a JSON serialization

	input []byte // the signing input, if it is already in one piece
}

// PayloadSegment returns the payload as the signatures cover it.
func (m *Message) PayloadSegment() []byte { return m.segment }

// Unverified returns the payload without checking anything, for display.
func (m *Message) Unverified() []byte { return m.payload }

// Detached reports whether the payload travels apart from the message.
func (m *Message) Detached() bool { return m.detached }

// Detach leaves the payload out of m's serializations (RFC 7515 appendix F).
func (m *Message) Detach() { m.detached = true }

// Input returns the JWS Signing Input of s.
func (m *Message) Input(s *Signature) []byte {
	if s.input != nil {
		return s.input
	}
	return slices.Concat(s.Segment, []byte("."), m.segment)
}

// A Signer is a key and the header that it signs under.
type Signer struct {
	Key *jwa.Key
	jose.Header
	// Segment is Protected, already encoded. It is optional.
	Segment []byte
}

// Sign signs payload once with each signer. Whoever builds the headers makes
// sure that they describe the keys.
func Sign(ctx context.Context, payload []byte, signers ...Signer) (*Message, error) {
	if len(signers) == 0 {
		return nil, fault.InvalidRequest.Errorf("a JWS needs at least one signature")
	}
	m := &Message{payload: payload, Signatures: make([]Signature, len(signers))}
	for i, signer := range signers {
		s := &m.Signatures[i]
		if err := m.setHeader(i, signer); err != nil {
			return nil, err
		}
		if i == 0 {
			m.encodePayload(s)
		}
		var err error
		if s.Value, err = signer.Key.Sign(ctx, m.Input(s)); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (m *Message) setHeader(i int, signer Signer) error {
	s := &m.Signatures[i]
	s.Header, s.Segment = signer.Header, signer.Segment
	if s.Segment == nil {
		s.Segment = s.Protected.Segment()
	}
	return m.checkHeader(i)
}

// encodePayload builds the first signing input, with room for the signature
// behind it, so that a compact serialization needs no second copy.
func (m *Message) encodePayload(s *Signature) {
	room := 1 + jose.EncodedLen(64)
	if len(m.payload) > 4096 {
		room = 1 + jose.EncodedLen(4627) // ML-DSA-87, the largest
	}
	s.input = make([]byte, 0, len(s.Segment)+1+jose.EncodedLen(len(m.payload))+room)
	s.input = append(append(s.input, s.Segment...), '.')
	if m.unencoded {
		s.input = append(s.input, m.payload...)
	} else {
		s.input = jose.Encode(s.input, m.payload)
	}
	m.segment = slices.Clip(s.input[len(s.Segment)+1:])
}

// checkHeader checks the header of signature i, and its "b64" against those
// before it.
func (m *Message) checkHeader(i int) error {
	h := m.Signatures[i].Header
	if err := h.Check(); err != nil {
		return err
	}
	b64 := h.Protected.Get("b64")
	if b64 != nil {
		if kind := b64.Kind(); kind != 't' && kind != 'f' {
			return fault.Malformed.Errorf(`"b64" must be true or false`)
		}
		if critical, _ := h.Protected.Strings("crit"); !slices.Contains(critical, "b64") {
			return fault.Malformed.Errorf(`"b64" must be listed in "crit" (RFC 7797 §6)`)
		}
	}
	unencoded := b64.Kind() == 'f'
	if i > 0 && unencoded != m.unencoded {
		return fault.Malformed.Errorf(`the signatures disagree about "b64"`)
	}
	m.unencoded = unencoded
	return nil
}
