package keyfile

import (
	"bytes"
	"context"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"encoding/hex"
	"math/big"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func refused(t *testing.T, data string, o Options, reason fault.Reason, cause string) {
	t.Helper()
	expect.Refused(t, expect.Err(read(t.Context(), []byte(data), o)), reason, cause)
}

// edited returns der after a change to its structure.
func edited[T any](der []byte, change func(*T)) []byte {
	var value T
	expect.Must(asn1.Unmarshal(der, &value))
	change(&value)
	return marshal(value)
}

func editedSSH(name string, change func(*sshFile)) string {
	var f sshFile
	if err := ssh.Unmarshal(derOf(name)[len(sshMagic):], &f); err != nil {
		panic(err)
	}
	change(&f)
	return sshMagic + string(ssh.Marshal(f))
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		data   string
		reason fault.Reason
		cause  string
	}{
		{"", fault.Malformed, "empty"},
		{"00112233445566778899aabbccddeeff\n", fault.Malformed, "raw, text, hex or base64"},
		{file("ec.pem")[:100], fault.Malformed, "cut short"},
		{strings.Replace(file("ec.pem"), "MIG", "M*G", 1), fault.Malformed, "base64"},
		{strings.Replace(file("ec.pem"), "MIG", "AAA", 1), fault.Malformed, "does not hold a key"},
		{`{"kty":"EC",}`, fault.Malformed, "not valid JSON"},
		{"// mine\n" + `{"kty":"EC"}`, fault.Malformed, "text before its JWK"},
		{`{"crv":"P-256"}`, fault.Malformed, `neither "kty"`},
		{`{"keys":[]}`, fault.InvalidKey, "no key"},
		{file("ed448.pem"), fault.Unsupported, "Ed448"},
		{file("secp256k1.pem"), fault.Unsupported, "secp256k1"},
		{file("ec-explicit.pem"), fault.Unsupported, "named_curve"},
		{"PuTTY-User-Key-File-3: ssh-rsa", fault.Unsupported, "puttygen"},
		{file("ec.pem", "rsa.crt"), fault.InvalidKey, "another key"},
		{file("ec.pem", "root.crt"), fault.InvalidKey, "another key"},
		{file("ec.pem", "ec.crt", "rsa.crt"), fault.InvalidKey, "another key"},
		{string(jose.Encode(nil, []byte(`{"alg":"RSA-OAEP","enc":"A128GCM"}`))) + ".AA.AA.AA.AA", fault.Unsupported, "needs a decryption key"},
		{string(expect.Must(encrypted(t, []byte("hello")).Compact())), fault.Malformed, "after decryption"},
	} {
		refused(t, c.data, options(), c.reason, c.cause)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	expect.Refused(t, expect.Err(Read(ctx, []byte(file("ec.p12")), options())), fault.Canceled)
}

func TestMismatchedHalves(t *testing.T) {
	otherPublic := asn1.BitString{Bytes: bytes.Repeat([]byte{9}, 32), BitLength: 256}
	for _, data := range []string{
		string(edited(derOf("ec-sec1.pem"), func(k *ecPrivateKey) { k.Scalar[9]++ })),
		string(edited(derOf("ec.pem"), func(k *privateKeyInfo) { k.Key[20]++ })),
		string(edited(derOf("ed25519.pem"), func(k *privateKeyInfo) { k.Version, k.Public = 1, otherPublic })),
		string(edited(derOf("rsa-pkcs1.pem"), func(k *rsaPrivateKey) { k.D.Add(k.D, big.NewInt(2)) })),
		editedSSH("other.ssh", func(f *sshFile) { f.Public[len(f.Public)-1]++ }),
		editedSSH("other.ssh", func(f *sshFile) { f.Private[70]++ }),
	} {
		refused(t, data, options(), fault.InvalidKey, "does not match")
	}
}

func TestPassphrases(t *testing.T) {
	files := []string{string(expect.Must(encrypted(t, []byte("{}")).Compact()))}
	for _, name := range strings.Fields("rsa-aes.pem ec-des.pem ec-pbkdf2.pem ec-scrypt.pem ec-pbe.pem ec-bcrypt.ssh ec.p12 rsa-legacy.p12") {
		files = append(files, file(name))
	}
	for _, data := range files {
		for given, cause := range map[string]string{"": "no passphrase", "other": "wrong passphrase"} {
			o := options()
			o.Passphrase = []byte(given)
			refused(t, data, o, fault.WrongPassphrase, cause)
		}
	}
}

func TestBadSecrets(t *testing.T) {
	der := derOf("rsa-public.pem")
	for _, c := range []struct {
		encoding, data string
		reason         fault.Reason
		cause          string
	}{
		{"raw", file("rsa-public.pem"), fault.InvalidKey, "is a key file"},
		{"raw", string(der), fault.InvalidKey, "is a key file"},
		{"text", file("ec.pub"), fault.InvalidKey, "is a key file"},
		{"text", string(objectOf(t, "ec.pub").JSON()), fault.InvalidKey, "is a key file"},
		{"hex", hex.EncodeToString(der), fault.InvalidKey, "is a key file"},
		{"base64", base64.StdEncoding.EncodeToString(der), fault.InvalidKey, "is a key file"},
		{"text", "\n", fault.InvalidKey, "empty"},
		{"text", "caf\xe9", fault.Malformed, "UTF-8"},
		{"hex", "abc", fault.Malformed, "odd"},
		{"hex", "axyb", fault.Malformed, "no hex digit"},
		{"base64", "ab cd", fault.Malformed, "base64"},
		{"base32", "abcd", fault.Unsupported, "base32"},
	} {
		o := options()
		o.Encoding = c.encoding
		refused(t, c.data, o, c.reason, c.cause)
	}
}

func TestLimits(t *testing.T) {
	o := options()
	o.MaxSize = 100
	refused(t, file("ec.pem"), o, fault.LimitExceeded, "limit of 100 bytes")

	// OpenSSL runs 2048 iterations each time, so these go over only in total.
	o = options()
	o.Limits.Iterations = 5000
	for _, data := range []string{file("ec.p12"), file("rsa-legacy.p12"), file("ec-pbkdf2.pem", "ec-pbe.pem", "ec-pbkdf2.pem")} {
		refused(t, data, o, fault.LimitExceeded, "limit of 5000")
	}
	o.Limits.Iterations = 999
	refused(t, string(expect.Must(encrypted(t, []byte("{}")).Compact())), o, fault.LimitExceeded, "limit of 999")

	scrypt := edited(derOf("ec-scrypt.pem"), func(k *encryptedKeyInfo) {
		k.Algorithm.Parameters.FullBytes = edited(k.Algorithm.Parameters.FullBytes, func(p *pbes2Parameters) {
			p.KDF.Parameters.FullBytes = marshal(scryptParameters{N: 1 << 30, R: 1 << 30, P: 1 << 30})
		})
	})
	rounds := editedSSH("ec-bcrypt.ssh", func(f *sshFile) { f.KDFOptions[len(f.KDFOptions)-2] = 1 })
	huge := edited(derOf("rsa-pkcs1.pem"), func(k *rsaPrivateKey) { k.N.SetBit(k.N, maxRSABits, 1) })
	wide := objectOf(t, "rsa.pem").With("n", jose.Bytes(bytes.Repeat([]byte{0xff}, maxRSABits/8)))
	for cause, data := range map[string]string{
		"scrypt memory":     string(scrypt),
		"bcrypt rounds":     rounds,
		"16384 bits":        string(huge),
		"more work":         string(jwk.Set([]jose.Object{wide, wide, wide, wide, wide})),
		"more keys":         strings.Repeat(file("other.pub"), maxKeys+1),
		"legacy encryption": string(edited(derOf("ec-pbe.pem"), func(k *encryptedKeyInfo) { k.Data = make([]byte, 4096) })),
	} {
		refused(t, data, options(), fault.LimitExceeded, cause)
	}
}

// A key's cost may be hidden inside a part that only the library can decrypt.
func TestKeyInsideLegacyPart(t *testing.T) {
	var e encryptedData
	e.Content.Type = oidData
	e.Content.Algorithm = pkix.AlgorithmIdentifier{
		Algorithm:  asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 12, 1, 3},
		Parameters: asn1.RawValue{FullBytes: marshal(pbkdf2Parameters{Salt: []byte("saltsalt"), Iterations: 1})},
	}
	e.Content.Data = []byte(file("hidden-key.3des"))
	data := marshal(pfx{Version: 3, Contents: tag(oidData, marshal([]tagged{tag(oidEncryptedData, e)}))})
	refused(t, string(data), options(), fault.Unsupported, "among its encrypted certificates")
}

func TestPartsThatDoNotBelongTogether(t *testing.T) {
	expect.Equal(t, "key of a chain with a gap", one(t, file("root.crt", "ec.crt"), options()).Chain[0].Subject.CommonName, "ec")
	refused(t, file("ec.pem", "rsa-public.pem"), options(), fault.InvalidKey, "does not match")
	refused(t, file("ec.pem", "rsa.crt", "ed448.pem"), options(), fault.InvalidKey, "another key")
	wrong := options()
	wrong.Passphrase = []byte("wrong")
	refused(t, file("ec-pbkdf2.pem", "ec-public.pem"), wrong, fault.WrongPassphrase, "passphrase")
}
