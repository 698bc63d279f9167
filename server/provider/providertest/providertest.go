// Package providertest checks a key provider against the contract of package
// provider. A provider's own tests call [Run]:
//
//	func TestContract(t *testing.T) {
//		providertest.Run(t, myProvider, specsThatItServes...)
//	}
//
// Its checks compare a provider with independent implementations, so a provider
// cannot pass by agreeing only with itself.
package providertest

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/server/provider"
)

// Specs returns a spec for every primitive, on every curve that it has.
func Specs() []provider.Spec {
	var specs []provider.Spec
	add := func(curve string, bits int, algorithms ...string) {
		for _, a := range algorithms {
			specs = append(specs, provider.Spec{Algorithm: a, Curve: curve, Bits: bits})
		}
	}
	add("", 128, "A128KW", "A128GCM")
	add("", 192, "A192KW", "A192GCM")
	add("", 256, "A256KW", "A256GCM", "HS256", "A128CBC-HS256")
	add("", 384, "HS384", "A192CBC-HS384")
	add("", 512, "HS512", "A256CBC-HS512")
	add("", 256, "PBES2-HS256+A128KW", "PBES2-HS384+A192KW", "PBES2-HS512+A256KW")
	add("", 2048, "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "RSA-OAEP", "RSA-OAEP-256", "RSA1_5")
	add("P-256", 0, "ES256", "ECDH-ES")
	add("P-384", 0, "ES384", "ECDH-ES")
	add("P-521", 0, "ES512", "ECDH-ES")
	add("Ed25519", 0, "Ed25519")
	add("X25519", 0, "ECDH-ES")
	add("", 0, "ML-DSA-44", "ML-DSA-65", "ML-DSA-87")
	return specs
}

// Run checks that p serves specs as the contract says, and that it refuses the
// other algorithms and curves of [Specs].
//
// It generates two keys for each spec, and imports up to two more if p is a
// [provider.Importer], which may decline with [provider.ErrUnsupported]. Each
// key has a label of its own and is destroyed when its test ends.
func Run(t *testing.T, p provider.Provider, specs ...provider.Spec) {
	t.Helper()
	if len(specs) == 0 {
		t.Fatal("providertest: no specs to check")
	}
	t.Run("unsupported", func(t *testing.T) { checkUnsupported(t, p, specs) })
	for _, spec := range specs {
		t.Run(strings.TrimSpace(spec.Algorithm+" "+spec.Curve), func(t *testing.T) {
			s := generate(t, p, spec)
			for _, c := range checks {
				t.Run(c.name, func(t *testing.T) { c.run(t, s) })
			}
		})
	}
}

// impossible lists specs that no provider can serve.
var impossible = []provider.Spec{
	{},
	{Algorithm: "none"},
	{Algorithm: "hs256", Bits: 256},
	{Algorithm: "dir", Bits: 256}, // a JOSE algorithm, but not a primitive
	{Algorithm: "HS256"},
	{Algorithm: "HS256", Bits: -8},
	{Algorithm: "RS256"},
	{Algorithm: "A128KW", Bits: 256},
	{Algorithm: "A128GCM", Bits: 256},
	{Algorithm: "ES256", Curve: "P-384"},
	{Algorithm: "ES256", Curve: "secp256k1"},
	{Algorithm: "Ed25519", Curve: "X25519"},
	{Algorithm: "ECDH-ES", Curve: "Ed25519"},
}

func checkUnsupported(t testing.TB, p provider.Provider, claimed []provider.Spec) {
	unclaimed := slices.DeleteFunc(Specs(), func(s provider.Spec) bool {
		return slices.ContainsFunc(claimed, func(c provider.Spec) bool { return c.Algorithm == s.Algorithm && c.Curve == s.Curve })
	})
	for _, spec := range slices.Concat(unclaimed, impossible) {
		handle, err := p.Generate(t.Context(), labelled(spec))
		if err == nil {
			destroyLater(t, p, handle)
		}
		if !errors.Is(err, provider.ErrUnsupported) {
			t.Errorf("Generate(%+v) = %v, want ErrUnsupported", spec, err)
		}
	}
}

// A subject is one key under test.
type subject struct {
	provider provider.Provider
	spec     provider.Spec
	handle   provider.Handle
	key      provider.Key
	secret   []byte // a symmetric key's material, if the suite knows it
}

func labelled(spec provider.Spec) provider.Spec {
	spec.Label = "providertest-" + rand.Text()
	return spec
}

func generate(t testing.TB, p provider.Provider, spec provider.Spec) subject {
	t.Helper()
	s := subject{provider: p, spec: labelled(spec)}
	var err error
	if s.handle, err = p.Generate(t.Context(), s.spec); err != nil {
		t.Fatalf("Generate: %v", err)
	}
	destroyLater(t, p, s.handle)
	s.key = s.open(t)
	return s
}

func (s subject) open(t testing.TB) provider.Key {
	t.Helper()
	// The key must outlive both the context and the handle that opened it.
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	handle := slices.Clone(s.handle)
	key, err := s.provider.Open(ctx, s.spec, handle)
	if err != nil {
		t.Fatalf("Open: %v", err)
	}
	if !slices.Equal(handle, s.handle) {
		t.Errorf("Open changed its handle")
	}
	clear(handle)
	return key
}

func destroyLater(t testing.TB, p provider.Provider, handle provider.Handle) {
	t.Cleanup(func() {
		if err := p.Destroy(context.WithoutCancel(t.Context()), handle); err != nil {
			t.Errorf("Destroy: %v", err)
		}
	})
}

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // It never fails.
	return b
}

// must unwraps a result from the standard library that only a bug in this
// package could make fail.
func must[T any](v T, err error) T {
	if err != nil {
		panic("providertest: " + err.Error())
	}
	return v
}
