package operation

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/kmjws"
	"github.com/signet-kms/signet/internal/key"
)

// A VerifyRequest asks whether every named key signed an object.
type VerifyRequest struct {
	Key       string
	Version   uint32 // the only version of Key to try; 0 lets the object choose
	OtherKeys []string
	Object    []byte
	Format    Format
	Detached  []byte   // the payload, if the object lacks it; nil for none
	Critical  []string // the "crit" extensions that the caller understands
}

// A Verification is the signature that held for one key.
type Verification struct {
	jws.Verified
	key.Use
}

// Verify returns one verification for each key, or an error.
func (p *Performer) Verify(ctx context.Context, req VerifyRequest) ([]Verification, error) {
	keys, err := p.getAll(ctx, p.keys.Get, req.Key, req.OtherKeys)
	if err != nil {
		return nil, err
	}
	return p.verify(ctx, keys, req)
}

func (p *Performer) verify(ctx context.Context, keys []*key.Key, req VerifyRequest) ([]Verification, error) {
	if err := checkAllSign(keys); err != nil {
		return nil, err
	}
	m, err := p.parseSigned(keys, req)
	if err != nil {
		return nil, err
	}
	return p.verifyEach(ctx, m, keys, req)
}

func (p *Performer) verifyEach(ctx context.Context, m signed, keys []*key.Key, req VerifyRequest) ([]Verification, error) {
	results := make([]Verification, len(keys))
	for i, k := range keys {
		versions, err := k.Reader(req.Version, false)
		if err != nil {
			return nil, err
		}
		req.Version = 0 // It was the first key's.
		verified, err := m.Verify(ctx, versions, req.Critical)
		switch {
		case err == nil:
			results[i] = Verification{verified, p.countRead(k, verified.Key())}
		case len(keys) > 1:
			return nil, fault.Prefix(err, "key %q", k.Name)
		case errors.Is(err, fault.SignatureInvalid) && req.Detached == nil && bytes.Contains(req.Object, []byte("..")):
			return nil, fault.Prefix(err, "the payload is empty (if it is detached, the caller must supply it)")
		default:
			return nil, err
		}
	}
	return results, nil
}

// A signed object is a parsed JWS, or one of its relatives.
type signed interface {
	Verify(ctx context.Context, keys jwa.KeySet, understood []string) (jws.Verified, error)
}

func (p *Performer) parseSigned(keys []*key.Key, req VerifyRequest) (signed, error) {
	want := keys[0].SignedKind()
	kind, err := p.identify(req.Object, want)
	if err != nil {
		return nil, err
	}
	strict := slices.ContainsFunc(keys, func(k *key.Key) bool { return !k.Allows(key.AllowPadded) })
	parser := jws.Parser{Limits: p.limits.Limits, Detached: req.Detached, Padded: !strict, Likely: keys[0].LikelyHeader()}
	switch {
	case req.Format.isDraft():
		return parseDraft(keys, req.Format, parser, req.Object)
	case req.Format != "" && req.Format != p.formatOf(kind, req.Object):
		return nil, fault.Malformed.Errorf("the object is in the %s format, not %s", p.formatOf(kind, req.Object), req.Format)
	case kind == jose.JWS10JSON || kind == jose.JWS10Multi:
		return parseDraft(keys, p.formatOf(kind, req.Object), parser, req.Object)
	case kind != want:
		return nil, wrongKind(kind, want)
	case kind == jose.KMJWS:
		return kmjws.Parse(parser, req.Object)
	}
	return parser.Parse(req.Object)
}
