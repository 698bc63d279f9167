package keyfile

import (
	"bytes"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/josetest"
)

const passphrase = "correct horse"

func options() Options {
	return Options{Passphrase: []byte(passphrase), Limits: jose.DefaultLimits(), MaxSize: 1 << 20}
}

// file returns the named fixtures, one after another.
func file(names ...string) (text string) {
	for _, name := range names {
		text += string(expect.Must(os.ReadFile(filepath.Join("testdata", name))))
	}
	return text
}

func derOf(name string) []byte {
	block, _ := pem.Decode([]byte(file(name)))
	return block.Bytes
}

func one(t testing.TB, data string, o Options) jwk.Key {
	t.Helper()
	entries, err := read(t.Context(), []byte(data), o)
	expect.OK(t, err)
	expect.Equal(t, "entries", len(entries), 1)
	expect.OK(t, entries[0].Err)
	return entries[0].Key
}

func objectOf(t testing.TB, names ...string) jose.Object {
	return expect.Must(one(t, file(names...), options()).Object())
}

func same(t *testing.T, got jwk.Key, want jose.Object) {
	t.Helper()
	expect.Equal(t, "key", string(expect.Must(got.Object()).JSON()), string(want.JSON()))
}

func replacing(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }

// saved are the ways in which any text is saved, and pasted those of PEM alone.
var (
	saved = map[string]func(string) string{
		"clean": replacing(),
		"CRLF":  replacing("\n", "\r\n"),
		"BOM":   func(s string) string { return "\ufeff" + s },
		"UTF-16": func(s string) string {
			return expect.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s + "\r\n"))
		},
		"indented":    func(s string) string { return "  " + strings.ReplaceAll(s, "\n", "\n  ") },
		"quoted":      func(s string) string { return "'" + strings.TrimSpace(s) + "'" },
		"JSON string": func(s string) string { return string(jose.String(strings.TrimSpace(s))) },
		"base64":      func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) },
	}
	pasted = map[string]func(string) string{
		"literal n":     replacing("\n", `\n`),
		"escaped twice": replacing("\n", `\\r\\n`),
		"spaces":        replacing("\n", " "),
		"joined":        replacing("\n", ""),
		"no-break":      replacing(" ", "\u00a0"),
		"text before":   func(s string) string { return "Bag Attributes\n  friendlyName: a\n" + s },
		"env":           func(s string) string { return `KEY="` + strings.ReplaceAll(s, "\n", `\n`) + `"` },
		"JSON value": func(s string) string {
			return `{"private_key":` + replacing("/", `\/`, "+", `\u002B`)(string(jose.String(s))) + `}`
		},
	}
)

func TestForms(t *testing.T) {
	for clean, names := range map[string][]string{
		"rsa.pem": {"rsa.pem", "rsa-pkcs1.pem", "rsa-aes.pem", "rsa.ssh"},
		"ec.pem": {
			"ec.pem", "ec-sec1.pem", "ec-parameters.pem", "ec-text.pem", "ec-des.pem", "ec-pbkdf2.pem", "ec-scrypt.pem",
			"ec-pbe.pem", "ec.ssh", "ec-bcrypt.ssh",
		},
		"rsa-public.pem": {"rsa-public.pem", "rsa-pkcs1-public.pem", "rsa.pub"},
		"ec-public.pem":  {"ec-public.pem", "ec.pub"},
		"ec.crt":         {"ec.crt"},
		"ed25519.pem":    {"ed25519.pem"},
		"x25519.pem":     {"x25519.pem"},
	} {
		want := objectOf(t, clean)
		for _, name := range names {
			text := file(name)
			for i, manglings := range []map[string]func(string) string{saved, pasted} {
				if i == 1 && strings.HasSuffix(name, ".pub") {
					continue
				}
				for how, mangle := range manglings {
					t.Run(name+"/"+how, func(t *testing.T) { same(t, one(t, mangle(text), options()), want) })
				}
			}
			if block, rest := pem.Decode([]byte(text)); block != nil && len(block.Headers)+len(rest) == 0 {
				t.Run(name+"/DER", func(t *testing.T) { same(t, one(t, string(block.Bytes), options()), want) })
			}
		}
	}
}

