package jwa_test

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/asn1"
	"math/big"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

var (
	ctx     = context.Background()
	input   = []byte("input")
	digest  = sha256.Sum256(input)
	purpose = jwa.LookupEncryption("A256GCM").Purpose()
)

func errOf(_ any, err error) error { return err }

func TestTable(t *testing.T) {
	for _, a := range jwa.Algorithms() {
		shape := jwa.ShapeOf(NewKey(a.Name, "").Shared())
		wraps := !a.Signs() && a.Name != "dir" && a.Name != "ECDH-ES"
		if jwa.Lookup(a.Name) != a || !a.Takes(shape) || a.Takes(jwa.Shape{}) || a.Wraps() != wraps || (a.Use() == "sig") != a.Signs() {
			t.Errorf("the entry for %s is inconsistent", a.Name)
		}
		if n := a.Iterations(); (n > 0) != (a.KeyType == jwa.Passphrase) || n > jose.DefaultLimits().Iterations {
			t.Errorf("%s writes %d iterations", a.Name, n)
		}
	}
	for _, name := range []string{"", "none", "hs256", "A128GCM"} {
		if jwa.Lookup(name) != nil {
			t.Errorf("%q is an algorithm", name)
		}
	}
	for name, other := range map[string]string{
		"HS256": "RS256", "RS256": "HS256", "ES256": "ES384", "ECDH-ES": "Ed25519", "EdDSA": "ES256", "ML-DSA-44": "ML-DSA-65",
	} {
		if jwa.Lookup(name).Takes(jwa.ShapeOf(NewKey(other, "").Shared())) {
			t.Errorf("%s takes a key for %s", name, other)
		}
	}
}

func TestSignatureLength(t *testing.T) {
	for _, a := range jwa.Algorithms() {
		if !a.Signs() {
			continue
		}
		k := NewKey(a.Name, "")
		good := Must(k.Sign(ctx, input))
		if !a.IsMAC() {
			k.Private = nil // Verifying must not need the provider.
		}
		Refused(t, k.Verify(ctx, input, good), "", "")
		for _, bad := range [][]byte{nil, good[1:], good[:len(good)/2], slices.Concat(good, []byte{0}), slices.Concat([]byte{0}, good), make([]byte, len(good))} {
			Refused(t, k.Verify(ctx, input, bad), fault.SignatureInvalid, "")
		}
	}
}

func TestForeignSignatures(t *testing.T) {
	es, ps := NewKey("ES256", ""), NewKey("PS256", "")
	der := Must(es.SignDigest(ctx, digest[:]))
	if !ecdsa.VerifyASN1(es.Public.(*ecdsa.PublicKey), digest[:], der) {
		t.Error("SignDigest does not give DER")
	}
	Refused(t, es.Verify(ctx, input, der), fault.SignatureInvalid, "DER")
	for salt, reason := range map[int]fault.Reason{32: "", 20: fault.SignatureInvalid, 33: fault.SignatureInvalid, rsa.PSSSaltLengthAuto: fault.SignatureInvalid} {
		signature := Must(rsa.SignPSS(rand.Reader, ps.Material.(*rsa.PrivateKey), crypto.SHA256, digest[:], &rsa.PSSOptions{SaltLength: salt}))
		Refused(t, ps.Verify(ctx, input, signature), reason, "")
	}
}

// canned is a provider's key that always gives the same answer.
type canned []byte

func (c canned) Sign(context.Context, []byte) ([]byte, error) { return c, nil }
func (c canned) MAC(context.Context, []byte) ([]byte, error)  { return c, nil }

func cannedKey(name string, answer []byte) *jwa.Key {
	return &jwa.Key{Algorithm: jwa.Lookup(name), Private: jwa.Held(canned(answer))}
}

