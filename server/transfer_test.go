package server_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"math/big"
	"strings"
	"testing"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/josetest"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

// jwkOf returns the JWK of a key, with further members given as JSON text.
func jwkOf(private any, public bool, members string) string {
	k := jwk.Key{Private: private, Public: jwk.PublicOf(private)}
	if public {
		k.Private = nil
	}
	return string(expect.Must(k.Object()).Merge(josetest.Object("{" + members + "}")).JSON())
}

func set(keys ...string) string { return `{"keys":[` + strings.Join(keys, ",") + `]}` }

// foreignJWS signs with go-jose.
func foreignJWS(algorithm, kid string, key any) string {
	signingKey := gojose.SigningKey{Algorithm: gojose.SignatureAlgorithm(algorithm), Key: gojose.JSONWebKey{Key: key, KeyID: kid}}
	return expect.Must(expect.Must(expect.Must(gojose.NewSigner(signingKey, nil)).Sign([]byte("theirs"))).CompactSerialize())
}

var (
	p256, otherP256 = josetest.NewKey("ES256", "").Material, josetest.OtherKey("ES256", "").Material
	rsa2048         = josetest.NewKey("RS256", "").Material
)

func TestAlgorithmOfAnImport(t *testing.T) {
	s := &importer{Server: servertest.Start(t)}
	ed, x := josetest.NewKey("EdDSA", "").Material, josetest.NewKey("ECDH-ES", "X25519").Material
	for _, c := range []struct{ file, ask, want string }{
		{jwkOf(p256, false, ``), "", "ES256"},
		{jwkOf(ed, false, ``), "", "EdDSA"},
		{jwkOf(ed, false, `"alg":"EdDSA"`), "Ed25519", "Ed25519"},
		{jwkOf(rsa2048, true, `"alg":"PS384"`), "", "PS384"},
		{jwkOf(make([]byte, 16), false, `"alg":"A128GCM"`), "", "dir A128GCM"},
		{jwkOf(make([]byte, 64), false, ``), "dir", "dir A256CBC-HS512"},
		{jwkOf(make([]byte, 32), false, ``), "dir", "dir A256GCM"},
		{set(jwkOf(x, true, `"alg":"ECDH-ES"`), jwkOf(p256, true, ``)), "", "ES256"},
	} {
		spec := s.add(t, c.file, as(c.ask)).Key.Spec
		expect.Equal(t, "algorithm", strings.TrimSpace(spec.Algorithm+" "+spec.Encryption), c.want)
	}
	for _, c := range []struct {
		file, ask string
		reason    client.Reason
		says      string
	}{
		{jwkOf(rsa2048, false, `"use":"sig"`), "", client.ErrInvalidRequest, "RS256, RS384, RS512, PS256, PS384, PS512 ("},
		{jwkOf(p256, false, `"use":"enc"`), "", client.ErrInvalidRequest, "ECDH-ES+A256KW"},
		{jwkOf(make([]byte, 32), false, ``), "", client.ErrInvalidRequest, "HS256"},
		{set(jwkOf(p256, true, ``), jwkOf(ed, true, ``)), "", client.ErrInvalidRequest, "ES256, EdDSA"},
		{jwkOf(p256, false, `"alg":"ES256K"`), "", client.ErrUnsupported, "no algorithm fits"},
		{jwkOf(p256, false, ``), "es256", client.ErrUnsupported, "did you mean"},
		{jwkOf(p256, false, `"use":"enc"`), "ES256", client.ErrInvalidKey, `"use" is "enc"`},
		{jwkOf(p256, false, `"key_ops":["deriveBits"]`), "ES256", client.ErrInvalidKey, "key_ops"},
		{jwkOf(make([]byte, 32), false, `"key_ops":[]`), "HS256", client.ErrInvalidKey, "key_ops"},
		{jwkOf(p256, false, ``), "ES384", client.ErrInvalidKey, "P-256"},
		{jwkOf(rsa2048, true, ``), "HS256", client.ErrInvalidKey, "an RSA key"},
		{jwkOf(rsa2048, false, `"alg":"RS256"`), "PS256", client.ErrAlgorithmMismatch, "RS256"},
		{jwkOf(rsa2048, false, ``), "RSA1_5", client.ErrNotAllowed, "rsa1_5"},
		{jwkOf(make([]byte, 31), false, ``), "HS256", client.ErrInvalidKey, "too short"},
		{jwkOf(make([]byte, 32), false, ``), "A128KW", client.ErrInvalidKey, "too long"},
		{jwkOf(p256, true, `"kid":"`+strings.Repeat("k", 257)+`"`), "", client.ErrLimitExceeded, "kid"},
		{set(`{"kty":"OKP","crv":"Ed448","x":"AA"}`, `{}`), "", client.ErrUnsupported, "none of the 2 keys"},
	} {
		options := as(c.ask)
		expect.Refused(t, expect.Err(s.ImportKey(t.Context(), "refused", []byte(c.file), &options)), c.reason, c.says)
	}
	expect.Refused(t, expect.Err(s.GetKey(t.Context(), "refused")), client.ErrKeyNotFound)
}

