package keycache

import (
	"context"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// A Set is the public keys of a JWK Set that verify with one algorithm.
type Set struct {
	algorithm *jwa.Algorithm
	all       []*jwa.Key
	byID      map[string][]*jwa.Key
}

// NewSet keeps the entries that are fit to verify with a. It leaves out a key
// whose private half is in the set, since anyone could have signed with that.
func NewSet(a *jwa.Algorithm, entries []jwk.Entry, minRSABits, maxRSABits int) Set {
	s := Set{algorithm: a, byID: map[string][]*jwa.Key{}}
	leaked := slices.DeleteFunc(slices.Clone(entries), func(e jwk.Entry) bool { return e.Private == nil || e.Public == nil })
	for _, e := range entries {
		if e.Err != nil || a.Fit(e.Key) != nil || slices.ContainsFunc(leaked, func(l jwk.Entry) bool { return jwk.Equal(l.Public, e.Public) }) {
			continue
		}
		shape := jwa.ShapeOf(e.Public)
		if _, verifies := a.Permits(e.Operations); !verifies || shape.Type == jwa.RSA && (shape.Bits < minRSABits || shape.Bits > maxRSABits) {
			continue
		}
		k := &jwa.Key{ID: e.ID, Algorithm: a, Public: e.Public}
		s.all, s.byID[e.ID] = append(s.all, k), append(s.byID[e.ID], k)
	}
	return s
}

// Len returns the number of keys.
func (s Set) Len() int { return len(s.all) }

// Find implements [jwa.KeySet]. A key that has no "kid" answers to any.
func (s Set) Find(_ context.Context, h jose.Header) ([]*jwa.Key, error) {
	if err := s.algorithm.Match(h); err != nil {
		return nil, err
	}
	id, err := h.Text("kid")
	if err != nil {
		return nil, err
	}
	keys := s.all
	if id != "" {
		keys = s.byID[id]
		if keys == nil {
			keys = s.byID[""]
		}
	}
	if len(keys) == 0 {
		return nil, fault.UnknownKeyID.Errorf("the JWK Set has no usable %s key with the kid %s", s.algorithm.Name, fault.Quote(id))
	}
	return slices.Clip(keys), nil
}
