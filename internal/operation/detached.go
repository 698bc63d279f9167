package operation

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/key"
)

// These operations take a payload of any size. The server does the hashing, after a
// header of its own: a caller who could supply the digest could have anything signed.
// The payload may take long, so the keys are looked up again once it has come.

// A Payload writes its bytes, once.
type Payload func(io.Writer) error

func checkStreams(keys []*key.Key, format Format) error {
	if format.isDraft() {
		return fault.Unsupported.Errorf("the format %s needs the whole payload at once", format)
	}
	for _, k := range keys {
		if !k.Alg.SignsDigest() {
			return fault.Unsupported.Errorf("key %q is for %s, which needs the whole payload at once, up to the payload limit; ES256, RS256 and PS256 take any size", k.Name, k.Algorithm)
		}
	}
	return nil
}

func (p *Performer) streamSigners(ctx context.Context, req SignRequest) ([]*key.Key, []jws.Signer, error) {
	keys, err := p.getAll(ctx, p.keys.Get, req.Key, req.OtherKeys)
	if err != nil {
		return nil, nil, err
	}
	for _, k := range keys {
		if err := k.CheckUnprofiled(); err != nil {
			return nil, nil, err
		}
	}
	if err := cmp.Or(checkAllSign(keys), checkStreams(keys, req.Format), p.keys.CheckWrites(keys...)); err != nil {
		return nil, nil, err
	}
	signers, err := p.signers(keys, req)
	return keys, signers, err
}

// StartSignDetached checks a request, and returns the rest of the work.
func (p *Performer) StartSignDetached(ctx context.Context, req SignRequest) (func(Payload) (Output, error), error) {
	_, first, err := p.streamSigners(ctx, req)
	if err != nil {
		return nil, err
	}
	stream, err := jws.StartSigning(first...)
	return func(payload Payload) (Output, error) {
		if err := stream.Hash(payload); err != nil {
			return Output{}, err
		}
		keys, signers, err := p.streamSigners(ctx, req)
		if err != nil {
			return Output{}, err
		}
		if !slices.EqualFunc(first, signers, func(a, b jws.Signer) bool {
			return a.Key.ID == b.Key.ID && a.Key.Algorithm == b.Key.Algorithm && jwk.Equal(a.Key.Public, b.Key.Public)
		}) {
			return Output{}, fault.Conflict.Errorf("the key was rotated while the payload was on its way; sign it again")
		}
		m, err := stream.Sign(ctx, signers...)
		if err != nil {
			return Output{}, err
		}
		object, err := serialize(m, req.Format.or(len(signers), len(signers[0].Unprotected) > 0))
		if err != nil {
			return Output{}, err
		}
		p.countWrites(keys...)
		return p.output(object, 0, keys[0].UseOf(signers[0].Key))
	}, err
}

// StartVerifyDetached checks a request, and returns the rest of the work.
func (p *Performer) StartVerifyDetached(ctx context.Context, req VerifyRequest) (func(Payload) ([]Verification, error), error) {
	keys, err := p.getAll(ctx, p.keys.Get, req.Key, req.OtherKeys)
	if err == nil {
		err = cmp.Or(checkAllSign(keys), checkStreams(keys, req.Format))
	}
	if err != nil {
		return nil, err
	}
	req.Detached = []byte{}
	parsed, err := p.parseSigned(keys, req)
	if err != nil {
		return nil, err
	}
	if kind, _ := p.identify(req.Object, jose.JWS); kind != jose.JWS {
		return nil, wrongKind(kind, jose.JWS)
	}
	m := parsed.(*jws.Message)
	algorithms, err := algorithmsToHash(ctx, m, keys, req.Version)
	stream := m.NewStream(algorithms)
	return func(payload Payload) ([]Verification, error) {
		if err := stream.Hash(payload); err != nil {
			return nil, err
		}
		keys, err := p.getAll(ctx, p.keys.Get, req.Key, req.OtherKeys)
		if err != nil {
			return nil, err
		}
		return p.verifyEach(ctx, stream, keys, req)
	}, err
}

// algorithmsToHash returns the algorithm of each signature that one of the keys might
// have made, and refuses early if a key has made none.
func algorithmsToHash(ctx context.Context, m *jws.Message, keys []*key.Key, version uint32) ([]*jwa.Algorithm, error) {
	const mostEach = 4 // since each one hashes the whole payload
	algorithms := make([]*jwa.Algorithm, len(m.Signatures))
	for _, k := range keys {
		versions, err := k.Reader(version, false)
		if err != nil {
			return nil, err
		}
		version = 0 // It was the first key's.
		found := 0
		for i, s := range m.Signatures {
			if _, refusal := versions.Find(ctx, s.Header); refusal != nil {
				err = jose.MostSpecific(err, refusal)
				continue
			}
			algorithms[i] = k.Alg
			found++
		}
		switch {
		case found == 0:
			return nil, err
		case found > mostEach:
			return nil, fault.LimitExceeded.Errorf("the object has more than %d signatures that key %q might have made", mostEach, k.Name)
		}
	}
	return algorithms, nil
}
