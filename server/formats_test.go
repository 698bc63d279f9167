package server_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

func TestSeveralSignatures(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	for name, algorithm := range map[string]string{"a": "ES256", "b": "EdDSA", "c": "ES256"} {
		s.Create(name, algorithm, "jws-10")
	}
	for _, format := range []client.Format{"", client.FormatJWS10JSON, client.FormatJWS10Multi} {
		object := expect.Must(s.Sign(ctx, "a", []byte("x"), &client.SignOptions{AdditionalKeys: []string{"b"}, Format: format}))
		both := expect.Must(s.Verify(ctx, "b", object, &client.VerifyOptions{AdditionalKeys: []string{"a"}, Format: format}))
		expect.Equal(t, "order", both.Signatures[0].Key+both.Signatures[1].Key, "ba")
		expect.OK(t, expect.Err(s.Verify(ctx, "a", object, nil)))
		expect.Refused(t, expect.Err(s.Verify(ctx, "a", object, &client.VerifyOptions{AdditionalKeys: []string{"c"}})), client.ErrUnknownKeyID, `key "c"`)
		expect.Refused(t, expect.Err(s.Verify(ctx, "a", object, &client.VerifyOptions{AdditionalKeys: []string{"a"}})), client.ErrInvalidRequest, "twice")
		expect.Refused(t, expect.Err(s.Verify(ctx, "a", object, &client.VerifyOptions{Format: client.FormatCompact})), client.ErrMalformed, "not compact")
	}
	for _, format := range []client.Format{client.FormatCompact, client.FormatFlattened} {
		expect.Refused(t, expect.Err(s.Sign(ctx, "a", nil, &client.SignOptions{AdditionalKeys: []string{"b"}, Format: format})), client.ErrInvalidRequest, "one signature")
	}
	expect.Refused(t, expect.Err(s.Sign(ctx, "a", nil, &client.SignOptions{AdditionalKeys: make([]string, 32)})), client.ErrLimitExceeded, "32")
}

func TestHeaders(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("k", "ES256")
	s.Create("mac", "HS256")
	sign := func(key string, h client.Headers) (string, error) {
		return s.Sign(ctx, key, []byte("x"), &client.SignOptions{Headers: h})
	}
	const own = `"typ":"a+jws","jku":"https://example.com/k","crit":["n"],"n":18446744073709551615`
	object := expect.Must(sign("k", client.Headers{Protected: "{" + own + "}", Unprotected: map[string]string{"note": "<é>"}, Embed: []string{"jwk"}}))
	expect.Refused(t, expect.Err(s.Verify(ctx, "k", object, nil)), client.ErrUnknownCritical)
	got := expect.Must(s.Verify(ctx, "k", object, &client.VerifyOptions{UnderstoodCritical: []string{"n"}, Format: client.FormatFlattened})).Signatures[0]
	expect.Contains(t, string(got.Protected), own, `"jwk":{"kty":"EC"`)
	expect.Equal(t, "unprotected", string(got.Unprotected), `{"note":"<é>"}`)

	for _, name := range strings.Fields("alg kid enc mac zip b64 epk iv tag p2s p2c jwk x5c x5t x5t#S256") {
		expect.Refused(t, expect.Err(sign("k", client.Headers{Protected: map[string]int{name: 1}})), client.ErrNotAllowed, name)
		expect.Refused(t, expect.Err(sign("k", client.Headers{Unprotected: map[string]int{name: 1}})), client.ErrNotAllowed, name)
	}
	for header, says := range map[string]string{
		`{"\u0061lg":"none"}`: "decided by the key", `[]`: "not a JSON object", `{"a":1,"a":2}`: "duplicate", `{"typ":1}`: "string",
		`{"jku":"http://a"}`: "https", `{"apu":"="}`: "padded", `{"crit":["absent"]}`: "not in the protected header",
		`{"a":"` + strings.Repeat("x", 65400) + `"}`: "header limit",
	} {
		expect.Fails(t, expect.Err(sign("k", client.Headers{Protected: header})), says)
	}
	expect.Fails(t, expect.Err(sign("k", client.Headers{Protected: `{"a":1}`, Unprotected: `{"a":1}`})), "more than one part")
	expect.Fails(t, expect.Err(sign("k", client.Headers{Embed: []string{"x5c"}})), "no certificate")
	expect.Fails(t, expect.Err(sign("k", client.Headers{Embed: []string{"d"}})), "cannot be embedded")
	expect.Fails(t, expect.Err(sign("mac", client.Headers{Embed: []string{"jwk"}})), "symmetric")
}

