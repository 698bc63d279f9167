package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"math/big"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestImplausibleMembers(t *testing.T) {
	rsa, secret := objectOf(t, "rsa-public.pem"), jose.Object{{Name: "kty", Value: jose.String("oct")}}
	n := new(big.Int).SetBytes(expect.Must(rsa.Decode("n")))
	prime := expect.Must(rand.Prime(rand.Reader, 512))
	for _, c := range []struct {
		key   jose.Object
		cause string
	}{
		{secret.With("k", jose.String(file("ec-public.pem"))), "is a PEM block"},
		{secret.With("k", jose.Bytes([]byte(file("ec-public.pem")))), "holds a key file"},
		{secret.With("k", jose.Bytes(derOf("ec-public.pem"))), "holds a key file"},
		{secret.With("k", jose.String("REPLACE_WITH_A_LONG_SECRET_OF_AT_LEAST_32_BYTES")), "placeholder"},
		{secret.With("k", jose.Bytes([]byte("your-256-bit-secret"))), "placeholder"},
		{secret.With("k", jose.String(n.Text(16)[:64])), "hex or decimal"},
		{rsa.With("n", jose.String(n.Text(16))), "hex or decimal"},
		{rsa.With("n", jose.String(n.Text(10))), "hex or decimal"},
		{rsa.With("e", jose.String("65537")), "hex or decimal"},
		{rsa.With("e", jose.String("AQ")), "between 3 and"},
		{rsa.With("e", jose.Bytes(n.Bytes())), "between 3 and"},
		{rsa.With("n", jose.Bytes([]byte(n.Text(10)))), "is text"},
		{rsa.With("n", jose.Bytes(derOf("rsa-public.pem"))), "whole key"},
		{rsa.With("n", jose.Bytes(prime.Bytes())), "is prime"},
		{rsa.With("n", jose.Bytes(new(big.Int).Mul(prime, prime).Bytes())), "is a square"},
		{rsa.With("n", jose.Bytes(new(big.Int).Mul(n, big.NewInt(751)).Bytes())), "small factor"},
		{objectOf(t, "ed25519-public.pem").With("x", jose.Bytes(make([]byte, 32))), "not a usable point"},
		{objectOf(t, "ed25519-public.pem").With("x", jose.Bytes(append([]byte{2}, make([]byte, 31)...))), "not a usable point"},
	} {
		refused(t, string(c.key.JSON()), options(), fault.InvalidKey, c.cause)
	}
	zeros := one(t, string(secret.With("k", jose.Bytes(make([]byte, 32))).JSON()), options())
	expect.Contains(t, strings.Join(zeros.Ignored, ""), "one byte repeated")
	exported := encrypted(t, secret.With("k", jose.Bytes([]byte("your-256-bit-secret"))).JSON())
	one(t, string(expect.Must(exported.Compact())), options())
	for i := range 200 {
		public := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, 32)).Public()
		expect.Equal(t, "on the curve", isEdwardsPoint(public.(ed25519.PublicKey)), true)
	}
}

func TestBareEd25519(t *testing.T) {
	k := one(t, file("ed25519.pem"), options())
	private := k.Private.(ed25519.PrivateKey)
	seed, public := options(), options()
	seed.Encoding, public.Encoding = Ed25519Seed, Ed25519Public
	for _, encode := range []func([]byte) string{hex.EncodeToString, base64.StdEncoding.EncodeToString} {
		for _, text := range []string{encode(private), encode(private.Seed()), `{"data":{"keys":{"1":"` + encode(private) + `"}}}`} {
			same(t, one(t, text+"\n", seed), objectOf(t, "ed25519.pem"))
			refused(t, text, options(), fault.Malformed, Ed25519Seed)
		}
		listing := `{"keys":{"1":{"public_key":"` + encode(private[32:]) + `"}}}`
		expect.Equal(t, "public key", jwk.Equal(one(t, listing, public).Public, k.Public), true)
		refused(t, listing, seed, fault.InvalidKey, "holds public keys")
		refused(t, encode(private), public, fault.InvalidKey, "64 are a private key")
		refused(t, encode(bytes.Repeat(private.Seed(), 2)), seed, fault.InvalidKey, "does not match")
		refused(t, encode(private[:20]), seed, fault.Malformed, "32 bytes")
	}
}

func TestForeignFormsAreNamed(t *testing.T) {
	block := func(blockType string) string { return strings.ReplaceAll(file("ec.pem"), "PRIVATE KEY", blockType) }
	retyped := func(oid ...int) string {
		return string(edited(derOf("rsa.pem"), func(k *privateKeyInfo) { k.Algorithm.Algorithm = oid }))
	}
	pbes1 := edited(derOf("ec-pbe.pem"), func(k *encryptedKeyInfo) { k.Algorithm.Algorithm = []int{1, 2, 840, 113549, 1, 5, 3} })
	for data, want := range map[string]string{
		"\xfe\xed\xfe\xed\x00\x00\x00\x02":                 "keytool",
		"\xce\xce\xce\xce\x00\x00\x00\x02":                 "keytool",
		"\x99\x01\x0d\x04\x60\xf0\x0a\x00\x01":             "gpg",
		"\x1e\xf1\xb5\xb0\x00":                             "PVK",
		"\x07\x02\x00\x00\x00\xa4\x00\x00RSA2":             "MSBLOB",
		"<RSAKeyValue><Modulus>":                           "XML",
		"# created\nAGE-SECRET-KEY-1QQ":                    "age keys",
		"type.googleapis.com/google.crypto.tink.AesGcmKey": "Tink",
		block("PGP PRIVATE KEY BLOCK"):                     "gpg",
		block("PKCS7"):                                     "openssl pkcs7",
		block("DSA PRIVATE KEY"):                           "ES256",
		block("CERTIFICATE REQUEST"):                       "openssl req",
		file("ed448.pem"):                                  "EdDSA",
		`{"kty":"EC","crv":"secp256k1"}`:                   "ES256",
		retyped(1, 2, 840, 113549, 1, 1, 10):               "-traditional",
		string(pbes1):                                      "PBES1",
		file("ec.pem")[1:]:                                 "five plain hyphens",
		file("ec.pem")[40:]:                                "no BEGIN line",
		strings.ReplaceAll(file("ec.pem"), "\n", "n"):      "the letter n",
	} {
		expect.Fails(t, expect.Err(read(t.Context(), []byte(data), options())), want)
	}
}
