//go:build cgo

package pkcs11

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"testing"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/hsmtest"
	"github.com/signet-kms/signet/server/provider"
)

func TestATokenThatChoosesTheNonce(t *testing.T) {
	p, _ := startShim(t, hsmtest.WantsZeroIV, hsmtest.WritesIV)
	first, err := p.Protect(t.Context(), "root", secret)
	expect.OK(t, err)
	second := expect.Must(p.Protect(t.Context(), "root", secret))
	expect.Equal(t, "the same nonce", bytes.Equal(first[:nonceSize], second[:nonceSize]), false)
	expect.Equal(t, "secret", string(expect.Must(p.Unprotect(t.Context(), "root", first))), string(secret))
}

func TestAZeroNonceIsNeverKept(t *testing.T) {
	p, _ := startShim(t, hsmtest.WantsZeroIV)
	expect.Refused(t, expect.Err(p.Protect(t.Context(), "root", secret)), provider.ErrUnavailable)
}

func TestNothingIsProtectedThatWouldNotOpen(t *testing.T) {
	p, _ := startShim(t, hsmtest.HidesIV)
	expect.Refused(t, expect.Err(p.Protect(t.Context(), "root", secret)), provider.ErrUnavailable, "decrypt what it encrypted")
}

func TestATokenWithoutGCMGetsNoRootKey(t *testing.T) {
	p, _ := startShim(t, hsmtest.NoMechanisms)
	expect.Refused(t, expect.Err(p.Protect(t.Context(), "root", secret)), provider.ErrUnsupported, "AES-GCM")
	expect.Equal(t, "objects left behind", countKeys(t, p), 0)
}

// The stored form is the nonce, the ciphertext and the tag.
func TestAStoredSecretOpensWithKeysThatOnlyDecrypt(t *testing.T) {
	p, _ := start(t)
	for fill := range byte(3) {
		root := bytes.Repeat([]byte{fill}, 32)
		inside(t, p, func(s session) error {
			return expect.Err(s.CreateObject(s.handle, name{Label: "root"}.template(p11.CKA_CLASS, p11.CKO_SECRET_KEY, p11.CKA_KEY_TYPE, p11.CKK_AES,
				p11.CKA_VALUE, root, p11.CKA_ENCRYPT, false, p11.CKA_DECRYPT, true)))
		})
		stored := expect.Must(cipher.NewGCMWithRandomNonce(expect.Must(aes.NewCipher(root)))).Seal(nil, nil, secret, nil)
		expect.Equal(t, "secret", string(expect.Must(p.Unprotect(t.Context(), "root", stored))), string(secret))
		expect.Refused(t, expect.Err(p.Unprotect(t.Context(), "root", altered(stored))), errRejected)
	}
}

func TestATokenThatLeavesNoRoomForTheTag(t *testing.T) {
	p, shim := startShim(t)
	shim.Fail("C_Encrypt", p11.CKR_BUFFER_TOO_SMALL)
	expect.Refused(t, expect.Err(p.Protect(t.Context(), "root", secret)), provider.ErrUnsupported, "understates")
}