func TestImportedSetAndNewVersions(t *testing.T) {
	s, ctx := &importer{Server: servertest.Start(t)}, t.Context()
	imported := s.add(t, set(
		`{"kty":"OKP","crv":"Ed448","x":"AA","kid":"odd"}`, jwkOf(p256, true, `"kid":"one"`),
		jwkOf(rsa2048, true, `"use":"enc"`), jwkOf(otherP256, true, `"kid":"one"`),
	), client.ImportOptions{})
	name := imported.Key.Name
	expect.Contains(t, fmt.Sprint(imported.Skipped),
		`{1 odd the curve "Ed448" is not supported, and no conversion keeps such a key: create a new one for EdDSA, which uses Ed25519}`,
		`{3  its "use"`, `{4 one key`)
	s.verifies(t, name, foreignJWS("ES256", "one", p256), "theirs", nil)
	s.verifies(t, name, foreignJWS("ES256", "", p256), "theirs", nil)
	expect.Refused(t, expect.Err(s.Verify(ctx, name, foreignJWS("ES256", "two", p256), nil)), client.ErrUnknownKeyID)
	expect.Refused(t, expect.Err(s.Sign(ctx, name, nil, nil)), client.ErrNotAllowed, "no private half")
	expect.Refused(t, expect.Err(s.RotateKey(ctx, name, nil)), client.ErrNotAllowed, "only public keys")

	add := func(file string, options client.ImportOptions) (*client.Imported, error) {
		return s.ImportKey(ctx, name, []byte(file), &options)
	}
	private := jwkOf(otherP256, false, ``)
	expect.Refused(t, expect.Err(add(private, as("ECDH-ES"))), client.ErrAlgorithmMismatch, "for life")
	expect.Refused(t, expect.Err(add(private, as("", "export"))), client.ErrKeyExists, "other settings")
	expect.Refused(t, expect.Err(add(set(private, private), client.ImportOptions{KeyID: "x"})), client.ErrInvalidRequest, "2 keys")
	expect.Equal(t, "primary", expect.Must(add(private, as(""))).Key.Primary.Version, 2)
	expect.Refused(t, expect.Err(add(private, as(""))), client.ErrKeyExists, "already has a version")
	// A version that came without a kid answers to any.
	s.verifies(t, name, foreignJWS("ES256", "whatever", otherP256), "theirs", nil)
	// A public key does not displace one that can sign.
	expect.Equal(t, "primary", expect.Must(add(jwkOf(p256, true, ``), client.ImportOptions{KeyID: "three"})).Key.Primary.Version, 2)

	token := expect.Must(s.Sign(ctx, name, []byte("ours"), nil))
	expect.Equal(t, "next", expect.Must(s.RotateKey(ctx, name, nil)).Key.Next.Version, 5)
	s.Stop()
	s.Server = servertest.StartIn(t, string(s.Dir))
	s.verifies(t, name, token, "ours", nil)
	s.verifies(t, name, foreignJWS("ES256", "whatever", otherP256), "theirs", nil)
}