func TestDetachedAndUnencoded(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("k", "HS256")
	verify := func(object string, payload []byte) error {
		return expect.Err(s.Verify(ctx, "k", object, &client.VerifyOptions{DetachedPayload: payload}))
	}
	for _, options := range []client.SignOptions{{Detached: true}, {Detached: true, Unencoded: true}, {Detached: true, Format: client.FormatJSON}} {
		for _, payload := range [][]byte{[]byte("a.\xff"), {}} {
			object := expect.Must(s.Sign(ctx, "k", payload, &options))
			expect.OK(t, verify(object, payload))
			expect.Refused(t, verify(object, []byte("other")), client.ErrSignatureInvalid)
		}
		expect.Fails(t, verify(expect.Must(s.Sign(ctx, "k", []byte("x"), &options)), nil), "detached")
	}
	object := expect.Must(s.Sign(ctx, "k", []byte("as it is"), &client.SignOptions{Unencoded: true}))
	expect.Contains(t, object, ".as it is.")
	expect.OK(t, verify(object, nil))
	expect.Refused(t, verify(object, []byte("as it is")), client.ErrInvalidRequest, "of its own")
	expect.Refused(t, expect.Err(s.Sign(ctx, "k", []byte("a.b"), &client.SignOptions{Unencoded: true})), client.ErrInvalidRequest)
}

func TestPaddedTokens(t *testing.T) {
	s, secret := &importer{Server: servertest.Start(t)}, bytes.Repeat([]byte{1}, 32)
	padded := base64.URLEncoding.EncodeToString
	input := padded([]byte(`{"alg": "HS256"}`)) + "." + padded([]byte("x"))
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(input))
	token := input + "." + padded(mac.Sum(nil))

	file := `{"kty":"oct","k":"` + padded(secret) + `"}`
	expect.Refused(t, expect.Err(s.Verify(t.Context(), s.add(t, file, as("HS256")).Key.Name, token, nil)), client.ErrMalformed, `allows "padded"`)
	tolerant := s.add(t, file, as("HS256", "padded")).Key.Name
	s.verifies(t, tolerant, token, "x", nil)
	expect.Refused(t, expect.Err(s.Verify(t.Context(), tolerant, strings.ReplaceAll(token, "=", ""), nil)), client.ErrSignatureInvalid)
}

