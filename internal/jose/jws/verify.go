package jws

import (
	"context"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// Verified is a payload whose signature holds. Only verification makes one.
type Verified struct {
	payload []byte
	header  jose.Header
	key     *jwa.Key
}

// Payload returns the authenticated payload.
func (v Verified) Payload() []byte { return v.payload }

// Header returns the header of the signature that held. Only its protected
// part is authenticated.
func (v Verified) Header() jose.Header { return v.header }

// Key returns the key that verified the signature.
func (v Verified) Key() *jwa.Key { return v.key }

// Verify succeeds if one of m's signatures was made by one of keys.
// Understood lists the "crit" extensions that the caller handles.
func (m *Message) Verify(ctx context.Context, keys jwa.KeySet, understood []string) (Verified, error) {
	return m.VerifyWith(ctx, keys, understood, func(s *Signature, k *jwa.Key) error {
		return k.Verify(ctx, m.Input(s), s.Value)
	})
}

// VerifyWith is Verify for the formats that share JWS's structure but check a
// signature differently.
func (m *Message) VerifyWith(ctx context.Context, keys jwa.KeySet, understood []string,
	check func(*Signature, *jwa.Key) error,
) (Verified, error) {
	find := func(i int) (jose.Header, []*jwa.Key, error) {
		h := m.Signatures[i].Header
		candidates, err := keys.Find(ctx, h)
		if err == nil {
			err = h.CheckCritical(understood, "b64")
		}
		return h, candidates, err
	}
	held, err := m.Budget.Search(ctx, len(m.Signatures), jwa.ErrSignature, find, func(t jwa.Try) error {
		return check(&m.Signatures[t.Entry], t.Key)
	})
	if err != nil {
		return Verified{}, err
	}
	return Verified{m.payload, held.Header, held.Key}, nil
}
