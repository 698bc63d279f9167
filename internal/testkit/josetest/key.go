package josetest

import (
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"sync"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// A Key is a key of the software provider, with its material for a peer to use.
type Key struct {
	*jwa.Key
	Material crypto.PrivateKey
}

// Shared returns what the other party holds: the public half, or the secret.
func (k Key) Shared() any {
	if k.Public == nil {
		return k.Material
	}
	return k.Public
}

func rsaKey() *rsa.PrivateKey { return Must(rsa.GenerateKey(rand.Reader, 2048)) }

// RSA keys are slow to make, so all tests share two.
var firstRSA, secondRSA = sync.OnceValue(rsaKey), sync.OnceValue(rsaKey)

// NewKey returns a key for the algorithm. Variant is the curve for ECDH and the
// content encryption for dir; "" means P-256 and A128GCM. RSA keys are all the
// same key: see [OtherKey].
func NewKey(algorithm, variant string) Key {
	a := jwa.Lookup(algorithm)
	spec := specOf(a, variant)
	switch {
	case a.KeyType == jwa.RSA:
		return ImportKey(algorithm, variant, firstRSA())
	case a.KeyType == jwa.Curve:
		spec.Curve = cmp.Or(variant, a.Curves[0])
	case a == jwa.Direct:
		spec.Bits = 8 * jwa.LookupEncryption(spec.Algorithm).KeySize
	default:
		spec.Bits = 8 * a.Size
	}
	p, ctx := software.Provider{}, context.Background()
	return ImportKey(algorithm, variant, Must(p.Export(ctx, spec, Must(p.Generate(ctx, spec)))))
}

// OtherKey is like [NewKey], and never returns a key that NewKey does.
func OtherKey(algorithm, variant string) Key {
	if jwa.Lookup(algorithm).KeyType == jwa.RSA {
		return ImportKey(algorithm, variant, secondRSA())
	}
	return NewKey(algorithm, variant)
}

// ImportKey is like [NewKey], with the given material.
func ImportKey(algorithm, variant string, material crypto.PrivateKey) Key {
	a, p, ctx := jwa.Lookup(algorithm), software.Provider{}, context.Background()
	spec := specOf(a, variant)
	opened := Must(p.Open(ctx, spec, Must(p.Import(ctx, spec, material))))
	return Key{&jwa.Key{Algorithm: a, Public: opened.Public(), Private: jwa.Held(opened)}, material}
}

// ParseKey is like [ImportKey], with the material of a JWK.
func ParseKey(algorithm, variant string, key jose.Object) Key {
	return ImportKey(algorithm, variant, Must(jwk.Parse(key)).Private)
}

func specOf(a *jwa.Algorithm, variant string) provider.Spec {
	if a == jwa.Direct {
		return provider.Spec{Algorithm: cmp.Or(variant, "A128GCM")}
	}
	return provider.Spec{Algorithm: a.Primitive}
}

// Keys is a key set of several versions, which it offers in order.
type Keys []*jwa.Key

// Find implements [jwa.KeySet].
func (k Keys) Find(_ context.Context, h jose.Header) ([]*jwa.Key, error) {
	return k, k[0].Algorithm.Match(h)
}

// An OpenerFunc is a function as a [jwa.Opener].
type OpenerFunc func(context.Context) (any, error)

// Open calls f.
func (f OpenerFunc) Open(ctx context.Context) (any, error) { return f(ctx) }
