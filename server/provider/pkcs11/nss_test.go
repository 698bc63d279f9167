//go:build cgo

package pkcs11

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/hsmtest"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/providertest"
)

func startNSS(t *testing.T) *Provider {
	module, pinFile := hsmtest.NewNSS(t)
	return startModule(t, module, pinFile)
}

func TestContractOnNSS(t *testing.T) {
	p := startNSS(t)
	var hasEdwards bool // Only newer versions of NSS have it.
	inside(t, p, func(s session) error { hasEdwards = s.login.mechanisms[ckmEdDSA]; return nil })
	providertest.Run(t, p, slices.DeleteFunc(providertest.Specs(), func(s provider.Spec) bool {
		lacking := []string{"GCM", "CBC", "PBES2", "ML-DSA", "RSA1_5"}
		return s.Curve == "X25519" || s.Curve == "Ed25519" && !hasEdwards ||
			slices.ContainsFunc(lacking, func(part string) bool { return strings.Contains(s.Algorithm, part) })
	})...)
	expect.Equal(t, "objects left behind", countKeys(t, p), 0)
}

func TestUsesListingAndAdoptionOnNSS(t *testing.T) {
	p, ctx := startNSS(t), t.Context()
	for spec, uses := range map[provider.Spec]string{es256: "sign verify", hs256: "sign", oaep: "decrypt encrypt", a256kw: "unwrap wrap"} {
		handle := string(expect.Must(p.Generate(ctx, spec)))
		expect.Equal(t, spec.Algorithm, usesOf(t, p, spec.Label), uses)
		listed := expect.Must(p.List(ctx, spec.Label))
		expect.Equal(t, "listed", len(listed), 1)
		expect.Equal(t, "the listed handle", string(listed[0].Handle), handle)
		expect.Equal(t, "the adopted handle", string(expect.Must(p.Adopt(ctx, spec, listed[0].Reference))), handle)
	}
}

func TestRecoveryOnNSS(t *testing.T) {
	p := startNSS(t)
	key := generate(t, p, es256).(provider.Signer)
	for _, lose := range []func(session) error{
		func(s session) error { return s.Logout(s.handle) },
		func(s session) error { return s.CloseAllSessions(s.login.slot) },
		func(s session) error { return s.Finalize() },
	} {
		inside(t, p, lose)
		expect.OK(t, expect.Err(key.Sign(t.Context(), secret)))
		expect.OK(t, p.Check(t.Context()))
	}
}

// NSS 3.87 leaves the tag out of the size of a GCM ciphertext. A version that
// counts it must give the secret back.
func TestTheRootKeyOnNSS(t *testing.T) {
	p := startNSS(t)
	protected, err := p.Protect(t.Context(), "root", secret)
	if errors.Is(err, provider.ErrUnsupported) {
		expect.Fails(t, err, "understates")
		return
	}
	expect.OK(t, err)
	expect.Equal(t, "secret", string(expect.Must(p.Unprotect(t.Context(), "root", protected))), string(secret))
}
