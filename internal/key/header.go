package key

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// Embeddable lists the header parameters that can be taken from a version.
var Embeddable = []string{"jwk", "x5c", "x5t", "x5t#S256"}

// PlainHeader returns the protected header of a version when the caller adds
// nothing, which is most of the time.
func (k *Key) PlainHeader(v *Version) *jose.Known {
	h := v.header.Load()
	if h == nil {
		h = jose.NewKnown(k.headerOf(v))
		v.header.Store(h)
	}
	return h
}

// TokenHeader is [Key.PlainHeader] with the "typ" of the key's tokens.
func (k *Key) TokenHeader(v *Version) *jose.Known {
	var room [32]byte
	typ, _ := jsontext.AppendQuote(room[:0], k.Profile.DefaultType())
	h := v.tokenHeader.Load()
	if h == nil || !bytes.Equal(h.Members.Get("typ"), typ) { // A version outlasts a change of policy.
		h = jose.NewKnown(k.headerOf(v).With("typ", bytes.Clone(typ)))
		v.tokenHeader.Store(h)
	}
	return h
}

func (k *Key) headerOf(v *Version) jose.Object {
	o := jose.Object{{Name: "alg", Value: jose.String(k.Algorithm)}}
	switch {
	case k.Enc != nil:
		o = o.With("enc", jose.String(k.Encryption))
	case k.MACAlg != nil:
		o = o.With("mac", jose.String(k.MAC))
	}
	return o.With("kid", jose.String(v.ID))
}

// LikelyHeader returns what most objects for k will begin with, or nil.
func (k *Key) LikelyHeader() *jose.Known {
	if v := k.Version(k.Primary); v != nil {
		return k.PlainHeader(v)
	}
	return nil
}

// LikelyTokenHeader is [Key.LikelyHeader] for tokens.
func (k *Key) LikelyTokenHeader() *jose.Known {
	if v := k.Version(k.Primary); v != nil {
		return k.TokenHeader(v)
	}
	return nil
}

// Embedded returns one of the [Embeddable] parameters of v.
func (k *Key) Embedded(v *Version, name string) (jose.Value, error) {
	switch {
	case !slices.Contains(Embeddable, name):
		return nil, fault.InvalidRequest.Errorf("%s cannot be embedded; choose from jwk, x5c, x5t and x5t#S256", fault.Quote(name))
	case v.key.Public == nil:
		return nil, fault.NotAllowed.Errorf("key %q is symmetric, so it has no %q to embed", k.Name, name)
	case name == "jwk":
		return v.Public, nil
	case len(v.chain) == 0:
		return nil, fault.NotAllowed.Errorf("version %d of key %q has no certificate, so it has no %q to embed", v.Number, k.Name, name)
	}
	return jwk.ChainMembers(v.chain).Get(name), nil
}
