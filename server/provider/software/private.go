package software

import (
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"

	"github.com/cloudflare/circl/sign/mldsa/mldsa44"
	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/cloudflare/circl/sign/mldsa/mldsa87"

	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/server/provider"
)

func (p Provider) openPrivate(spec provider.Spec, material crypto.PrivateKey) (provider.Key, error) {
	a, half := jwa.Lookup(spec.Algorithm), public{jwk.PublicOf(material)}
	if a == nil || !a.Takes(jwa.ShapeOf(half.key)) {
		return nil, unsupported(spec)
	}
	switch k := material.(type) {
	case *rsa.PrivateKey:
		return p.openRSA(a, k), nil
	case *ecdh.PrivateKey:
		return agreeKey{half, k}, nil
	case *ecdsa.PrivateKey:
		if !a.Signs() {
			agreement, err := k.ECDH()
			return agreeKey{half, agreement}, err
		}
		if fast := p.openP256(k); fast != nil {
			return fast, nil
		}
	case *mldsa44.PrivateKey:
		return hedged(half, k, mldsa44.SignTo, mldsa44.SignatureSize), nil
	case *mldsa65.PrivateKey:
		return hedged(half, k, mldsa65.SignTo, mldsa65.SignatureSize), nil
	case *mldsa87.PrivateKey:
		return hedged(half, k, mldsa87.SignTo, mldsa87.SignatureSize), nil
	}
	signer, ok := material.(crypto.Signer)
	if !ok {
		return nil, unsupported(spec)
	}
	return standardSigner(signer, a.Hash), nil
}

type public struct{ key crypto.PublicKey }

func (p public) Public() crypto.PublicKey { return p.key }

type signKey struct {
	public
	sign func(input []byte) ([]byte, error)
}

func (k signKey) Sign(ctx context.Context, input []byte) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return k.sign(input)
}

func standardSigner(signer crypto.Signer, options crypto.SignerOpts) signKey {
	return signKey{public{signer.Public()}, func(input []byte) ([]byte, error) {
		return signer.Sign(rand.Reader, input, options)
	}}
}

// hedged signs with fresh randomness, the default of FIPS 204 §3.4. circl's
// crypto.Signer is the deterministic variant.
func hedged[K any](half public, k K, signTo func(k K, message, context []byte, randomized bool, signature []byte) error, size int) signKey {
	return signKey{half, func(message []byte) ([]byte, error) {
		signature := make([]byte, size)
		return signature, signTo(k, message, nil, true, signature)
	}}
}

type agreeKey struct {
	public
	private *ecdh.PrivateKey
}

func (k agreeKey) Agree(ctx context.Context, peer *ecdh.PublicKey) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return k.private.ECDH(peer)
}
