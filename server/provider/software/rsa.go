package software

import (
	"context"
	"crypto"
	"crypto/fips140"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"strings"

	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software/internal/libcrypto"
)

// RSA names what performs RSA's private operations, and if that is Go, why.
func (p Provider) RSA() string { return engineName(p.libcrypto()) }

func engineName(version string, err error) string {
	if err != nil {
		return "Go (" + err.Error() + ")"
	}
	return version
}

func (p Provider) libcrypto() (version string, err error) {
	switch {
	case p.PureGo:
		return "", errors.New("libcrypto is switched off")
	case fips140.Enabled():
		return "", errors.New("FIPS 140 mode is on")
	}
	return libcrypto.Load()
}

func (p Provider) openRSA(a *jwa.Algorithm, k *rsa.PrivateKey) provider.Key {
	padding, half := libcrypto.PKCS1, public{k.Public()}
	switch {
	case !a.Signs():
		padding = libcrypto.OAEP
	case strings.HasPrefix(a.Name, "PS"):
		padding = libcrypto.PSS
	}
	// RSA1_5 has no hash. It stays with Go, which hides bad padding in constant time.
	if _, err := p.libcrypto(); err == nil && a.Hash != 0 {
		// A system's policy may forbid a hash or a size, which Go then serves.
		if fast, err := libcrypto.NewRSA(k, padding, a.Hash); err == nil && a.Signs() {
			return fastSigner{half, fast}
		} else if err == nil {
			return fastDecrypter{half, fast}
		}
	}
	switch padding {
	case libcrypto.OAEP:
		return decryptKey{half, k, a.Hash}
	case libcrypto.PSS:
		return standardSigner(k, &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash, Hash: a.Hash})
	}
	return standardSigner(k, a.Hash)
}

type fastSigner struct {
	public
	rsa *libcrypto.RSA
}

func (k fastSigner) Sign(ctx context.Context, digest []byte) ([]byte, error) {
	return k.rsa.Apply(ctx, digest)
}

type fastDecrypter fastSigner

func (k fastDecrypter) Decrypt(ctx context.Context, ciphertext []byte, _ int) ([]byte, error) {
	return k.rsa.Apply(ctx, ciphertext)
}

type decryptKey struct {
	public
	private crypto.Decrypter
	hash    crypto.Hash // zero for RSA1_5
}

func (k decryptKey) Decrypt(ctx context.Context, ciphertext []byte, size int) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if k.hash == 0 {
		// With a session key length, crypto/rsa hides bad padding in constant time.
		return k.private.Decrypt(rand.Reader, ciphertext, &rsa.PKCS1v15DecryptOptions{SessionKeyLen: size}) //nolint:staticcheck // RSA1_5 is an opt-in.
	}
	return k.private.Decrypt(nil, ciphertext, &rsa.OAEPOptions{Hash: k.hash})
}
