//go:build cgo

package pkcs11

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"testing"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/hsmtest"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
	"github.com/signet-kms/signet/server/provider"
)

// A decryption is one of the operations that judge a ciphertext.
type decryption struct {
	shim     *hsmtest.Shim
	function string // of the token, that gives the verdict
	good     []byte // decrypts to secret
	open     func([]byte) ([]byte, error)
}

func eachDecryption(t *testing.T, test func(*testing.T, decryption)) {
	t.Run("RSA-OAEP", func(t *testing.T) {
		p, shim := startShim(t)
		key := generate(t, p, oaep)
		good := expect.Must(rsa.EncryptOAEP(sha1.New(), rand.Reader, key.Public().(*rsa.PublicKey), secret, nil))
		test(t, decryption{shim, "C_Decrypt", good, func(c []byte) ([]byte, error) { return key.(provider.Decrypter).Decrypt(t.Context(), c, 32) }})
	})
	t.Run("key wrap", func(t *testing.T) {
		p, shim := startShim(t)
		key := generate(t, p, a256kw).(provider.Wrapper)
		good := expect.Must(key.Wrap(t.Context(), secret))
		test(t, decryption{shim, "C_UnwrapKey", good, func(c []byte) ([]byte, error) { return key.Unwrap(t.Context(), c) }})
	})
	t.Run("root key", func(t *testing.T) {
		p, shim := startShim(t)
		good := expect.Must(p.Protect(t.Context(), "root", secret))
		test(t, decryption{shim, "C_Decrypt", good, func(c []byte) ([]byte, error) { return p.Unprotect(t.Context(), "root", c) }})
	})
}

// Any of these may be a token's word for a fault, or for a bad ciphertext.
var failureCodes = []uint{
	p11.CKR_GENERAL_ERROR, p11.CKR_FUNCTION_REJECTED, p11.CKR_FUNCTION_FAILED, p11.CKR_DEVICE_ERROR, p11.CKR_DEVICE_MEMORY,
	p11.CKR_ENCRYPTED_DATA_INVALID, p11.CKR_ARGUMENTS_BAD, p11.CKR_KEY_HANDLE_INVALID, p11.CKR_VENDOR_DEFINED + 1,
}

func TestAFailingTokenIsAnOutageWhateverTheCiphertext(t *testing.T) {
	eachDecryption(t, func(t *testing.T, d decryption) {
		for _, code := range failureCodes {
			d.shim.Fail(d.function, code)
			good, bad := expect.Err(d.open(d.good)), expect.Err(d.open(altered(d.good)))
			expect.Refused(t, good, provider.ErrUnavailable)
			expect.Equal(t, "the error for a bad ciphertext", fault.Explain(bad), fault.Explain(good))
		}
	})
}

func TestAWorkingTokenRejectsEveryBadCiphertextAlike(t *testing.T) {
	eachDecryption(t, func(t *testing.T, d decryption) {
		logins := d.shim.Calls("C_Login")
		for _, code := range failureCodes {
			d.shim.Reword(d.function, code)
			for _, bad := range [][]byte{altered(d.good), make([]byte, len(d.good)), bytes.Repeat([]byte{0xff}, len(d.good))} {
				before := d.shim.Calls(d.function)
				expect.Equal(t, p11.Error(code).Error(), expect.Err(d.open(bad)), errRejected)
				expect.Equal(t, "decryptions", d.shim.Calls(d.function)-before, 3)
			}
		}
		expect.Equal(t, "logins", d.shim.Calls("C_Login"), logins)
	})
}

func TestOneFailureDoesNotCondemnACiphertext(t *testing.T) {
	eachDecryption(t, func(t *testing.T, d decryption) {
		for _, code := range failureCodes {
			d.shim.FailNext(d.function, code)
			plaintext, err := d.open(d.good)
			expect.OK(t, err)
			expect.Equal(t, "plaintext", string(plaintext), string(secret))
		}
	})
}

func TestUnwrappingWhenWrappingFails(t *testing.T) {
	p, shim := startShim(t)
	ctx, key := t.Context(), generate(t, p, a256kw).(provider.Wrapper)
	good := expect.Must(key.Wrap(ctx, secret))

	shim.Fail("C_WrapKey", p11.CKR_GENERAL_ERROR)
	expect.Refused(t, expect.Err(key.Unwrap(ctx, good)), provider.ErrUnavailable)
	expect.Refused(t, expect.Err(key.Unwrap(ctx, altered(good))), provider.ErrUnavailable)

	// An operator may leave an old key able only to unwrap.
	shim.Fail("C_WrapKey", p11.CKR_KEY_FUNCTION_NOT_PERMITTED)
	expect.Equal(t, "key", string(expect.Must(key.Unwrap(ctx, good))), string(secret))
	expect.Refused(t, expect.Err(key.Unwrap(ctx, altered(good))), errRejected)
	inside(t, p, func(s session) error {
		object := expect.Must(s.findOne(name{Label: a256kw.Label}, p11.CKO_SECRET_KEY, p11.CKK_AES))
		return s.SetAttributeValue(s.handle, object, attributes(p11.CKA_UNWRAP, false))
	})
	expect.Refused(t, expect.Err(key.Unwrap(ctx, good)), provider.ErrUnavailable)
}

func TestAProbeMustGiveItsPlaintextBack(t *testing.T) {
	expect.OK(t, checkProbe(probePlaintext, nil))
	expect.Fails(t, checkProbe(altered(probePlaintext), nil), "wrongly")
}

func TestACallerIsToldOfAnOutage(t *testing.T) {
	p, shim := startShim(t)
	ctx, s := t.Context(), servertest.StartIn(t, t.TempDir(), server.WithProvider("hsm", p))
	expect.Must(s.CreateKey(ctx, "k", client.KeySpec{Algorithm: "RSA-OAEP", Provider: "hsm"}, nil))
	object := expect.Must(s.Encrypt(ctx, "k", secret, nil))
	for function, code := range map[string]uint{"C_Decrypt": p11.CKR_FUNCTION_REJECTED, "C_DecryptInit": p11.CKR_ARGUMENTS_BAD} {
		shim.Fail(function, code)
		expect.Refused(t, expect.Err(s.Decrypt(ctx, "k", object, nil)), client.ErrProviderUnavailable)
		shim.Fail(function, p11.CKR_OK)
	}
	expect.OK(t, expect.Err(s.Decrypt(ctx, "k", object, nil)))
}