func TestHalvesOfOpenSSLAgree(t *testing.T) {
	for private, public := range map[string]string{
		"rsa.pem": "rsa-public.pem", "ec.pem": "ec-public.pem", "ed25519.pem": "ed25519-public.pem",
		"x25519.pem": "x25519-public.pem", "other.ssh": "other.pub",
	} {
		k := one(t, file(private), options())
		expect.Equal(t, private+" is private", k.Private != nil, true)
		same(t, jwk.Key{Public: k.Public}, objectOf(t, public))
	}
	same(t, one(t, file("ec-public.pem", "ec.pem"), options()), objectOf(t, "ec.pem"))
}

func TestMLDSA(t *testing.T) {
	seed := bytes.Repeat([]byte{7}, 32)
	public, private := jwk.Scheme("ML-DSA-44").DeriveKey(seed)
	same(t, one(t, string(expect.Must(jwk.PEM(public))), options()), expect.Must(jwk.Key{Public: public}.Object()))
	algorithm := pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 3, 17}}
	for _, key := range [][]byte{append([]byte{0x80, 32}, seed...), marshal([][]byte{seed, expect.Must(private.MarshalBinary())})} {
		der := marshal(privateKeyInfo{Algorithm: algorithm, Key: key})
		same(t, one(t, string(der), options()), expect.Must(jwk.Key{Public: public, Private: private}.Object()))
	}
}

func TestChains(t *testing.T) {
	want := objectOf(t, "ec.pem", "ec.crt", "issuer.crt", "root.crt")
	var names []string
	for _, c := range one(t, file("root.crt", "ec.crt", "issuer.crt"), options()).Chain {
		names = append(names, c.Subject.CommonName)
	}
	expect.Equal(t, "chain", strings.Join(names, " "), "ec issuer root")
	same(t, one(t, file("root.crt", "issuer.crt", "ec.crt", "ec.crt", "ec.pem"), options()), want)

	backwards := expect.Must(want.Strings("x5c"))
	slices.Reverse(backwards)
	same(t, one(t, string(want.With("x5c", jose.Array(backwards, jose.String)).JSON()), options()), want)

	none := options()
	none.Passphrase = nil
	same(t, one(t, file("ec.p12"), options()), want)
	same(t, one(t, file("ec-empty.p12"), none), want)
	same(t, one(t, file("ec-legacy-empty.p12"), none), want)
	same(t, one(t, file("ec-legacy-absent.p12"), none), want)
	same(t, one(t, file("ec-alone.p12"), options()), objectOf(t, "ec.pem"))
	same(t, one(t, file("rsa-legacy.p12"), options()), objectOf(t, "rsa.pem", "rsa.crt", "issuer.crt", "root.crt"))
}

func TestJWK(t *testing.T) {
	want := objectOf(t, "rsa.pem")
	n := expect.Must(want.Decode("n"))
	for name, o := range map[string]jose.Object{
		"clean":           want,
		"standard base64": want.With("n", jose.String(base64.StdEncoding.EncodeToString(n))),
		"leading zero":    want.With("n", jose.Bytes(append([]byte{0}, n...))),
		"no primes":       want.Without("p", "q", "dp", "dq", "qi"),
	} {
		for how, mangle := range saved {
			t.Run(name+"/"+how, func(t *testing.T) { same(t, one(t, mangle(string(o.JSON())), options()), want) })
		}
	}
}

func TestSeveralKeys(t *testing.T) {
	ed448 := jose.Object{{Name: "kty", Value: jose.String("OKP")}, {Name: "crv", Value: jose.String("Ed448")}}
	for _, data := range []string{
		string(jwk.Set([]jose.Object{objectOf(t, "rsa.pem"), ed448, objectOf(t, "ec.pem")})),
		file("rsa.pem", "ed448.pem", "ec.pem"),
		"# keys\n" + `command="a b" ` + file("rsa.pub") + "@revoked host " + file("other.pub") + "\n" + file("ec.pub"),
	} {
		entries := expect.Must(Read(t.Context(), []byte(data), options()))
		expect.Equal(t, "entries", len(entries), 3)
		expect.Fails(t, entries[1].Err)
		same(t, jwk.Key{Public: entries[0].Public}, objectOf(t, "rsa.pub"))
		same(t, jwk.Key{Public: entries[2].Public}, objectOf(t, "ec.pub"))
	}
}

