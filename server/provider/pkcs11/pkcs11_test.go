//go:build cgo

package pkcs11

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	gojose "github.com/go-jose/go-jose/v4"
	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/hsmtest"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/providertest"
)

func start(t *testing.T) (*Provider, hsmtest.Token) {
	token := hsmtest.New(t)
	t.Setenv("SOFTHSM2_CONF", token.Config)
	p := expect.Must(New(Config{Module: token.Module, TokenLabel: hsmtest.Label, PINFile: token.PINFile, Sessions: 3}))
	t.Cleanup(func() { expect.OK(t, p.Close()) })
	return p, token
}

// inside works on the token behind the provider's back.
func inside(t *testing.T, p *Provider, work func(session) error) {
	t.Helper()
	expect.OK(t, expect.Err(run(t.Context(), p, time.Minute, func(s session) (any, error) { return nil, work(s) })))
}

func TestContract(t *testing.T) {
	p, _ := start(t)
	providertest.Run(t, p, slices.DeleteFunc(providertest.Specs(), func(s provider.Spec) bool {
		// SoftHSM 2.6 has OAEP with SHA-1 only.
		lacking := []string{"GCM", "CBC", "PBES2", "ML-DSA", "RSA1_5", "RSA-OAEP-256"}
		return s.Curve == "X25519" || slices.ContainsFunc(lacking, func(part string) bool { return strings.Contains(s.Algorithm, part) })
	})...)
	inside(t, p, func(s session) error {
		left, err := s.search(nil)
		expect.Equal(t, "objects left behind", len(left), 0)
		return err
	})
}

var es256 = provider.Spec{Algorithm: "ES256", Curve: "P-256", Label: "k"}

func TestKeysCannotBeRead(t *testing.T) {
	p, _ := start(t)
	for _, spec := range []provider.Spec{es256, {Algorithm: "HS256", Bits: 256, Label: "mac"}, {Algorithm: "A256KW", Bits: 256, Label: "kw"}} {
		expect.Must(p.Generate(t.Context(), spec))
		inside(t, p, func(s session) error {
			k, _ := kindOf(spec.Algorithm)
			object := expect.Must(s.findOne(name{Label: spec.Label}, k.class(), k.keyType))
			for _, attribute := range []uint{p11.CKA_ALWAYS_SENSITIVE, p11.CKA_NEVER_EXTRACTABLE, p11.CKA_LOCAL} {
				expect.Equal(t, "attribute", expect.Must(s.read(object, attribute))[0], 1)
			}
			expect.Equal(t, "the value is refused", is(expect.Err(s.read(object, p11.CKA_VALUE)), p11.CKR_ATTRIBUTE_SENSITIVE), true)
			return nil
		})
	}
}

func TestRecovery(t *testing.T) {
	p, _ := start(t)
	ctx := t.Context()
	handle := expect.Must(p.Generate(ctx, es256))
	key := expect.Must(p.Open(ctx, es256, handle)).(provider.Signer)
	for _, lose := range []func(session) error{
		func(s session) error { return s.Logout(s.handle) },
		func(s session) error { return s.CloseAllSessions(s.login.slot) },
		func(s session) error { return s.Finalize() },
	} {
		inside(t, p, lose)
		var callers sync.WaitGroup
		for range 12 {
			callers.Go(func() { expect.Equal(t, "error", expect.Err(key.Sign(ctx, make([]byte, 32))), nil) })
		}
		callers.Wait()
	}

	// Destroy must not take a session that sees nothing for success.
	inside(t, p, func(s session) error { return s.Logout(s.handle) })
	expect.OK(t, p.Destroy(ctx, handle))
	expect.Refused(t, expect.Err(key.Sign(ctx, make([]byte, 32))), provider.ErrUnavailable, "no such key")

	kind, _ := kindOf("ES256")
	inside(t, p, func(s session) error { return s.create(expect.Must(parseHandle(handle)), kind, es256) })
	expect.Refused(t, expect.Err(key.Sign(ctx, make([]byte, 32))), provider.ErrUnavailable, "another public key")
	expect.Fails(t, p.Destroy(ctx, provider.Handle("{}")), "not one of")
}

func TestAStuckTokenHoldsNobody(t *testing.T) {
	p, _ := start(t)
	stuck := make(chan struct{})
	defer close(stuck)
	expect.OK(t, p.Check(t.Context()))
	var working atomic.Int64
	for range 10 {
		_, err := run(t.Context(), p, 10*time.Millisecond, func(session) (any, error) { working.Add(1); <-stuck; return nil, nil })
		expect.Refused(t, err, provider.ErrUnavailable, "did not answer")
	}
	expect.Eventually(t, "the pool's three sessions, and no more, to be in use", func() bool { return working.Load() == 3 })
}

