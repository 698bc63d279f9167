package jwk_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"math/big"
	"slices"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// kinds has a key of every type and curve.
func kinds() []Key {
	keys := []Key{NewKey("ECDH-ES", "X25519")}
	for _, name := range []string{"HS256", "RS256", "ES256", "ES384", "ES512", "Ed25519", "ML-DSA-44", "ML-DSA-65", "ML-DSA-87"} {
		keys = append(keys, NewKey(name, ""))
	}
	return keys
}

func object(private crypto.PrivateKey) jose.Object {
	return Must(jwk.Key{Private: private, Public: jwk.PublicOf(private)}.Object())
}

func fresh(algorithm, variant string) jose.Object {
	return object(OtherKey(algorithm, variant).Material)
}

func TestTolerated(t *testing.T) {
	private := NewKey("RS256", "").Material.(*rsa.PrivateKey)
	// Recovered primes come larger first.
	primes := slices.SortedFunc(slices.Values(private.Primes), func(a, b *big.Int) int { return b.Cmp(a) })
	r := object(&rsa.PrivateKey{PublicKey: private.PublicKey, D: private.D, Primes: primes})
	ec := object(Must(ecdsa.ParseRawPrivateKey(elliptic.P256(), big.NewInt(379).FillBytes(make([]byte, 32))))) // x starts with a zero byte
	x := Must(ec.Decode("x"))
	std := func(b []byte) jose.Value { return jose.String(base64.StdEncoding.EncodeToString(b)) }
	for name, tc := range map[string]struct {
		in, want jose.Object
		strict   bool // whether ParsePublic takes it too
	}{
		"standard base64":  {r.With("n", std(private.N.Bytes())), r, false},
		"leading zero":     {r.With("n", jose.Bytes(append([]byte{0}, private.N.Bytes()...))), r, true},
		"only n, e and d":  {r.Without("p", "q", "dp", "dq", "qi"), r, true},
		"wrong CRT member": {r.With("dp", r.Get("dq")), r, true},
		"short coordinate": {ec.With("x", jose.Bytes(x[1:])), ec, false},
		"long coordinate":  {ec.With("x", jose.Bytes(append([]byte{0}, x...))), ec, false},
		"short scalar":     {ec.With("d", jose.Bytes([]byte{1, 123})), ec, true},
		"unknown member":   {ec.With("ext", jose.Value("true")), ec, true},
	} {
		k, err := jwk.Parse(tc.in)
		if err != nil || !bytes.Equal(Must(k.Object()).JSON(), tc.want.JSON()) {
			t.Errorf("%s: not the same key (error: %v)", name, err)
		}
		if _, err := jwk.ParsePublic(tc.in); (err == nil) != tc.strict {
			t.Errorf("%s: ParsePublic = %v", name, err)
		}
	}
}

// Tools differ in whether they reduce d modulo φ(n) or λ(n).
func TestPrimesAreRecovered(t *testing.T) {
	one := big.NewInt(1)
	for range 20 {
		k := Must(rsa.GenerateKey(rand.Reader, 1024)) // Small keys keep the test quick.
		p, q := new(big.Int).Sub(k.Primes[0], one), new(big.Int).Sub(k.Primes[1], one)
		phi := new(big.Int).Mul(p, q)
		for _, order := range []*big.Int{phi, new(big.Int).Quo(phi, new(big.Int).GCD(nil, nil, p, q))} {
			d := new(big.Int).ModInverse(big.NewInt(int64(k.E)), order)
			got, err := jwk.Parse(Must(jwk.PublicMembers(k.Public())).With("d", jose.Bytes(d.Bytes())))
			if err != nil || !k.PublicKey.Equal(jwk.PublicOf(got.Private)) {
				t.Fatalf("n = %x, d = %x: %v", k.N, d, err)
			}
		}
	}
}

type refusal struct {
	key    jose.Object
	reason fault.Reason
	cause  string
}

func refusals() []refusal {
	r, ec, ed, x, ml := object(NewKey("RS256", "").Material), fresh("ES256", ""), fresh("Ed25519", ""), fresh("ECDH-ES", "X25519"), fresh("ML-DSA-44", "")
	set := func(o jose.Object, members string) jose.Object { return o.Merge(Object(members)) }
	return []refusal{
		{Object(`{"KTY":"oct","k":"AA"}`), fault.InvalidKey, `no "kty"`},
		{Object(`{"kty":1}`), fault.InvalidKey, "string"},
		{Object(`{"kty":"rsa"}`), fault.Unsupported, "rsa"},
		{Object(`{"kty":"oct","k":""}`), fault.InvalidKey, `lacks the member "k"`},
		{Object(`{"kty":"oct","k":"!"}`), fault.InvalidKey, "base64url"},
		{Object(`{"kty":"oct","k":"=="}`), fault.InvalidKey, `"k"`},
		{set(ec, `{"kid":1}`), fault.InvalidKey, "kid"},
		{set(ec, `{"key_ops":"sign"}`), fault.InvalidKey, "array"},
		{set(ec, `{"crv":"secp256k1"}`), fault.Unsupported, "secp256k1"},
		{set(ec, `{"d":"AA"}`), fault.InvalidKey, "does not match"},
		{ec.Without("y"), fault.InvalidKey, `"y"`},
		{ec.With("y", ec.Get("x")), fault.InvalidKey, "not on the curve"},
		{ec.With("x", r.Get("n")), fault.InvalidKey, "32 bytes"},
		{ec.With("d", fresh("ES256", "").Get("d")), fault.InvalidKey, "does not match"},
		{set(ed, `{"crv":"Ed448"}`), fault.Unsupported, "Ed448"},
		{set(ed, `{"x":"AA"}`), fault.InvalidKey, "32 bytes"},
		{set(ed, `{"d":"AA"}`), fault.InvalidKey, "32 bytes"},
		{ed.With("d", x.Get("d")), fault.InvalidKey, "does not match"},
		{x.With("d", ed.Get("d")), fault.InvalidKey, "does not match"},
		{ml.With("priv", ed.Get("d")), fault.InvalidKey, "does not match"},
		{set(ml, `{"alg":"ML-DSA-65"}`), fault.InvalidKey, "1952 bytes"},
		{ml.Without("alg"), fault.Unsupported, "AKP"},
		{set(r, `{"n":"Ag"}`), fault.InvalidKey, "even"},
		{set(r, `{"e":"AQ"}`), fault.InvalidKey, "exponent"},
		{set(r, `{"e":"BA"}`), fault.InvalidKey, "exponent"},
		{set(r, `{"e":"AQAAAAE"}`), fault.InvalidKey, "exponent"},
		{set(r, `{"oth":[]}`), fault.Unsupported, "two primes"},
		{set(r, `{"p":"AA"}`), fault.InvalidKey, "does not match"},
		{set(r, `{"p":"AQ"}`).With("q", r.Get("n")), fault.InvalidKey, "does not match"},
		{set(r, `{"d":"AA"}`).Without("p"), fault.InvalidKey, "does not match"},
		{r.With("d", r.Get("dp")), fault.InvalidKey, "does not match"},
		{r.With("d", r.Get("dp")).Without("p", "q"), fault.InvalidKey, "does not match"},
		{r.With("n", jose.Bytes(bytes.Repeat([]byte{1}, 2049))), fault.LimitExceeded, "16384"},
	}
}

