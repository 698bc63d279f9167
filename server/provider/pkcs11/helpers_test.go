//go:build cgo

package pkcs11

import (
	"bytes"
	"testing"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/hsmtest"
	"github.com/signet-kms/signet/server/provider"
)

var (
	hs256   = provider.Spec{Algorithm: "HS256", Bits: 256, Label: "mac"}
	oaep    = provider.Spec{Algorithm: "RSA-OAEP", Bits: 2048, Label: "oaep"}
	a256kw  = provider.Spec{Algorithm: "A256KW", Bits: 256, Label: "wrap"}
	edwards = provider.Spec{Algorithm: "Ed25519", Curve: "Ed25519", Label: "edwards"}

	secret = bytes.Repeat([]byte("s"), 32)
)

func startModule(t *testing.T, module, pinFile string) *Provider {
	p := expect.Must(New(Config{Module: module, TokenLabel: hsmtest.Label, PINFile: pinFile, Sessions: 3}))
	t.Cleanup(func() { expect.OK(t, p.Close()) })
	return p
}

// startShim starts a provider on SoftHSM behind a shim. It has not logged in.
func startShim(t *testing.T, quirks ...hsmtest.Quirk) (*Provider, *hsmtest.Shim) {
	token := hsmtest.New(t)
	t.Setenv("SOFTHSM2_CONF", token.Config)
	shim := hsmtest.NewShim(t, token.Module)
	shim.Imitate(quirks...)
	return startModule(t, shim.Module, token.PINFile), shim
}

func generate(t *testing.T, p *Provider, spec provider.Spec) provider.Key {
	t.Helper()
	handle, err := p.Generate(t.Context(), spec)
	expect.OK(t, err)
	key, err := p.Open(t.Context(), spec, handle)
	expect.OK(t, err)
	return key
}

func countKeys(t *testing.T, p *Provider) (count int) {
	t.Helper()
	for _, class := range []int{p11.CKO_PUBLIC_KEY, p11.CKO_PRIVATE_KEY, p11.CKO_SECRET_KEY} {
		inside(t, p, func(s session) error {
			found, err := s.search(attributes(p11.CKA_CLASS, class))
			count += len(found)
			return err
		})
	}
	return count
}

func altered(ciphertext []byte) []byte {
	ciphertext = bytes.Clone(ciphertext)
	ciphertext[len(ciphertext)-1] ^= 1
	return ciphertext
}
