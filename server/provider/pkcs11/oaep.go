//go:build cgo

package pkcs11

import (
	"context"
	"crypto/rand"
	"crypto/rsa"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
)

type decrypter struct{ *key }

func (k decrypter) Decrypt(ctx context.Context, ciphertext []byte, _ int) ([]byte, error) {
	return k.use(ctx, ciphertext, func(s session, object p11.ObjectHandle, ciphertext []byte) ([]byte, error) {
		return judge(
			func() ([]byte, error) { return k.decrypt(s, object, ciphertext) },
			func() error { return k.probe(s, object) })
	})
}

func (k decrypter) decrypt(s session, object p11.ObjectHandle, ciphertext []byte) ([]byte, error) {
	h := hashes[k.hash]
	if err := s.DecryptInit(s.handle, mechanism(k.kind.mechanism, p11.NewOAEPParams(h.digest, h.mgf, p11.CKZ_DATA_SPECIFIED, nil)), object); err != nil {
		return nil, err
	}
	return s.Decrypt(s.handle, ciphertext)
}

func (k decrypter) probe(s session, object p11.ObjectHandle) error {
	known, err := rsa.EncryptOAEP(k.hash.New(), rand.Reader, k.public.(*rsa.PublicKey), probePlaintext, nil)
	if err != nil {
		return fault.InvalidKey.Because(err, "the token's RSA key is too small, or is malformed")
	}
	return checkProbe(k.decrypt(s, object, known))
}

// checkHash finds out whether the token has the key's hash for OAEP. No list of
// mechanisms says.
func (k decrypter) checkHash(ctx context.Context) error {
	_, err := k.use(ctx, nil, func(s session, object p11.ObjectHandle, _ []byte) ([]byte, error) {
		err := k.probe(s, object)
		if is(err, p11.CKR_ARGUMENTS_BAD, p11.CKR_MECHANISM_PARAM_INVALID) {
			return nil, fault.Unsupported
		}
		return nil, err
	})
	return err
}