func TestEncryptionOptions(t *testing.T) {
	s, ctx := &importer{Server: servertest.Start(t, server.WithSetting("limits.payload", "64KiB"))}, t.Context()
	for name, algorithm := range map[string]string{"a": "A256KW", "b": "ECDH-ES+A128KW", "c": "A128GCMKW", "d": "dir", "e": "A256KW"} {
		s.Create(name, algorithm)
	}
	text := strings.Repeat("compressible ", 1000)
	object := expect.Must(s.Encrypt(ctx, "a", []byte(text), &client.EncryptOptions{
		AdditionalKeys: []string{"b", "c"}, AAD: []byte("row 7"), Compress: true,
		Headers: client.Headers{Protected: `{"apu":"QWxpY2U","apv":"Qm9i"}`, Unprotected: `{"note":1}`},
	}))
	expect.Equal(t, "compressed", len(object) < len(text)/4, true)
	for _, key := range []string{"a", "b", "c"} {
		s.decrypts(t, key, object, text, "row 7")
	}
	d := expect.Must(s.Decrypt(ctx, "a", object, &client.DecryptOptions{AAD: []byte("row 7")}))
	expect.Equal(t, "protected", string(d.Protected), `{"enc":"A256GCM","apu":"QWxpY2U","apv":"Qm9i","zip":"DEF"}`)
	expect.Contains(t, string(d.Unprotected), `"note":1`, `"alg":"A256KW"`)

	decrypt := func(key, object, aad string) error {
		return expect.Err(s.Decrypt(ctx, key, object, &client.DecryptOptions{AAD: []byte(aad)}))
	}
	expect.Refused(t, decrypt("e", object, "row 7"), client.ErrUnknownKeyID)
	expect.Refused(t, decrypt("a", object, "row 8"), client.ErrDecryptionFailed)
	expect.Refused(t, decrypt("a", object, ""), client.ErrDecryptionFailed, "gave none")
	expect.Refused(t, decrypt("a", strings.Replace(object, b64("row 7"), b64("row 8"), 1), "row 8"), client.ErrDecryptionFailed)
	expect.Refused(t, decrypt("a", expect.Must(s.Encrypt(ctx, "a", nil, nil)), "row 7"), client.ErrDecryptionFailed)

	expect.Contains(t, expect.Must(s.Encrypt(ctx, "d", nil, &client.EncryptOptions{AAD: []byte("x")})), `{"protected":"`, `"aad":"eA"`)
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "a", nil, &client.EncryptOptions{AAD: []byte("x"), Format: client.FormatCompact})), client.ErrInvalidRequest)
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "a", nil, &client.EncryptOptions{AdditionalKeys: []string{"d"}})), client.ErrInvalidRequest, "dir")
}

func TestIterationLimitAppliesToWriting(t *testing.T) {
	s := servertest.Start(t, server.WithSetting("limits.pbes2_iterations", "1000"))
	s.Create("k", "PBES2-HS256+A128KW")
	expect.Refused(t, expect.Err(s.Encrypt(t.Context(), "k", nil, nil)), client.ErrLimitExceeded, "1000")
}

func TestKMJWS(t *testing.T) {
	s, ctx := &importer{Server: servertest.Start(t)}, t.Context()
	s.Create("jws", "HS256")
	macs, formats := []string{"HS256", "HS384", "HS512"}, []client.Format{client.FormatCompact, client.FormatFlattened, client.FormatJSON, ""}
	for i, a := range jwa.Algorithms() {
		if a.Signs() {
			continue
		}
		name := keyName(a.Name)
		expect.Must(s.CreateKey(ctx, name, client.KeySpec{Algorithm: a.Name, MAC: macs[i%3]}, &client.KeyPolicy{Allow: []string{"rsa1_5", "jws-10"}}))
		object := expect.Must(s.Sign(ctx, name, []byte("x"), &client.SignOptions{Format: formats[i%4]}))
		s.verifies(t, name, object, "x", nil)
		expect.Refused(t, expect.Err(s.Verify(ctx, "jws", object, nil)), client.ErrMalformed, "this is a KMJWS")
	}
	both := expect.Must(s.Sign(ctx, "dir", []byte("x"), &client.SignOptions{AdditionalKeys: []string{"ECDH-ES"}}))
	s.verifies(t, "ECDH-ES", both, "x", &client.VerifyOptions{AdditionalKeys: []string{"dir"}})

	object := expect.Must(s.Sign(ctx, "dir", []byte("x"), &client.SignOptions{Format: client.FormatCompact}))
	expect.Refused(t, expect.Err(s.Verify(ctx, "dir", strings.TrimSuffix(object, "."), nil)), client.ErrMalformed, "not a KMJWS")
	otherMAC := b64(`{"alg":"dir","mac":"HS256"}`) + ".eA.AA."
	if expect.Must(s.GetKey(ctx, "dir")).Spec.MAC == "HS256" {
		otherMAC = editHeader(otherMAC, "HS256", "HS512")
	}
	expect.Refused(t, expect.Err(s.Verify(ctx, "dir", otherMAC, nil)), client.ErrAlgorithmMismatch, "mac")
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "dir", nil, nil)), client.ErrNotAllowed)
	expect.Refused(t, expect.Err(s.Sign(ctx, "dir", nil, &client.SignOptions{AdditionalKeys: []string{"jws"}})), client.ErrInvalidRequest, "cannot share")
	expect.Refused(t, expect.Err(s.Sign(ctx, "dir", nil, &client.SignOptions{Format: client.FormatJWS10JSON})), client.ErrNotAllowed, "KMJWS")
}