func TestRefusals(t *testing.T) {
	for _, tc := range refusals() {
		k, err := jwk.Parse(tc.key)
		Refused(t, err, tc.reason, tc.cause)
		if k.Private != nil || k.Public != nil {
			t.Errorf("a key comes with the refusal %v", err)
		}
	}
	for _, public := range []any{nil, "key", Must(ecdsa.GenerateKey(elliptic.P224(), rand.Reader)).Public()} {
		_, err := jwk.Thumbprint(public)
		Refused(t, err, fault.Unsupported, "")
	}
}

func TestChain(t *testing.T) {
	k, template := NewKey("ES256", ""), &x509.Certificate{SerialNumber: big.NewInt(1)}
	leaf := Must(x509.ParseCertificate(Must(x509.CreateCertificate(rand.Reader, template, template, k.Public, k.Material))))
	o, sum := Must(jwk.Key{Public: k.Public, Chain: []*x509.Certificate{leaf}}.Object()), sha256.Sum256(leaf.Raw)
	if got := Must(jwk.Parse(o)); len(got.Chain) != 1 || !got.Chain[0].Equal(leaf) || Must(o.Text("x5t#S256")) != B64(sum[:]) ||
		Must(o.Strings("x5c"))[0] != base64.StdEncoding.EncodeToString(leaf.Raw) {
		t.Errorf("the chain is lost in %s", o.JSON())
	}
	for _, name := range []string{"ES256", "HS256"} {
		_, err := jwk.Parse(fresh(name, "").With("x5c", o.Get("x5c")))
		Refused(t, err, fault.InvalidKey, "another key")
	}
}

func TestSet(t *testing.T) {
	text := jwk.Set([]jose.Object{Object(`{"kty":"OKP","crv":"Ed448","kid":"odd"}`), fresh("ES256", "")})
	entries := Must(jwk.ParseSet(Object(string(text)), 8))
	if len(entries) != 2 || entries[0].ID != "odd" || entries[1].Err != nil || entries[1].Private == nil {
		t.Fatalf("got %+v", entries)
	}
	Refused(t, entries[0].Err, fault.Unsupported, "Ed448")
	Refused(t, Must(jwk.ParseSet(Object(`{"keys":[1]}`), 8))[0].Err, fault.Malformed, "not a JSON object")
	for text, reason := range map[string]fault.Reason{
		`{"Keys":[]}`: fault.Malformed, `{"keys":{}}`: fault.Malformed, string(jwk.Set(make([]jose.Object, 10_001))): fault.LimitExceeded,
	} {
		_, err := jwk.ParseSet(Object(text), 8)
		Refused(t, err, reason, "keys")
	}
}

func FuzzParse(f *testing.F) {
	for _, k := range kinds() {
		f.Add([]byte(object(k.Material).JSON()))
	}
	for _, tc := range refusals() {
		f.Add([]byte(tc.key.JSON()))
	}
	f.Add([]byte(`{"kty":"RSA","n":"DKE","e":"EQ","d":"AZ0"}`)) // small enough for a mutation to stay consistent
	f.Add(jwk.Set([]jose.Object{fresh("HS256", ""), nil}))
	f.Fuzz(func(t *testing.T, data []byte) {
		o, err := jose.ParseObject("JWK", data, 8)
		if err != nil {
			return
		}
		_, err = jwk.ParsePublic(o)
		HasReason(t, err)
		entries, err := jwk.ParseSet(o, 8)
		HasReason(t, err)
		k, err := jwk.Parse(o)
		for _, e := range append(entries, jwk.Entry{Key: k, Err: err}) {
			HasReason(t, e.Err)
			if e.Err != nil {
				continue
			}
			// What is accepted has a canonical form, which reads back as itself.
			canonical := Must(e.Object())
			if again := Must(Must(jwk.Parse(canonical)).Object()); !bytes.Equal(again.JSON(), canonical.JSON()) {
				t.Fatalf("%s is written again as %s", canonical.JSON(), again.JSON())
			}
		}
	})
}
