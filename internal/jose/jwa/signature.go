package jwa

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rsa"
	"crypto/sha256"

	"github.com/cloudflare/circl/sign"

	"github.com/signet-kms/signet/internal/fault"
)

// A scheme makes and checks the signatures or MACs of one family.
type scheme interface {
	sign(ctx context.Context, k *Key, input []byte) ([]byte, error)
	verify(ctx context.Context, k *Key, input, signature []byte) error
}

// ErrSignature reports a signature or MAC that does not match.
var ErrSignature = fault.SignatureInvalid.Errorf("the signature does not match: the object was altered, or was signed with another key")

// Sign returns the JWS Signature of input.
func (k *Key) Sign(ctx context.Context, input []byte) ([]byte, error) {
	if !k.Algorithm.Signs() {
		return nil, fault.NotAllowed.Errorf("%s is not a signature algorithm", k.Algorithm.Name)
	}
	return k.Algorithm.scheme.sign(ctx, k, input)
}

// Verify returns nil if signature is a JWS Signature of input.
func (k *Key) Verify(ctx context.Context, input, signature []byte) error {
	if !k.Algorithm.Signs() {
		return fault.NotAllowed.Errorf("%s is not a signature algorithm", k.Algorithm.Name)
	}
	return k.Algorithm.scheme.verify(ctx, k, input, signature)
}

// SignatureSize returns how many bytes k's signatures have.
func (k *Key) SignatureSize() int {
	switch public := k.Public.(type) {
	case *rsa.PublicKey:
		return public.Size()
	case *ecdsa.PublicKey:
		return 2 * ((public.Params().BitSize + 7) / 8)
	case ed25519.PublicKey:
		return ed25519.SignatureSize
	case sign.PublicKey:
		return public.Scheme().SignatureSize()
	}
	return k.Algorithm.Size
}

// SignDigest signs as a crypto.Signer does: input is a digest, or the message
// itself if the algorithm has no Hash, and an ECDSA signature is ASN.1 DER.
func (k *Key) SignDigest(ctx context.Context, input []byte) ([]byte, error) {
	s, err := private[signer](ctx, k)
	if err != nil {
		return nil, err
	}
	return s.Sign(ctx, input)
}

// SignsDigest reports whether a signature needs only the hash of its input.
func (a *Algorithm) SignsDigest() bool { return a.Signs() && !a.Symmetric() && a.Hash != 0 }

// Prehashed returns k such that Sign and Verify take the hash of their input. Its
// algorithm must be one that [Algorithm.SignsDigest].
func (k *Key) Prehashed() *Key {
	prehashed := *k
	prehashed.Algorithm = new(*k.Algorithm)
	prehashed.Algorithm.prehashed = true
	return &prehashed
}

func (a *Algorithm) digest(input []byte) []byte {
	switch {
	case a.Hash == 0 || a.prehashed:
		return input
	case a.Hash == crypto.SHA256:
		sum := sha256.Sum256(input)
		return sum[:]
	}
	h := a.Hash.New()
	h.Write(input)
	return h.Sum(nil)
}

func verdict(valid bool) error {
	if !valid {
		return ErrSignature
	}
	return nil
}

// asIs signs for the schemes whose JOSE signature is the primitive's own.
type asIs struct{}

func (asIs) sign(ctx context.Context, k *Key, input []byte) ([]byte, error) {
	return k.SignDigest(ctx, k.Algorithm.digest(input))
}

// hmacScheme is RFC 7518 §3.2.
type hmacScheme struct{}

func hmacAlgorithm(name string, hash crypto.Hash) *Algorithm {
	return &Algorithm{Name: name, KeyType: Secret, Hash: hash, Size: hash.Size(), Primitive: name, scheme: hmacScheme{}}
}

func (hmacScheme) sign(ctx context.Context, k *Key, input []byte) ([]byte, error) {
	m, err := private[macer](ctx, k)
	if err != nil {
		return nil, err
	}
	return m.MAC(ctx, input)
}

func (s hmacScheme) verify(ctx context.Context, k *Key, input, signature []byte) error {
	want, err := s.sign(ctx, k, input)
	if err != nil {
		return err
	}
	// The length guards against a provider that returns nothing.
	return verdict(len(want) == k.Algorithm.Size && hmac.Equal(want, signature))
}

func rsaSignature(name string, hash crypto.Hash, s scheme) *Algorithm {
	return &Algorithm{Name: name, KeyType: RSA, Hash: hash, Primitive: name, scheme: s}
}

// pkcs1 is RFC 7518 §3.3.
type pkcs1 struct{ asIs }

func (pkcs1) verify(_ context.Context, k *Key, input, signature []byte) error {
	public, ok := k.Public.(*rsa.PublicKey)
	return verdict(ok && rsa.VerifyPKCS1v15(public, k.Algorithm.Hash, k.Algorithm.digest(input), signature) == nil)
}

// pss is RFC 7518 §3.5, which makes the salt as long as the hash.
type pss struct{ asIs }

func (pss) verify(_ context.Context, k *Key, input, signature []byte) error {
	public, ok := k.Public.(*rsa.PublicKey)
	options := &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash}
	return verdict(ok && rsa.VerifyPSS(public, k.Algorithm.Hash, k.Algorithm.digest(input), signature, options) == nil)
}

// eddsa is RFC 8037 §3.1, which RFC 9864 names Ed25519.
type eddsa struct{ asIs }

func eddsaAlgorithm(name string) *Algorithm {
	return &Algorithm{Name: name, KeyType: Curve, Curves: []string{"Ed25519"}, Primitive: "Ed25519", scheme: eddsa{}}
}

func (eddsa) verify(_ context.Context, k *Key, input, signature []byte) error {
	public, _ := k.Public.(ed25519.PublicKey)
	return verdict(len(public) == ed25519.PublicKeySize && ed25519.Verify(public, input, signature))
}

// mldsa is RFC 9964: pure ML-DSA with an empty context.
type mldsa struct{ asIs }

func mldsaAlgorithm(name string) *Algorithm {
	return &Algorithm{Name: name, KeyType: MLDSA, Curves: []string{name}, Primitive: name, scheme: mldsa{}}
}

func (mldsa) verify(_ context.Context, k *Key, input, signature []byte) error {
	public, ok := k.Public.(sign.PublicKey)
	return verdict(ok && len(signature) == public.Scheme().SignatureSize() && public.Scheme().Verify(public, input, signature, nil))
}
