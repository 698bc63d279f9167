// Package provider is the interface between Signet and whatever holds key
// material: memory, a hardware module or a cloud service.
//
// A [Provider] makes, opens and destroys material. An opened [Key] performs
// one primitive, by implementing one of [Signer], [MACer], [Decrypter],
// [Agreer], [Wrapper], [Sealer] and [Deriver]. A provider knows nothing of JOSE
// serialization, key versions or gRPC, and is never asked for a public-key
// operation.
//
// Every method must be safe for concurrent use, must return the context's
// error if the context has ended, and must not keep or change its arguments.
// Package providertest checks an implementation against this contract.
package provider

import (
	"context"
	"crypto"
	"crypto/ecdh"

	"github.com/signet-kms/signet/internal/fault"
)

// A Spec says what key material is and what it is for.
type Spec struct {
	// Algorithm is the primitive, by its JOSE name. The opened key implements
	// the interface beside it:
	//
	//	HS256 HS384 HS512                        MACer
	//	RS256 RS384 RS512 PS256 PS384 PS512      Signer
	//	ES256 ES384 ES512 Ed25519                Signer
	//	ML-DSA-44 ML-DSA-65 ML-DSA-87            Signer
	//	RSA-OAEP RSA-OAEP-256 RSA1_5             Decrypter
	//	ECDH-ES                                  Agreer
	//	A128KW A192KW A256KW                     Wrapper
	//	A128GCM A192GCM A256GCM                  Sealer
	//	A128CBC-HS256 A192CBC-HS384 A256CBC-HS512 Sealer
	//	PBES2-HS256+A128KW and its two siblings  Deriver
	Algorithm string
	// Curve is P-256, P-384, P-521, Ed25519 or X25519, or empty for a key that
	// is not on a curve.
	Curve string
	// Bits is the size of an RSA modulus or of a secret, or else 0.
	Bits int
	// Label is unique to the material. A provider that keeps material outside
	// the handle attaches the label to it, so that it can be found again if the
	// handle is never stored.
	Label string
}

// A Handle is whatever a provider needs to open its material again, in this
// process or another. Signet stores it encrypted, so it may be the material
// itself.
type Handle []byte

// A Provider holds key material.
type Provider interface {
	// Generate makes new material. It returns [ErrUnsupported] for a spec that
	// it cannot serve.
	Generate(ctx context.Context, spec Spec) (Handle, error)
	// Open returns the key behind a handle that was made for spec.
	Open(ctx context.Context, spec Spec, handle Handle) (Key, error)
	// Destroy removes the material for good. Destroying it again succeeds.
	Destroy(ctx context.Context, handle Handle) error
}

// A Key is opened material. It needs no closing.
type Key interface {
	// Public returns an *rsa.PublicKey, an *ecdsa.PublicKey (for any key on a
	// NIST curve), an ed25519.PublicKey, an *ecdh.PublicKey (for X25519), one
	// of circl's ML-DSA public keys, or nil for a secret.
	Public() crypto.PublicKey
}

// A Signer signs as a crypto.Signer does. Input is a digest, except for
// Ed25519 and ML-DSA, where it is the message. An ECDSA signature is ASN.1 DER,
// a PSS salt is as long as the hash, and ML-DSA's context is empty.
type Signer interface {
	Sign(ctx context.Context, input []byte) ([]byte, error)
}

// A MACer computes an HMAC.
type MACer interface {
	MAC(ctx context.Context, message []byte) ([]byte, error)
}

// A Decrypter recovers a key of size bytes that was encrypted with RSA. With
// RSA1_5, bad padding or a wrong size must not show: it returns size random
// bytes, in the same time (RFC 7516 §11.5).
type Decrypter interface {
	Decrypt(ctx context.Context, ciphertext []byte, size int) ([]byte, error)
}

// An Agreer computes a raw Diffie-Hellman shared secret. The peer is on the
// key's curve.
type Agreer interface {
	Agree(ctx context.Context, peer *ecdh.PublicKey) ([]byte, error)
}

// A Wrapper performs AES Key Wrap (RFC 3394).
type Wrapper interface {
	Wrap(ctx context.Context, key []byte) ([]byte, error)
	Unwrap(ctx context.Context, wrapped []byte) ([]byte, error)
}

// A Sealer is an AEAD (RFC 7518 §5). The tag follows the ciphertext.
type Sealer interface {
	Seal(ctx context.Context, nonce, plaintext, aad []byte) ([]byte, error)
	Unseal(ctx context.Context, nonce, sealed, aad []byte) ([]byte, error)
}

// A Deriver runs PBKDF2 on a passphrase, with the algorithm's hash, and
// returns a key of the size of the algorithm's key wrap.
type Deriver interface {
	Derive(ctx context.Context, salt []byte, iterations int) ([]byte, error)
}

// An Importer is a provider that takes in existing material: the private key
// of one of the types at [Key], or a []byte secret.
type Importer interface {
	Import(ctx context.Context, spec Spec, material crypto.PrivateKey) (Handle, error)
}

// An Exporter is a provider that gives material out, in the types that
// [Importer] takes.
type Exporter interface {
	Export(ctx context.Context, spec Spec, handle Handle) (crypto.PrivateKey, error)
}

// An Adopter is a provider that can use material which others put in it.
type Adopter interface {
	// Adopt returns a handle for what reference names, if that can serve the
	// spec's algorithm. An asymmetric spec has no curve or size yet. One piece of
	// material has one handle, whatever names it. Signet never destroys what it
	// has adopted.
	Adopt(ctx context.Context, spec Spec, reference string) (Handle, error)
}

// A Lister is a provider that keeps material outside its handles, and can find
// it again by label.
type Lister interface {
	List(ctx context.Context, labelPrefix string) ([]Material, error)
}

// Material is one key in a [Lister].
type Material struct {
	Label     string
	Reference string // as an [Adopter] takes it
	Handle    Handle // byte for byte as Generate returned it
}

// A Protector is a provider that can hold the root key. It encrypts and
// authenticates a small secret with the key that reference names.
type Protector interface {
	Protect(ctx context.Context, reference string, secret []byte) ([]byte, error)
	Unprotect(ctx context.Context, reference string, protected []byte) ([]byte, error)
}

// An AliasProtector is a [Protector] whose references can be pointed at other keys,
// and whose Unprotect goes on opening what the earlier ones protected.
type AliasProtector interface {
	// UsesCurrentKey reports whether protected is under the key that reference names now.
	UsesCurrentKey(ctx context.Context, reference string, protected []byte) (bool, error)
}

// A Checker is a provider that can be down. Signet checks it every few seconds,
// for its readiness and metrics, and logs the error.
type Checker interface {
	Check(ctx context.Context) error
}

// Errors that a provider wraps to say what kind of failure it met. Signet
// passes no provider's error text to callers.
var (
	// ErrUnsupported says that the provider lacks an algorithm, curve or size.
	ErrUnsupported error = fault.Unsupported
	// ErrUnavailable says that the primitive did not run: the backend is down,
	// throttling or misconfigured. From Decrypt, Agree, Unwrap and Unseal, any
	// other error is taken to mean that the ciphertext is bad.
	ErrUnavailable error = fault.ProviderUnavailable
	// ErrTooLarge says that the input is over a limit of the backend.
	ErrTooLarge error = fault.LimitExceeded
)