func TestWritingDrafts(t *testing.T) {
	s, ctx := &importer{Server: servertest.Start(t)}, t.Context()
	k := s.Create("old", "ES256", "jwt-00", "jws-10")
	s.Create("new", "ES256")
	sign := func(key string, options client.SignOptions) (string, error) {
		return s.Sign(ctx, key, []byte("{}"), &options)
	}
	for _, format := range []client.Format{client.FormatJWT00, client.FormatJWS10JSON, client.FormatJWS10Multi} {
		expect.Refused(t, expect.Err(sign("new", client.SignOptions{Format: format})), client.ErrNotAllowed)
		expect.Fails(t, expect.Err(sign("old", client.SignOptions{Format: format, Detached: true})))
		expect.Refused(t, expect.Err(s.Encrypt(ctx, s.Create(string(format), "A256KW").Name, nil, &client.EncryptOptions{Format: format})), client.ErrInvalidRequest)
	}
	token := expect.Must(sign("old", client.SignOptions{Format: client.FormatJWT00, Headers: client.Headers{Protected: `{"curi":"https://a"}`}}))
	expect.Must(s.RotateKey(ctx, "old", nil))
	got := expect.Must(s.Verify(ctx, "old", token, &client.VerifyOptions{Format: client.FormatJWT00})).Signatures[0]
	expect.Equal(t, "envelope", string(got.Protected)+string(got.Unprotected), `{"alg":"ES256","keyid":"`+k.Primary.KeyID+`","curi":"https://a"}`)
	expect.Fails(t, expect.Err(sign("old", client.SignOptions{Format: client.FormatJWT00, Headers: client.Headers{Protected: `{"x":"1"}`}})), "unknown")
	expect.Fails(t, expect.Err(sign("old", client.SignOptions{Format: client.FormatJWT00, Headers: client.Headers{Protected: `{"keyid":"1"}`}})), "from the key")
	expect.Refused(t, expect.Err(sign("old", client.SignOptions{Format: client.FormatJWE04})), client.ErrInvalidRequest)

	expect.Must(s.CreateKey(ctx, "cbc", client.KeySpec{Algorithm: "ECDH-ES", Encryption: "A128CBC-HS256"}, &client.KeyPolicy{Allow: []string{"jwe-04"}}))
	object := expect.Must(s.Encrypt(ctx, "cbc", []byte("x"), &client.EncryptOptions{Format: client.FormatJWE04, Headers: client.Headers{Protected: `{"kdf":"CS512"}`}}))
	expect.Contains(t, string(expect.Must(s.Decrypt(ctx, "cbc", object, nil)).Protected), `"enc":"A128CBC"`, `"int":"HS256"`, `"kdf":"CS512"`, `"iv"`)
	expect.Refused(t, expect.Err(s.Decrypt(ctx, "cbc", object, &client.DecryptOptions{AAD: []byte("x")})), client.ErrDecryptionFailed)
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "cbc", nil, &client.EncryptOptions{Format: client.FormatJWE04, AAD: []byte("x")})), client.ErrInvalidRequest)
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "jwt-00", nil, &client.EncryptOptions{Format: client.FormatJWE04})), client.ErrNotAllowed)
}
