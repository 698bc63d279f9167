package software

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"

	"github.com/signet-kms/signet/server/provider/software/internal/libcrypto"
)

// A p256Signer signs through libcrypto, which is faster than Go on this curve alone.
type p256Signer struct{ scalar [32]byte }

// ES256 names what signs with ES256, and if that is Go, why.
func (p Provider) ES256() string { return engineName(p.libcryptoForP256()) }

func (p Provider) libcryptoForP256() (version string, err error) {
	if version, err = p.libcrypto(); err != nil {
		return "", err
	}
	return version, libcrypto.LoadP256()
}

// openP256 returns nil for a key that Go is to serve.
func (p Provider) openP256(k *ecdsa.PrivateKey) *p256Signer {
	if k.Curve != elliptic.P256() {
		return nil
	}
	if _, err := p.libcryptoForP256(); err != nil {
		return nil
	}
	scalar, err := k.Bytes()
	if err != nil {
		return nil
	}
	return &p256Signer{[32]byte(scalar)}
}

// Public is worked out anew, since it is asked for once and many keys may be open.
func (k *p256Signer) Public() crypto.PublicKey {
	private, _ := ecdsa.ParseRawPrivateKey(elliptic.P256(), k.scalar[:]) // It came from a key.
	return &private.PublicKey
}

func (k *p256Signer) Sign(ctx context.Context, digest []byte) ([]byte, error) {
	return libcrypto.SignP256(ctx, &k.scalar, digest)
}