// Real signatures seldom have the short R or S that a conversion gets wrong.
func TestECDSAConversion(t *testing.T) {
	Seed()
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.SampledFrom([]string{"ES256", "ES384", "ES512"}).Draw(t, "algorithm")
		width := map[string]int{"ES256": 32, "ES384": 48, "ES512": 66}[name]
		half := rapid.Map(rapid.SliceOfN(rapid.Byte(), 0, width), func(b []byte) *big.Int { return new(big.Int).SetBytes(b) })
		r, s := half.Draw(t, "r"), half.Draw(t, "s")
		der := Must(asn1.Marshal([]*big.Int{r, s}))
		raw := slices.Concat(r.FillBytes(make([]byte, width)), s.FillBytes(make([]byte, width)))
		if got := jwa.ECDSAToDER(raw); !bytes.Equal(got, der) {
			t.Fatalf("got %x, want %x", got, der)
		}
		if got := Must(cannedKey(name, der).Sign(ctx, input)); !bytes.Equal(got, raw) {
			t.Fatalf("got %x, want %x", got, raw)
		}
	})
}

func TestMisbehavingProvider(t *testing.T) {
	Refused(t, cannedKey("HS256", nil).Verify(ctx, input, nil), fault.SignatureInvalid, "")
	if _, err := cannedKey("ES256", make([]byte, 64)).Sign(ctx, input); err == nil {
		t.Error("a signature that is not DER is passed on")
	}
	Refused(t, cannedKey("A128KW", nil).Send(ctx, &jwa.Exchange{}), fault.Unsupported, "cannot perform A128KW")
}

func TestWrongUse(t *testing.T) {
	signing, wrapping := NewKey("RS256", ""), NewKey("RSA-OAEP", "")
	Refused(t, errOf(wrapping.Sign(ctx, input)), fault.NotAllowed, "not a signature")
	Refused(t, wrapping.Verify(ctx, input, nil), fault.NotAllowed, "not a signature")
	Refused(t, signing.Send(ctx, &jwa.Exchange{}), fault.NotAllowed, "not a key-management")
	Refused(t, errOf(signing.Receive(ctx, &jwa.Exchange{})), fault.NotAllowed, "not a key-management")
	signing.Private, wrapping.Private = nil, nil
	x := &jwa.Exchange{Purpose: purpose, Key: digest[:]}
	Refused(t, wrapping.Send(ctx, x), "", "")
	Refused(t, errOf(wrapping.Receive(ctx, x)), fault.NotAllowed, "no private half")
	Refused(t, errOf(signing.Sign(ctx, input)), fault.NotAllowed, "no private half")
}

// A bad encrypted key must give a fresh random key, not an error or a constant
// that a sender could encrypt under (RFC 7516 §11.5).
func TestReceiveHidesFailure(t *testing.T) {
	for _, a := range jwa.Algorithms() {
		if !a.Wraps() {
			continue
		}
		k := NewKey(a.Name, "")
		for _, size := range []int{purpose.Size, 16} { // a damaged key, and a sound one of the wrong size
			x := &jwa.Exchange{Purpose: purpose, Key: digest[:size], Header: jose.Header{Protected: Object(`{"p2c":1}`)}}
			Must(0, k.Send(ctx, x))
			x.Header.Protected = x.Params
			if size == purpose.Size {
				x.Encrypted[len(x.Encrypted)-1] ^= 1
			}
			first, second := Must(k.Receive(ctx, x)), Must(k.Receive(ctx, x))
			if len(first) != purpose.Size || bytes.Equal(first, second) {
				t.Errorf("%s gives %x, then %x", a.Name, first, second)
			}
		}
	}
}

func TestPBES2Default(t *testing.T) {
	k := NewKey("PBES2-HS512+A256KW", "")
	x := &jwa.Exchange{Purpose: purpose, Key: digest[:]}
	Must(0, k.Send(ctx, x))
	if n := Must(jwa.IterationCount(jose.Header{Protected: x.Params})); n != k.Algorithm.Iterations() || len(Must(x.Params.Decode("p2s"))) != 16 {
		t.Errorf("the parameters are %s", x.Params.JSON())
	}
}