func TestTriesWithoutAKidAreBounded(t *testing.T) {
	s, ctx := &importer{Server: servertest.Start(t)}, t.Context()
	secret := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 32) }
	name := s.add(t, jwkOf(secret(0), false, ``), as("HS256")).Key.Name
	oldest := foreignJWS("HS256", "", secret(0))
	for range 70 {
		s.verifies(t, name, oldest, "theirs", nil)
		expect.Must(s.RotateKey(ctx, name, nil))
	}
	// Only other imports can push it out of reach, and then it can be named.
	for i := range 70 {
		expect.Must(s.ImportKey(ctx, name, []byte(jwkOf(secret(1+i), false, ``)), nil))
	}
	expect.Refused(t, expect.Err(s.Verify(ctx, name, oldest, nil)), client.ErrSignatureInvalid, "bound", "version")
	s.verifies(t, name, oldest, "theirs", &client.VerifyOptions{Version: 1})
	expect.Refused(t, expect.Err(s.Verify(ctx, name, oldest, &client.VerifyOptions{Version: 2})), client.ErrSignatureInvalid)
	expect.Refused(t, expect.Err(s.Verify(ctx, name, oldest, &client.VerifyOptions{Version: 999})), client.ErrKeyNotFound, "no version 999")
}

func TestKeyOps(t *testing.T) {
	s, ctx, secret := &importer{Server: servertest.Start(t)}, t.Context(), make([]byte, 32)
	for algorithm, key := range map[string]any{"HS256": secret, "ES256": p256} {
		name := s.add(t, jwkOf(key, false, `"key_ops":["verify"]`), as(algorithm)).Key.Name
		s.verifies(t, name, foreignJWS(algorithm, "", key), "theirs", nil)
		expect.Refused(t, expect.Err(s.Sign(ctx, name, nil, nil)), client.ErrNotAllowed)
	}
	name := s.add(t, jwkOf(secret, false, `"key_ops":["wrapKey"]`), as("A256KW")).Key.Name
	expect.Refused(t, expect.Err(s.Decrypt(ctx, name, expect.Must(s.Encrypt(ctx, name, nil, nil)), nil)), client.ErrNotAllowed, "key_ops")
}

func TestWeakKeysOnlyVerify(t *testing.T) {
	s, ctx := &importer{Server: servertest.Start(t)}, t.Context()
	small := expect.Must(rsa.GenerateKey(rand.Reader, 1024))
	for _, c := range []struct{ algorithm, file, token, payload string }{
		{"RS256", jwkOf(small, false, ``), foreignJWS("RS256", "", small), "theirs"},
		{"HS256", jwkOf([]byte("secret"), false, ``), b64(`{"alg":"HS256"}`) + ".e30.XmNK3GpH3Ys_7wsYBfq4C3M6goz71I7dTgUkuIa5lyQ", "{}"},
	} {
		strict := as(c.algorithm)
		expect.Fails(t, expect.Err(s.ImportKey(ctx, "refused", []byte(c.file), &strict)), `allow "weak-key"`)
		name := s.add(t, c.file, as(c.algorithm, "weak-key")).Key.Name
		s.verifies(t, name, c.token, c.payload, nil)
		expect.Refused(t, expect.Err(s.Sign(ctx, name, nil, nil)), client.ErrNotAllowed, "weak")
		expect.Must(s.RotateKey(ctx, name, nil))
		expect.OK(t, expect.Err(s.Sign(ctx, name, nil, nil)))
	}
	options := as("RSA-OAEP", "weak-key")
	expect.Refused(t, expect.Err(s.ImportKey(ctx, "refused", []byte(jwkOf(small, false, ``)), &options)), client.ErrLimitExceeded, "1024 bits")
}

