//go:build cgo

package pkcs11

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"testing"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/hsmtest"
	"github.com/signet-kms/signet/server/provider"
)

// putPrivate stores the private half of key, with no public object.
func putPrivate(t *testing.T, p *Provider, label string, key *ecdsa.PrivateKey, more ...any) {
	t.Helper()
	inside(t, p, func(s session) error {
		return expect.Err(s.CreateObject(s.handle, name{label, newID()}.template(append(more,
			p11.CKA_CLASS, p11.CKO_PRIVATE_KEY, p11.CKA_KEY_TYPE, p11.CKK_EC, p11.CKA_PRIVATE, true, p11.CKA_SIGN, true,
			p11.CKA_EC_PARAMS, expect.Must(asn1.Marshal(curves["P-256"])), p11.CKA_VALUE, expect.Must(key.Bytes()))...)))
	})
}

func TestAdoptionSaysWhyAKeyCannotServe(t *testing.T) {
	p, _ := start(t)
	key := expect.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	info := expect.Must(x509.MarshalPKIXPublicKey(key.Public()))
	for reason, more := range map[string][]any{
		"CKA_ALWAYS_AUTHENTICATE": {p11.CKA_PUBLIC_KEY_INFO, info, p11.CKA_ALWAYS_AUTHENTICATE, true},
		"CKA_ALLOWED_MECHANISMS":  {p11.CKA_PUBLIC_KEY_INFO, info, p11.CKA_ALLOWED_MECHANISMS, p11.CKM_ECDH1_DERIVE},
		"public key object":       nil,
	} {
		putPrivate(t, p, reason, key, more...)
		expect.Refused(t, expect.Err(p.Adopt(t.Context(), es256, reason)), fault.InvalidKey, reason)
	}
}

func TestAPrivateKeyMayCarryItsPublicKey(t *testing.T) {
	p, _ := start(t)
	ctx, key := t.Context(), expect.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	putPrivate(t, p, "k", key, p11.CKA_PUBLIC_KEY_INFO, expect.Must(x509.MarshalPKIXPublicKey(key.Public())), p11.CKA_ALLOWED_MECHANISMS, p11.CKM_ECDSA)
	opened, err := p.Open(ctx, es256, expect.Must(p.Adopt(ctx, es256, "k")))
	expect.OK(t, err)
	expect.Equal(t, "the same public key", key.PublicKey.Equal(opened.Public()), true)
	expect.Equal(t, "valid", ecdsa.VerifyASN1(&key.PublicKey, secret, expect.Must(opened.(provider.Signer).Sign(ctx, secret))), true)
}

func TestAdoptionOfWhatTheTokenCannotPerform(t *testing.T) {
	p, _ := startShim(t, hsmtest.NoMechanisms)
	inside(t, p, func(s session) error {
		k, _ := kindOf("ES256")
		return s.create(name{"k", newID()}, k, es256)
	})
	expect.Refused(t, expect.Err(p.Adopt(t.Context(), es256, "k")), provider.ErrUnsupported)
}

func TestAdoptionWithAHashThatTheTokenLacks(t *testing.T) {
	p, _ := start(t)
	generate(t, p, oaep)
	expect.Refused(t, expect.Err(p.Adopt(t.Context(), provider.Spec{Algorithm: "RSA-OAEP-256"}, oaep.Label)), provider.ErrUnsupported)
}

func TestAFaultDuringAdoptionIsAnOutage(t *testing.T) {
	p, shim := startShim(t)
	generate(t, p, es256)
	before := shim.Calls("C_GetAttributeValue")
	expect.Must(p.Adopt(t.Context(), es256, "k"))
	for passed := range shim.Calls("C_GetAttributeValue") - before {
		shim.FailNext("C_GetAttributeValue", append(make([]uint, passed), p11.CKR_HOST_MEMORY)...)
		expect.Refused(t, expect.Err(p.Adopt(t.Context(), es256, "k")), provider.ErrUnavailable)
	}
}

func TestAnRSAExponentMayBeInThePublicObjectAlone(t *testing.T) {
	p, _ := startShim(t, hsmtest.BarePrivateRSA)
	expect.Equal(t, "exponent", generate(t, p, oaep).Public().(*rsa.PublicKey).E, 65537)
	inside(t, p, func(s session) error {
		return s.DestroyObject(s.handle, expect.Must(s.findOne(name{Label: oaep.Label}, p11.CKO_PUBLIC_KEY, p11.CKK_RSA)))
	})
	expect.Refused(t, expect.Err(p.Adopt(t.Context(), oaep, oaep.Label)), fault.InvalidKey, "public key object")
}

func TestAdoptionOfATinyRSAKey(t *testing.T) {
	p, _ := start(t)
	inside(t, p, func(s session) error {
		k, _ := kindOf(oaep.Algorithm)
		return s.create(name{"k", newID()}, k, provider.Spec{Bits: 512})
	})
	expect.Refused(t, expect.Err(p.Adopt(t.Context(), oaep, "k")), fault.InvalidKey, "too small")
}
