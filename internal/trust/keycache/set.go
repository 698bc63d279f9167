package keycache

import (
	"context"
	"fmt"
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
	remarks   []Remark
}

// A Remark says why an entry of a set is not used, or what part of it is not.
type Remark struct {
	Entry   int // from 1
	ID      string
	Skipped bool // the key itself is not used
	Message string
}

// NewSet keeps the entries that are fit to verify with a, and remarks on the rest.
func NewSet(a *jwa.Algorithm, entries []jwk.Entry, minRSABits, maxRSABits int) Set {
	s := Set{algorithm: a, byID: map[string][]*jwa.Key{}}
	leaked := slices.DeleteFunc(slices.Clone(entries), func(e jwk.Entry) bool { return e.Private == nil || e.Public == nil })
	for i, e := range entries {
		if why := whyUnfit(a, e, leaked, minRSABits, maxRSABits); why != "" {
			s.remarks = append(s.remarks, Remark{1 + i, e.ID, true, why})
			continue
		}
		for _, ignored := range e.Ignored {
			s.remarks = append(s.remarks, Remark{1 + i, e.ID, false, ignored})
		}
		k := &jwa.Key{ID: e.ID, Algorithm: a, Public: e.Public}
		s.all, s.byID[e.ID] = append(s.all, k), append(s.byID[e.ID], k)
	}
	return s
}

func whyUnfit(a *jwa.Algorithm, e jwk.Entry, leaked []jwk.Entry, minRSABits, maxRSABits int) string {
	if e.Err != nil {
		return "it cannot be read: " + fault.MessageOf(e.Err)
	}
	if err := a.Fit(e.Key); err != nil {
		if unlabelled := (jwk.Key{Public: e.Public, Use: e.Use}); a.Fit(unlabelled) == nil && e.Algorithm != "" {
			return fault.MessageOf(err) + `; if it does sign with that, its issuer must correct it, or you can import a copy without "alg"`
		}
		return fault.MessageOf(err)
	}
	_, verifies := a.Permits(e.Operations)
	switch shape := jwa.ShapeOf(e.Public); {
	case slices.ContainsFunc(leaked, func(l jwk.Entry) bool { return jwk.Equal(l.Public, e.Public) }):
		return "its private half is in the set, so anyone could have signed with it"
	case !verifies:
		return `its "key_ops" do not permit verifying`
	case shape.Type == jwa.RSA && (shape.Bits < minRSABits || shape.Bits > maxRSABits):
		return fmt.Sprintf("it has %d bits, outside the limits of %d to %d", shape.Bits, minRSABits, maxRSABits)
	}
	return ""
}

// Len returns the number of keys.
func (s Set) Len() int { return len(s.all) }

// Remarks returns what was left out of the set. The caller must not change it.
func (s Set) Remarks() []Remark { return s.remarks }

// A SkippedError refuses a kid that the set has, on an entry that is not used.
type SkippedError struct{ error }

// Unwrap returns the refusal.
func (e SkippedError) Unwrap() error { return e.error }

// Find implements [jwa.KeySet]. A key that has no "kid" answers to any.
func (s Set) Find(_ context.Context, h jose.Header) ([]*jwa.Key, error) {
	if err := s.algorithm.Match(h); err != nil {
		return nil, err
	}
	id, err := h.Text("kid")
	if err != nil {
		return nil, err
	}
	keys := s.byID[id]
	if id == "" {
		keys = s.all
	}
	if len(keys) > 0 {
		return slices.Clip(keys), nil
	}
	if i := slices.IndexFunc(s.remarks, func(r Remark) bool { return r.Skipped && (r.ID == id || id == "") }); i >= 0 {
		r := s.remarks[i]
		return nil, SkippedError{fault.UnknownKeyID.Errorf("the JWK Set's key with the kid %s is not used: %s", fault.Quote(r.ID), r.Message)}
	}
	if unnamed := s.byID[""]; len(unnamed) > 0 {
		return slices.Clip(unnamed), nil
	}
	return nil, fault.UnknownKeyID.Errorf("the JWK Set has no usable %s key with the kid %s", s.algorithm.Name, fault.Quote(id))
}
