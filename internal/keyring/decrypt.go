package keyring

import (
	"context"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/draft"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
)

// A DecryptRequest asks for the plaintext of a JWE.
type DecryptRequest struct {
	Key      string
	Version  uint32 // the only version to try; 0 lets the object choose
	Object   []byte
	AAD      []byte
	Critical []string // the "crit" extensions that the caller understands
}

// A Decryption is an authenticated plaintext and the version that opened it.
type Decryption struct {
	jwe.Decrypted
	Use Use
}

// Decrypt opens a JWE with one of the key's versions.
func (r *Ring) Decrypt(ctx context.Context, req DecryptRequest) (Decryption, error) {
	k, m, err := r.parseFor(ctx, req.Key, req.Object)
	if err != nil {
		return Decryption{}, err
	}
	versions, err := k.reader(req.Version, false)
	if err != nil {
		return Decryption{}, err
	}
	decrypted, err := r.decrypt(ctx, m, k, versions, req.AAD, req.Critical)
	if err != nil {
		return Decryption{}, err
	}
	return Decryption{decrypted, k.use(decrypted.Key)}, nil
}

// An encrypted object is a parsed JWE or JWE-04.
type encrypted interface {
	Compressed() bool
	Decrypt(ctx context.Context, keys jwa.KeySet, aad []byte, understood []string) (jwe.Decrypted, error)
}

// decrypt makes compressed objects take turns: a small one can inflate to the
// payload limit, which nothing has reserved memory for.
func (r *Ring) decrypt(ctx context.Context, m encrypted, k *Key, versions jwa.KeySet, aad []byte, understood []string) (jwe.Decrypted, error) {
	// PBES2 takes turns of its own, and must not wait for them holding this one.
	if m.Compressed() && k.alg.KeyType != jwa.Passphrase {
		if err := r.inflating.Acquire(ctx, 1); err != nil {
			return jwe.Decrypted{}, err
		}
		defer r.inflating.Release(1)
	}
	return m.Decrypt(ctx, versions, aad, understood)
}

// parseFor returns the named key, and an object for it to decrypt.
func (r *Ring) parseFor(ctx context.Context, name string, object []byte) (*Key, encrypted, error) {
	k, err := r.Get(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	if err := k.checkEncrypts(); err != nil {
		return nil, nil, err
	}
	m, err := r.parseEncrypted(k, object)
	return k, m, err
}

func (r *Ring) parseEncrypted(k *Key, object []byte) (encrypted, error) {
	kind, err := r.identify(object, jose.JWE)
	switch {
	case err != nil:
		return nil, err
	case kind == jose.JWE:
		return jwe.ParseLikely(object, r.Limits.Limits, k.likelyHeader())
	case kind != jose.JWE04:
		return nil, wrongKind(kind, jose.JWE)
	}
	if err := k.require(AllowJWE04); err != nil {
		return nil, err
	}
	return draft.ParseJWE04(object, r.Limits.Limits)
}