func TestCertificateReachesTheHeader(t *testing.T) {
	s := &importer{Server: servertest.Start(t)}
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der := expect.Must(x509.CreateCertificate(rand.Reader, template, template, jwk.PublicOf(p256), p256))
	x5c := `"x5c":` + string(expect.Must(json.Marshal([][]byte{der})))
	name := s.add(t, jwkOf(p256, false, x5c), as("", "jwt-00")).Key.Name
	sum1, sum256 := sha1.Sum(der), sha256.Sum256(der)
	header := func(options client.SignOptions) string {
		return string(josetest.UnB64(strings.Split(expect.Must(s.Sign(t.Context(), name, []byte("{}"), &options)), ".")[0]))
	}
	expect.Contains(t, header(client.SignOptions{Headers: client.Headers{Embed: []string{"x5c", "x5t", "x5t#S256"}}}),
		x5c, `"x5t":"`+josetest.B64(sum1[:]), `"x5t#S256":"`+josetest.B64(sum256[:]))
	expect.Contains(t, header(client.SignOptions{Format: client.FormatJWT00, Headers: client.Headers{Embed: []string{"x5t"}}}), `"ctp":"`+josetest.B64(sum1[:]))
	expect.Refused(t, expect.Err(s.ImportKey(t.Context(), "refused", []byte(jwkOf(otherP256, false, x5c)), nil)), client.ErrInvalidKey, "another key")
}

func TestExport(t *testing.T) {
	from, to, ctx := servertest.Start(t), &importer{Server: servertest.Start(t)}, t.Context()
	passphrase := []byte("correct horse battery staple")
	from.Create("locked", "ES256")
	expect.Refused(t, expect.Err(from.ExportKey(ctx, "locked", &client.ExportOptions{Passphrase: passphrase})), client.ErrNotAllowed, "export")

	// An independent library opens the export, and signs with what is inside.
	from.Create("sig", "ES256", "export")
	exported := expect.Must(from.ExportKey(ctx, "sig", &client.ExportOptions{Version: 1, Passphrase: passphrase}))
	parsed := expect.Must(gojose.ParseEncryptedCompact(exported, []gojose.KeyAlgorithm{gojose.PBES2_HS512_A256KW}, []gojose.ContentEncryption{gojose.A256GCM}))
	expect.Equal(t, "cty", parsed.Header.ExtraHeaders["cty"], "jwk+json")
	var key gojose.JSONWebKey
	expect.OK(t, key.UnmarshalJSON(expect.Must(parsed.Decrypt(passphrase))))
	expect.OK(t, expect.Err(from.Verify(ctx, "sig", foreignJWS("ES256", key.KeyID, key.Key), nil)))
	expect.Refused(t, expect.Err(to.ImportKey(ctx, "k", []byte(exported), &client.ImportOptions{Passphrase: []byte("wrong")})), client.ErrWrongPassphrase)
	to.verifies(t, to.add(t, exported, client.ImportOptions{Passphrase: passphrase}).Key.Name, expect.Must(from.Sign(ctx, "sig", []byte("x"), nil)), "x", nil)

	// A whole key moves to another server, by way of that server's public key.
	expect.Must(from.CreateKey(ctx, "enc", client.KeySpec{Algorithm: "dir", Encryption: "A128CBC-HS256"}, &client.KeyPolicy{Allow: []string{"export"}}))
	old := expect.Must(from.Encrypt(ctx, "enc", []byte("old"), nil))
	primary := expect.Must(from.RotateKey(ctx, "enc", nil)).Key.Primary
	for _, algorithm := range []string{"ECDH-ES", "RSA-OAEP-256"} {
		to.Create(algorithm, algorithm)
		exported = expect.Must(from.ExportKey(ctx, "enc", &client.ExportOptions{Recipient: expect.Must(to.GetPublicKeys(ctx, algorithm)).JWKS}))
		moved := to.add(t, exported+"\r\n", client.ImportOptions{DecryptionKey: algorithm}).Key
		expect.Equal(t, "primary", moved.Primary.KeyID, primary.KeyID)
		to.decrypts(t, moved.Name, old, "old", "")
	}

	expect.Must(from.RotateKey(ctx, "enc", &client.RotateOptions{Revoke: true}))
	for _, c := range []struct {
		options *client.ExportOptions
		reason  client.Reason
	}{
		{&client.ExportOptions{}, client.ErrInvalidRequest},
		{&client.ExportOptions{Passphrase: passphrase, Recipient: []byte("x")}, client.ErrInvalidRequest},
		{&client.ExportOptions{Passphrase: passphrase, Version: 2}, client.ErrKeyDisabled},
		{&client.ExportOptions{Passphrase: passphrase, Version: 9}, client.ErrKeyNotFound},
		{&client.ExportOptions{Recipient: []byte(jwkOf(make([]byte, 32), false, ``))}, client.ErrInvalidKey},
		{&client.ExportOptions{Recipient: []byte(jwkOf(p256, true, `"use":"sig"`))}, client.ErrInvalidKey},
		{&client.ExportOptions{Recipient: []byte(jwkOf(expect.Must(rsa.GenerateKey(rand.Reader, 1024)), true, ``))}, client.ErrLimitExceeded},
	} {
		expect.Refused(t, expect.Err(from.ExportKey(ctx, "enc", c.options)), c.reason)
	}
}

