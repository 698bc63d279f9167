package operation

import (
	"context"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/draft"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/transit"
)

// A DecryptRequest asks for the plaintext of a JWE.
type DecryptRequest struct {
	Key      string
	Version  uint32 // the only version to try; 0 lets the object choose
	Object   []byte
	AAD      []byte
	Context  []byte   // Transit's; see [associatedData]
	Critical []string // the "crit" extensions that the caller understands
}

// A Decryption is an authenticated plaintext and the version that opened it.
type Decryption struct {
	jwe.Decrypted
	Use key.Use
}

// Decrypt opens a JWE with one of the key's versions.
func (p *Performer) Decrypt(ctx context.Context, req DecryptRequest) (Decryption, error) {
	if transit.IsCiphertext(req.Object) {
		return p.decryptTransit(ctx, req, false)
	}
	k, m, err := p.parseFor(ctx, req.Key, req.Object)
	if err != nil {
		return Decryption{}, err
	}
	versions, err := k.Reader(req.Version, false)
	if err != nil {
		return Decryption{}, err
	}
	decrypted, err := p.decrypt(ctx, m, k, versions, associatedData(req.AAD, req.Context), req.Critical)
	if err != nil {
		return Decryption{}, err
	}
	return Decryption{decrypted, p.countRead(k, decrypted.Key)}, nil
}

// An encrypted object is a parsed JWE or JWE-04.
type encrypted interface {
	Compressed() bool
	Decrypt(ctx context.Context, keys jwa.KeySet, aad []byte, understood []string) (jwe.Decrypted, error)
}

// decrypt makes compressed objects take turns: a small one can inflate to the
// payload limit, which nothing has reserved memory for.
func (p *Performer) decrypt(ctx context.Context, m encrypted, k *key.Key, versions jwa.KeySet, aad []byte, understood []string) (jwe.Decrypted, error) {
	// PBES2 takes turns of its own, and must not wait for them holding this one.
	if m.Compressed() && k.Alg.KeyType != jwa.Passphrase {
		if err := p.inflating.Acquire(ctx, 1); err != nil {
			return jwe.Decrypted{}, err
		}
		defer p.inflating.Release(1)
	}
	return m.Decrypt(ctx, versions, aad, understood)
}

// parseFor returns the named key, and an object for it to decrypt.
func (p *Performer) parseFor(ctx context.Context, name string, object []byte) (*key.Key, encrypted, error) {
	k, err := p.keys.Get(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	if err := k.CheckEncrypts(); err != nil {
		return nil, nil, err
	}
	m, err := p.parseEncrypted(k, object)
	return k, m, err
}

func (p *Performer) parseEncrypted(k *key.Key, object []byte) (encrypted, error) {
	kind, err := p.identify(object, jose.JWE)
	switch {
	case err != nil:
		return nil, err
	case kind == jose.JWE:
		return jwe.ParseLikely(object, p.limits.Limits, k.LikelyHeader())
	case kind != jose.JWE04:
		return nil, wrongKind(kind, jose.JWE)
	}
	if err := k.Require(key.AllowJWE04); err != nil {
		return nil, err
	}
	return draft.ParseJWE04(object, p.limits.Limits)
}