func encrypted(t testing.TB, plaintext []byte) *jwe.Message {
	a := jwa.Lookup("PBES2-HS256+A128KW")
	header := expect.Must(jose.ParseObject("", []byte(`{"alg":"`+a.Name+`","enc":"A128GCM","p2c":1000}`), 1))
	key := &jwa.Key{Algorithm: a, Private: jwa.Held(jwa.NewPBKDF2(a, []byte(passphrase)))}
	return expect.Must(jwe.Encrypt(t.Context(), plaintext, jwe.Options{Header: jose.Header{Protected: header}}, jwe.Addressee{Key: key}))
}

func TestEncryptedJWK(t *testing.T) {
	want := objectOf(t, "ec.pem")
	for _, plaintext := range [][]byte{want.JSON(), jwk.Set([]jose.Object{want})} {
		m := encrypted(t, plaintext)
		for _, serialize := range []func() ([]byte, error){m.Compact, m.Flattened, m.General} {
			for _, mangle := range saved {
				same(t, one(t, mangle(string(expect.Must(serialize()))+"\n"), options()), want)
			}
		}
	}
}

func TestJWK17(t *testing.T) {
	c := josetest.Draft("jwk-17/C")
	o := options()
	o.Passphrase = []byte(c.Passphrase)
	refused(t, c.Object, o, fault.WrongPassphrase, "wrong passphrase")
	o.JWK17 = true
	expect.Equal(t, "kid", one(t, c.Object+"\r\n", o).ID, "juliet@capulet.lit")
}

func TestSecrets(t *testing.T) {
	for _, c := range []struct{ encoding, data, want string }{
		{"raw", "\xff\xfe a\n", "\xff\xfe a\n"},
		{"raw", "{not a key}", "{not a key}"},
		{"text", "\ufeff a.b.c.d.e \r\n", " a.b.c.d.e "},
		{"text", saved["UTF-16"]("é"), "é"},
		{"hex", "0xFB:ff\n", "\xfb\xff"},
		{"base64", "+/8=\n", "\xfb\xff"},
		{"base64", "-_8", "\xfb\xff"},
	} {
		o := options()
		o.Encoding = c.encoding
		expect.Equal(t, c.encoding, hex.EncodeToString(one(t, c.data, o).Private.([]byte)), hex.EncodeToString([]byte(c.want)))
	}
}

func FuzzRead(f *testing.F) {
	for _, path := range expect.Must(filepath.Glob("testdata/*.*")) {
		data := expect.Must(os.ReadFile(path))
		f.Add(data, uint8(0))
		if block, _ := pem.Decode(data); block != nil {
			f.Add(block.Bytes, uint8(0))
		}
	}
	key := objectOf(f, "ec.pem", "ec.crt")
	f.Add(jwk.Set([]jose.Object{key}), uint8(0))
	f.Add(expect.Must(encrypted(f, key.JSON()).General()), uint8(0))
	f.Add([]byte("00ff"), uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, mode uint8) {
		o := options()
		o.Limits.Iterations = 10_000
		o.Encoding = []string{"", "raw", "text", "hex", "base64", "", "", ""}[mode%8]
		// read lacks the guard that would hide a panic.
		entries, err := read(t.Context(), data, o)
		if (err == nil) == (len(entries) == 0) || err != nil && fault.ReasonOf(err) == "" {
			t.Fatalf("%d entries and the error %v", len(entries), err)
		}
		for _, e := range entries {
			if e.Err == nil {
				expect.OK(t, expect.Err(jwk.Parse(expect.Must(jwk.Key{Public: e.Public, Private: e.Private}.Object()))))
			} else if fault.ReasonOf(e.Err) == "" {
				t.Fatalf("not a refusal: %v", e.Err)
			}
		}
	})
}
