//go:build cgo

package pkcs11

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/hsmtest"
	"github.com/signet-kms/signet/server/provider"
)

// usesOf lists what any of the objects with a label may do.
func usesOf(t *testing.T, p *Provider, label string) string {
	var permitted []string
	inside(t, p, func(s session) error {
		objects, err := s.search(name{Label: label}.template())
		for _, object := range objects {
			for use, attribute := range map[string]uint{
				"sign": p11.CKA_SIGN, "verify": p11.CKA_VERIFY, "sign-recover": p11.CKA_SIGN_RECOVER, "verify-recover": p11.CKA_VERIFY_RECOVER,
				"encrypt": p11.CKA_ENCRYPT, "decrypt": p11.CKA_DECRYPT, "wrap": p11.CKA_WRAP, "unwrap": p11.CKA_UNWRAP, "derive": p11.CKA_DERIVE,
			} {
				if value, _ := s.read(object, attribute); bytes.Equal(value, []byte{1}) {
					permitted = append(permitted, use)
				}
			}
		}
		return err
	})
	slices.Sort(permitted)
	return strings.Join(permitted, " ")
}

func TestAGeneratedKeyHasOneUse(t *testing.T) {
	p, _ := start(t)
	for spec, want := range map[provider.Spec]string{
		es256: "sign verify", edwards: "sign verify", hs256: "sign", oaep: "decrypt encrypt", a256kw: "unwrap wrap",
		{Algorithm: "PS256", Bits: 2048, Label: "pss"}:        "sign verify",
		{Algorithm: "ECDH-ES", Curve: "P-256", Label: "ecdh"}: "derive",
	} {
		generate(t, p, spec)
		expect.Equal(t, spec.Algorithm, usesOf(t, p, spec.Label), want)
	}
	expect.Must(p.Protect(t.Context(), "root", secret))
	expect.Equal(t, "the root key", usesOf(t, p, "root"), "decrypt encrypt")
}

func TestTokensThatKnowFewerTypesAndAttributes(t *testing.T) {
	for _, quirk := range []hsmtest.Quirk{hsmtest.FewSearchableTypes, hsmtest.TypedHMACKeys, hsmtest.NamedEdwardsCurve, hsmtest.FewAttributes} {
		t.Run(string(quirk), func(t *testing.T) {
			p, _ := startShim(t, quirk)
			ctx := t.Context()
			expect.OK(t, expect.Err(generate(t, p, edwards).(provider.Signer).Sign(ctx, secret)))
			expect.OK(t, expect.Err(generate(t, p, hs256).(provider.MACer).MAC(ctx, secret)))
			for _, spec := range []provider.Spec{edwards, hs256} {
				handle, err := p.Adopt(ctx, spec, spec.Label)
				expect.OK(t, err)
				expect.OK(t, p.Destroy(ctx, handle))
			}
			expect.Equal(t, "objects left behind", countKeys(t, p), 0)
		})
	}
}

func TestATypedHMACKeyIsNeverShorterThanWasAsked(t *testing.T) {
	p, _ := startShim(t, hsmtest.TypedHMACKeys)
	expect.Refused(t, expect.Err(p.Generate(t.Context(), provider.Spec{Algorithm: "HS256", Bits: 512, Label: "k"})), provider.ErrUnsupported)
	expect.Equal(t, "objects left behind", countKeys(t, p), 0)
}

func TestAnOAEPKeyThatCannotBeTriedIsRemoved(t *testing.T) {
	p, shim := startShim(t)
	shim.Fail("C_Decrypt", p11.CKR_FUNCTION_REJECTED)
	expect.Refused(t, expect.Err(p.Generate(t.Context(), oaep)), provider.ErrUnavailable)
	expect.Equal(t, "objects left behind", countKeys(t, p), 0)
}

func TestAKeyThatCannotBeRemovedIsNamed(t *testing.T) {
	p, shim := startShim(t)
	shim.FailNext("C_FindObjectsInit", p11.CKR_OK)
	shim.Fail("C_FindObjectsInit", p11.CKR_HOST_MEMORY)
	expect.Refused(t, expect.Err(p.Generate(t.Context(), oaep)), provider.ErrUnavailable, `"oaep" is left`)
}

func TestACallerThatHangsUpLosesNoKey(t *testing.T) {
	p, _ := start(t)
	generate(t, p, es256) // It logs in.
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	handle, _ := p.Generate(ctx, provider.Spec{Algorithm: "RS256", Bits: 4096, Label: "slow"})
	generate(t, p, provider.Spec{Algorithm: "RS256", Bits: 4096, Label: "later"})
	expect.Equal(t, "there is a handle for each key", len(expect.Must(p.List(t.Context(), "slow"))) == 1, handle != nil)
}
