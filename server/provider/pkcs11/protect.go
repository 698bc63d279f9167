//go:build cgo

package pkcs11

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/server/provider"
)

// The root key uses AES-GCM, which no adopted key can be made to perform. A
// protected secret is the nonce, the ciphertext and the tag.
var rootKind = kind{keyType: p11.CKK_AES, generate: p11.CKM_AES_KEY_GEN, mechanism: p11.CKM_AES_GCM, uses: []int{p11.CKA_ENCRYPT, p11.CKA_DECRYPT}}

const nonceSize, tagBits = 12, 128

// Protect implements [provider.Protector]. The reference names an AES key, as
// for [Provider.Adopt]. If there is none, it is generated.
func (p *Provider) Protect(ctx context.Context, reference string, secret []byte) ([]byte, error) {
	secret = bytes.Clone(secret)
	return p.withRoot(ctx, reference, true, func(s session, root p11.ObjectHandle) ([]byte, error) {
		nonce := make([]byte, nonceSize)
		rand.Read(nonce)
		parameters := p11.NewGCMParams(nonce, nil, tagBits)
		defer parameters.Free()
		if err := s.EncryptInit(s.handle, mechanism(rootKind.mechanism, parameters), root); err != nil {
			return nil, err
		}
		sealed, err := s.Encrypt(s.handle, secret)
		return append(parameters.IV(), sealed...), err // Some tokens choose their own nonce.
	})
}

// Unprotect implements [provider.Protector].
func (p *Provider) Unprotect(ctx context.Context, reference string, protected []byte) ([]byte, error) {
	protected = bytes.Clone(protected)
	if len(protected) < nonceSize+tagBits/8 {
		return nil, errRejected
	}
	return p.withRoot(ctx, reference, false, func(s session, root p11.ObjectHandle) ([]byte, error) {
		parameters := p11.NewGCMParams(protected[:nonceSize], nil, tagBits)
		defer parameters.Free()
		if err := s.DecryptInit(s.handle, mechanism(rootKind.mechanism, parameters), root); err != nil {
			return nil, err
		}
		secret, err := s.Decrypt(s.handle, protected[nonceSize:])
		return secret, rejected(err)
	})
}

func (p *Provider) withRoot(ctx context.Context, reference string, create bool, use func(session, p11.ObjectHandle) ([]byte, error)) ([]byte, error) {
	n, err := parseReference(reference)
	if err != nil {
		return nil, err
	}
	return run(ctx, p, operationTimeout, func(s session) ([]byte, error) {
		roots, err := s.search(n.template(p11.CKA_CLASS, p11.CKO_SECRET_KEY, p11.CKA_KEY_TYPE, p11.CKK_AES))
		if err == nil && len(roots) == 0 && create {
			made := n
			if made.ID == nil {
				made.ID = newID()
			}
			if err = s.create(made, rootKind, provider.Spec{Bits: 256}); err == nil {
				roots, err = s.search(made.template())
			}
		}
		if err != nil {
			return nil, err
		}
		// Two stores that start together can each make a key with this label.
		var result []byte
		err = fault.ProviderUnavailable.Errorf("the PKCS#11 token has no AES key named %q", reference)
		for _, root := range roots {
			if result, err = use(s, root); !errors.Is(err, errRejected) {
				break
			}
		}
		return result, err
	})
}