func TestAWrongPINIsSentOnce(t *testing.T) {
	p, token := start(t)
	ctx := t.Context()
	expect.OK(t, os.WriteFile(token.PINFile, []byte("a wrong pin"), 0o600))
	expect.Refused(t, p.Check(ctx), provider.ErrUnavailable, "refused the PIN")

	// The token counts a wrong try until the next good one.
	triedWrong := func() bool {
		expect.OK(t, p.module.start(false))
		slot := expect.Must(p.findToken())
		low := expect.Must(p.module.GetTokenInfo(slot)).Flags&p11.CKF_USER_PIN_COUNT_LOW != 0
		s := expect.Must(p.openSession(&login{slot: slot}))
		expect.OK(t, errors.Join(p.module.Login(s, p11.CKU_USER, hsmtest.PIN), p.module.CloseSession(s)))
		return low
	}
	expect.Equal(t, "tried", triedWrong(), true)
	p.failedAt = time.Time{}
	expect.Refused(t, expect.Err(p.Generate(ctx, es256)), provider.ErrUnavailable, "refused the PIN")
	expect.Equal(t, "tried again", triedWrong(), false)

	expect.OK(t, os.WriteFile(token.PINFile, []byte(hsmtest.PIN), 0o600))
	expect.Eventually(t, "the corrected PIN to work", func() bool { return p.Check(ctx) == nil })
}

func TestBadConfig(t *testing.T) {
	p, token := start(t)
	expect.Fails(t, expect.Err(New(Config{Module: token.PINFile, PINFile: token.PINFile})), "not a PKCS#11 module")
	expect.Fails(t, expect.Err(New(Config{Module: token.Module, PINFile: "absent"})), "the PIN")
	other := expect.Must(New(Config{Module: token.Module, PINFile: token.PINFile, TokenLabel: "other"}))
	expect.Refused(t, other.Check(t.Context()), provider.ErrUnavailable)
	expect.OK(t, errors.Join(other.Close(), p.Check(t.Context())))
}

// A generated secret cannot be shown to another library, so these are adopted.
func TestSecretsAgreeWithAnotherLibrary(t *testing.T) {
	p, _ := start(t)
	ctx, secret, dir := t.Context(), bytes.Repeat([]byte{7}, 32), t.TempDir()
	s := servertest.StartIn(t, dir, server.WithProvider("hsm", p))
	adopt := func(label, algorithm string) error {
		return expect.Err(s.AdoptKey(ctx, algorithm, label, &client.AdoptOptions{Spec: client.KeySpec{Algorithm: algorithm, Provider: "hsm"}}))
	}
	for label, kind := range map[string]int{"mac": p11.CKK_GENERIC_SECRET, "kw": p11.CKK_AES, "no wrap": p11.CKK_AES} {
		inside(t, p, func(s session) error {
			return expect.Err(s.CreateObject(s.handle, name{Label: label}.template(p11.CKA_CLASS, p11.CKO_SECRET_KEY, p11.CKA_KEY_TYPE, kind,
				p11.CKA_VALUE, secret, p11.CKA_WRAP, label == "kw")))
		})
	}
	expect.Refused(t, adopt("kw", "A128KW"), client.ErrInvalidKey, "256 bits")
	expect.Refused(t, adopt("no wrap", "A256KW"), client.ErrInvalidKey, "do not permit")
	expect.Refused(t, adopt("mac", "A256KW"), client.ErrInvalidKey, "exactly one")
	expect.Refused(t, adopt("id:xyz", "A256KW"), client.ErrInvalidRequest, "hex")
	expect.OK(t, errors.Join(adopt("mac", "HS256"), adopt("kw", "A256KW")))

	signed := expect.Must(gojose.ParseSignedCompact(expect.Must(s.Sign(ctx, "HS256", []byte("text"), nil)), []gojose.SignatureAlgorithm{gojose.HS256}))
	expect.Equal(t, "payload", string(expect.Must(signed.Verify(secret))), "text")
	sealed := expect.Must(gojose.ParseEncryptedCompact(expect.Must(s.Encrypt(ctx, "A256KW", []byte("text"), nil)),
		[]gojose.KeyAlgorithm{gojose.A256KW}, []gojose.ContentEncryption{gojose.A256GCM}))
	expect.Equal(t, "plaintext", string(expect.Must(sealed.Decrypt(secret))), "text")
}

func TestRootKeysThatShareALabel(t *testing.T) {
	p, _ := start(t)
	protected := expect.Must(p.Protect(t.Context(), "root", []byte("secret")))
	for range 5 {
		inside(t, p, func(s session) error { return s.create(name{"root", newID()}, rootKind, provider.Spec{Bits: 256}) })
	}
	expect.Equal(t, "secret", string(expect.Must(p.Unprotect(t.Context(), "root", protected))), "secret")
	expect.Refused(t, expect.Err(p.Unprotect(t.Context(), "other", protected)), provider.ErrUnavailable, "no AES key")
}
