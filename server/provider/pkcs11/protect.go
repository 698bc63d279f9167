//go:build cgo

package pkcs11

import (
	"bytes"
	"cmp"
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
		protected, err := s.seal(root, secret)
		if is(err, p11.CKR_BUFFER_TOO_SMALL) { // The binding gives it the size that it asked for.
			return nil, fault.Unsupported.Errorf("the PKCS#11 token understates the size of an AES-GCM ciphertext, so it cannot hold the root key")
		} else if err != nil {
			return nil, err
		}
		// A token may have used a nonce that it did not put where it is read from.
		if opened, err := s.unseal(root, protected); err != nil || !bytes.Equal(opened, secret) {
			return nil, fault.ProviderUnavailable.Because(err, "the PKCS#11 token did not decrypt what it encrypted with AES-GCM")
		}
		return protected, nil
	})
}

// Unprotect implements [provider.Protector].
func (p *Provider) Unprotect(ctx context.Context, reference string, protected []byte) ([]byte, error) {
	protected = bytes.Clone(protected)
	if len(protected) < nonceSize+tagBits/8 {
		return nil, errRejected
	}
	return p.withRoot(ctx, reference, false, func(s session, root p11.ObjectHandle) ([]byte, error) {
		return judge(
			func() ([]byte, error) { return s.unseal(root, protected) },
			func() error { return s.probeRoot(root) })
	})
}

// seal offers a random nonce. A token that insists on choosing the nonce takes
// only zeros, and overwrites them.
func (s session) seal(root p11.ObjectHandle, secret []byte) ([]byte, error) {
	nonce, zeros := make([]byte, nonceSize), make([]byte, nonceSize)
	rand.Read(nonce)
	protected, err := s.sealWithNonce(root, nonce, secret)
	if err != nil && !isStale(err) {
		protected, _ = s.sealWithNonce(root, zeros, secret)
	}
	// A token that left the zeros has used them, and a nonce must never repeat.
	if protected == nil || bytes.HasPrefix(protected, zeros) {
		return nil, cmp.Or(err, errors.New("the token used a nonce of zeros"))
	}
	return protected, nil
}

func (s session) sealWithNonce(root p11.ObjectHandle, nonce, secret []byte) ([]byte, error) {
	parameters := p11.NewGCMParams(nonce, nil, tagBits)
	defer parameters.Free()
	if err := s.EncryptInit(s.handle, mechanism(rootKind.mechanism, parameters), root); err != nil {
		return nil, err
	}
	sealed, err := s.Encrypt(s.handle, secret)
	if err != nil {
		return nil, err
	}
	return append(parameters.IV(), sealed...), nil // Some tokens choose their own nonce.
}

func (s session) unseal(root p11.ObjectHandle, protected []byte) ([]byte, error) {
	parameters := p11.NewGCMParams(protected[:nonceSize], nil, tagBits)
	defer parameters.Free()
	if err := s.DecryptInit(s.handle, mechanism(rootKind.mechanism, parameters), root); err != nil {
		return nil, err
	}
	return s.Decrypt(s.handle, protected[nonceSize:])
}

func (s session) probeRoot(root p11.ObjectHandle) error {
	known, err := s.seal(root, probePlaintext)
	if is(err, p11.CKR_KEY_FUNCTION_NOT_PERMITTED) {
		return s.probeWithoutCiphertext(root, p11.CKA_DECRYPT)
	} else if err != nil {
		return err
	}
	return checkProbe(s.unseal(root, known))
}

func (p *Provider) withRoot(ctx context.Context, reference string, create bool, use func(session, p11.ObjectHandle) ([]byte, error)) ([]byte, error) {
	n, err := parseReference(reference)
	if err != nil {
		return nil, err
	}
	return run(ctx, p, operationTimeout, func(s session) ([]byte, error) {
		if create && !s.login.mechanisms[rootKind.mechanism] {
			return nil, fault.Unsupported.Errorf("the PKCS#11 token has no AES-GCM, so it cannot hold the root key")
		}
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