func TestAVersionGainsItsPrivateHalfAndCertificate(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate := expect.Must(x509.CreateCertificate(rand.Reader, template, template, jwk.PublicOf(p256), p256))
	sign := func() error {
		return expect.Err(s.Sign(ctx, "k", nil, &client.SignOptions{Headers: client.Headers{Embed: []string{"x5c"}}}))
	}
	expect.Must(s.ImportKey(ctx, "k", []byte(jwkOf(p256, true, ``)), nil))
	expect.Must(s.ImportKey(ctx, "k", []byte(jwkOf(p256, false, ``)), nil))
	expect.Fails(t, sign(), "no certificate")
	expect.Equal(t, "versions", expect.Must(s.ImportKey(ctx, "k", certificate, nil)).Key.VersionCount, 1)
	expect.Refused(t, expect.Err(s.ImportKey(ctx, "k", certificate, nil)), client.ErrKeyExists)
	expect.OK(t, sign())
	s.Stop()
	s = servertest.StartIn(t, string(s.Dir))
	expect.OK(t, sign())
}

func TestExportOfAVersionWithoutAKid(t *testing.T) {
	s, passphrase := &importer{Server: servertest.Start(t)}, []byte("passphrase")
	name := s.add(t, jwkOf(p256, false, ``), as("", "export")).Key.Name
	exported := expect.Must(s.ExportKey(t.Context(), name, &client.ExportOptions{Passphrase: passphrase}))
	s.verifies(t, s.add(t, exported, client.ImportOptions{Passphrase: passphrase}).Key.Name, foreignJWS("ES256", "legacy", p256), "theirs", nil)
}

func TestAnOlderVersionOfAFileDoesNotDisplaceANewerOne(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	older, newer := certtest.NewCA().KeyPEM(), certtest.NewCA().KeyPEM()
	expect.Must(s.ImportKey(ctx, "k", []byte(newer), &client.ImportOptions{Spec: es256}))
	imported := expect.Must(s.ImportKey(ctx, "k", fmt.Appendf(nil, `{"keys":{"1":%q,"2":%q}}`, older, newer), nil))
	expect.Equal(t, "primary", imported.Key.Primary.Version, 1)
	expect.Contains(t, strings.Join(imported.Key.Warnings, ""), "Version 1 now signs")
}
