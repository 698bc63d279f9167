package jwa

import (
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"slices"

	"github.com/cloudflare/circl/sign"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// A Key is one piece of key material, bound to the one algorithm it serves.
type Key struct {
	ID        string
	Algorithm *Algorithm
	Public    crypto.PublicKey // nil for a symmetric key
	// Private opens the private half, which implements the primitive that the
	// algorithm needs. It is nil for a public key, and public-key operations
	// never call it.
	Private Opener
}

// An Opener reaches the private half of a [Key].
type Opener interface {
	Open(ctx context.Context) (any, error)
}

// A KeySet finds all the keys that may have protected an object, the likeliest
// first; a [Budget] decides how many are tried. It refuses a header whose
// algorithm is not its own, and never returns an empty list.
type KeySet interface {
	Find(ctx context.Context, h jose.Header) ([]*Key, error)
}

// Find makes k a set of one key, whatever the header's "kid".
func (k *Key) Find(_ context.Context, h jose.Header) ([]*Key, error) {
	return []*Key{k}, k.Algorithm.Match(h)
}

// Held returns a value for [Key.Private] that opens to private.
func Held(private any) Opener { return held{private} }

type held struct{ private any }

func (h held) Open(context.Context) (any, error) { return h.private, nil }

// The primitives, which package provider documents. They are declared again
// here so that the formats, and the client, do not depend on providers.
type (
	signer interface {
		Sign(ctx context.Context, input []byte) ([]byte, error)
	}
	macer interface {
		MAC(ctx context.Context, message []byte) ([]byte, error)
	}
	decrypter interface {
		Decrypt(ctx context.Context, ciphertext []byte, size int) ([]byte, error)
	}
	agreer interface {
		Agree(ctx context.Context, peer *ecdh.PublicKey) ([]byte, error)
	}
	wrapper interface {
		Wrap(ctx context.Context, key []byte) ([]byte, error)
		Unwrap(ctx context.Context, wrapped []byte) ([]byte, error)
	}
	deriver interface {
		Derive(ctx context.Context, salt []byte, iterations int) ([]byte, error)
	}
)

// private opens k as the primitive T.
func private[T any](ctx context.Context, k *Key) (primitive T, err error) {
	if k.Private == nil {
		return primitive, fault.NotAllowed.Errorf("the key has no private half: it can only verify or encrypt")
	}
	opened, err := k.Private.Open(ctx)
	if err != nil {
		return primitive, err
	}
	primitive, ok := opened.(T)
	if !ok {
		return primitive, fault.Unsupported.Errorf("the key's provider cannot perform %s", k.Algorithm.Name)
	}
	return primitive, nil
}

// ErrDecryption is the one failure that a decryption reports for every cause
// that depends on a secret (RFC 7516 §11.5).
var ErrDecryption = fault.DecryptionFailed.Errorf("decryption failed: the object was altered, or was made for another key")

// Conceal turns a primitive's failure into [ErrDecryption], unless it says
// that the primitive did not run.
func Conceal(err error) error {
	if errors.Is(err, fault.ProviderUnavailable) || errors.Is(err, fault.Overloaded) ||
		errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return ErrDecryption
}

// A Shape is the type and size of key material.
type Shape struct {
	Type  KeyType
	Curve string // or the ML-DSA parameter set
	Bits  int    // of an RSA modulus or a secret
}

// ShapeOf describes a public key or a []byte secret.
func ShapeOf(key any) Shape {
	switch k := key.(type) {
	case []byte:
		return Shape{Type: Secret, Bits: 8 * len(k)}
	case *rsa.PublicKey:
		return Shape{Type: RSA, Bits: k.N.BitLen()}
	case *ecdsa.PublicKey:
		return Shape{Type: Curve, Curve: k.Params().Name}
	case ed25519.PublicKey:
		return Shape{Type: Curve, Curve: "Ed25519"}
	case *ecdh.PublicKey:
		if k.Curve() == ecdh.X25519() {
			return Shape{Type: Curve, Curve: "X25519"}
		}
	case sign.PublicKey:
		return Shape{Type: MLDSA, Curve: k.Scheme().Name()}
	}
	return Shape{}
}

// Takes reports whether a works with keys of this type and curve. Whether the
// size is enough is a matter of policy, and is left to the caller.
func (a *Algorithm) Takes(s Shape) bool {
	if a.Symmetric() {
		return s.Type == Secret
	}
	return s.Type == a.KeyType && (s.Type == RSA || slices.Contains(a.Curves, s.Curve))
}
