// Package software is the key provider that works in the server's memory. Its
// handles are the keys themselves, which Signet stores sealed under its root
// key. It supports every algorithm, import and export.
package software

import (
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"fmt"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/server/provider"
)

// Provider is the software provider. The zero value is ready to use.
type Provider struct {
	// PureGo keeps RSA and ES256 away from the system's libcrypto, which is otherwise
	// used if it is there, because it is faster.
	PureGo bool
}

var _ interface {
	provider.Provider
	provider.Importer
	provider.Exporter
} = Provider{}

// Generate implements [provider.Provider].
func (p Provider) Generate(ctx context.Context, spec provider.Spec) (provider.Handle, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	material, err := generate(spec)
	if err != nil {
		return nil, err
	}
	return p.Import(ctx, spec, material)
}

func generate(spec provider.Spec) (crypto.PrivateKey, error) {
	a := jwa.Lookup(spec.Algorithm)
	switch {
	case a == nil && jwa.LookupEncryption(spec.Algorithm) == nil,
		(a == nil || a.Symmetric()) && (spec.Bits <= 0 || spec.Bits%8 != 0),
		a != nil && a.KeyType == jwa.RSA && spec.Bits < 1024: // the least that crypto/rsa makes
		return nil, unsupported(spec)
	case a == nil || a.KeyType == jwa.Secret:
		return jwa.Random(nil, spec.Bits/8)
	case a.KeyType == jwa.Passphrase:
		// Other tools take a passphrase as text.
		secret, err := jwa.Random(nil, spec.Bits/8)
		return jose.Encode(nil, secret), err
	case a.KeyType == jwa.RSA:
		return rsa.GenerateKey(rand.Reader, spec.Bits)
	case a.KeyType == jwa.MLDSA:
		scheme := jwk.Scheme(a.Name)
		seed, err := jwa.Random(nil, scheme.SeedSize())
		_, private := scheme.DeriveKey(seed)
		return private, err
	case spec.Curve == "Ed25519":
		_, private, err := ed25519.GenerateKey(rand.Reader)
		return private, err
	case spec.Curve == "X25519":
		return ecdh.X25519().GenerateKey(rand.Reader)
	case jwk.Curve(spec.Curve) != nil:
		return ecdsa.GenerateKey(jwk.Curve(spec.Curve), rand.Reader)
	}
	return nil, unsupported(spec)
}

// Import implements [provider.Importer]. The handle is a JWK.
func (p Provider) Import(ctx context.Context, spec provider.Spec, material crypto.PrivateKey) (provider.Handle, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	o, err := jwk.Key{Private: material, Public: jwk.PublicOf(material)}.Object()
	if err != nil {
		return nil, err
	}
	// Refuse now what could be stored but never opened.
	handle := provider.Handle(o.JSON())
	if _, err := p.Open(ctx, spec, handle); err != nil {
		return nil, err
	}
	return handle, nil
}

// Export implements [provider.Exporter].
func (Provider) Export(ctx context.Context, _ provider.Spec, handle provider.Handle) (crypto.PrivateKey, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	o, err := jose.ParseObject("handle", handle, 1)
	if err != nil {
		return nil, err
	}
	k, err := jwk.Parse(o)
	return k.Private, err
}

// Open implements [provider.Provider].
func (p Provider) Open(ctx context.Context, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	material, err := p.Export(ctx, spec, handle)
	if err != nil {
		return nil, err
	}
	if secret, ok := material.([]byte); ok {
		return openSecret(spec, secret)
	}
	return p.openPrivate(spec, material)
}

// Destroy implements [provider.Provider]. Nothing exists outside the handle.
func (Provider) Destroy(ctx context.Context, _ provider.Handle) error { return ctx.Err() }

func unsupported(spec provider.Spec) error {
	return fmt.Errorf("software: no such key for %q: %w", spec.Algorithm, provider.ErrUnsupported)
}
