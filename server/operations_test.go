package server_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/lestrrat-go/jwx/v3/jwa"
	"github.com/lestrrat-go/jwx/v3/jwe"
	"github.com/lestrrat-go/jwx/v3/jwk"
	"github.com/lestrrat-go/jwx/v3/jws"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	table "github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

func b64(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

func keyName(parts ...string) string { return strings.ReplaceAll(strings.Join(parts, "-"), "+", "-") }

// alter changes the first character of a compact object's segment.
func alter(object string, segment int) string {
	segments := strings.Split(object, ".")
	first := "A"
	if strings.HasPrefix(segments[segment], first) {
		first = "B"
	}
	segments[segment] = first + segments[segment][1:]
	return strings.Join(segments, ".")
}

// editHeader replaces text in a compact object's header.
func editHeader(object, old, replacement string) string {
	header, rest, _ := strings.Cut(object, ".")
	return b64(strings.Replace(string(expect.Must(base64.RawURLEncoding.DecodeString(header))), old, replacement, 1)) + "." + rest
}

func TestEverySignatureAlgorithm(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	for _, a := range table.Algorithms() {
		if !a.Signs() {
			continue
		}
		t.Run(a.Name, func(t *testing.T) {
			k := s.Create(a.Name, a.Name)
			for _, payload := range [][]byte{nil, []byte("\x00\xff payload")} {
				token := expect.Must(s.Sign(ctx, a.Name, payload, nil))
				verified := expect.Must(s.Verify(ctx, a.Name, token, nil))
				expect.Equal(t, "payload", string(verified.Payload), string(payload))
				expect.Equal(t, "header", string(verified.Signatures[0].Protected), fmt.Sprintf(`{"alg":%q,"kid":%q}`, a.Name, k.Primary.KeyID))
			}
			token := expect.Must(s.Sign(ctx, a.Name, []byte("payload"), nil))
			expect.Refused(t, expect.Err(s.Verify(ctx, a.Name, alter(token, 0), nil)), client.ErrMalformed)
			expect.Refused(t, expect.Err(s.Verify(ctx, a.Name, editHeader(token, ",", ", "), nil)), client.ErrSignatureInvalid)
			expect.Refused(t, expect.Err(s.Verify(ctx, a.Name, alter(token, 1), nil)), client.ErrSignatureInvalid)
			expect.Refused(t, expect.Err(s.Verify(ctx, a.Name, alter(token, 2), nil)), client.ErrSignatureInvalid)

			if _, known := jwa.LookupSignatureAlgorithm(a.Name); known && !a.Symmetric() && a.KeyType != table.MLDSA {
				set := expect.Must(jwk.Parse([]byte(s.Get("/v1/keys/" + a.Name + "/jwks.json").Body)))
				expect.Equal(t, "jwx reads", string(expect.Must(jws.Verify([]byte(token), jws.WithKeySet(set)))), "payload")
			}
		})
	}
}

func TestEveryEncryptionAlgorithm(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	var specs []client.KeySpec
	for _, a := range table.Algorithms() {
		if a.Signs() || a.KeyType == table.Passphrase {
			continue
		}
		specs = append(specs, client.KeySpec{Algorithm: a.Name})
		for i := 1; i < len(a.Curves); i++ {
			specs = append(specs, client.KeySpec{Algorithm: a.Name, Curve: a.Curves[i]})
		}
	}
	for _, enc := range table.Encryptions() {
		specs = append(specs, client.KeySpec{Algorithm: "dir", Encryption: enc.Name}, client.KeySpec{Algorithm: "A256KW", Encryption: enc.Name})
	}
	for _, spec := range specs {
		name := keyName(spec.Algorithm, spec.Curve, spec.Encryption)
		t.Run(name, func(t *testing.T) {
			expect.Must(s.CreateKey(ctx, name, spec, &client.KeyPolicy{Allow: []string{"rsa1_5"}}))
			var token string
			for _, plaintext := range []string{"", "\x00\xff plaintext"} {
				token = expect.Must(s.Encrypt(ctx, name, []byte(plaintext), nil))
				expect.Equal(t, "plaintext", string(expect.Must(s.Decrypt(ctx, name, token, nil)).Plaintext), plaintext)
			}
			expect.Refused(t, expect.Err(s.Decrypt(ctx, name, alter(token, 0), nil)), client.ErrMalformed)
			failure := expect.Err(s.Decrypt(ctx, name, editHeader(token, ",", ", "), nil))
			expect.Refused(t, failure, client.ErrDecryptionFailed)
			for i, segment := range strings.Split(token, ".") {
				if i > 0 && segment != "" {
					expect.Equal(t, "failure", fmt.Sprint(expect.Err(s.Decrypt(ctx, name, alter(token, i), nil))), failure.Error())
				}
			}

			if set, err := s.GetPublicKeys(ctx, name); err == nil {
				key := expect.Must(jwk.ParseKey(set.Keys[0].JWK))
				theirs := expect.Must(jwe.Encrypt([]byte("from jwx"), jwe.WithKey(expect.Must(jwa.KeyAlgorithmFrom(spec.Algorithm)), key)))
				expect.Equal(t, "from jwx", string(expect.Must(s.Decrypt(ctx, name, string(theirs), nil)).Plaintext), "from jwx")
			}
		})
	}
}

func TestVerifyRefusals(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("k", "ES256")
	s.Create("twin", "ES256")
	s.Create("mac", "HS256")
	s.Create("enc", "A256KW")
	token := expect.Must(s.Sign(ctx, "k", []byte("payload"), nil))
	for name, c := range map[string]struct {
		key, token string
		reason     client.Reason
		says       string
	}{
		"no key":          {"", token, client.ErrInvalidRequest, "names no key"},
		"no token":        {"k", "", client.ErrMalformed, "no JWS"},
		"garbage":         {"k", "garbage", client.ErrMalformed, "segments"},
		"other JSON":      {"k", `{"a":1}`, client.ErrMalformed, "not a JWS"},
		"not UTF-8":       {"k", "\xff", client.ErrMalformed, "UTF-8"},
		"newline":         {"k", token + "\n", client.ErrMalformed, "white space"},
		"padded":          {"k", token + "==", client.ErrMalformed, "padded"},
		"none":            {"k", b64(`{"alg":"none"}`) + ".e30.", client.ErrUnsecured, "unsecured"},
		"HMAC for ECDSA":  {"k", expect.Must(s.Sign(ctx, "mac", nil, nil)), client.ErrAlgorithmMismatch, "HS256"},
		"another key's":   {"twin", token, client.ErrUnknownKeyID, "kid"},
		"kid of a number": {"k", b64(`{"alg":"ES256","kid":1}`) + ".e30.AA", client.ErrMalformed, "kid"},
		"critical":        {"k", editHeader(token, "}", `,"crit":["x"],"x":1}`), client.ErrUnknownCritical, `"x"`},
		"a JWE":           {"k", expect.Must(s.Encrypt(ctx, "enc", nil, nil)), client.ErrMalformed, "this is a JWE"},
		"encryption key":  {"enc", token, client.ErrNotAllowed, "cannot sign or verify"},
	} {
		t.Run(name, func(t *testing.T) {
			expect.Refused(t, expect.Err(s.Verify(ctx, c.key, c.token, nil)), c.reason, c.says)
		})
	}
	expect.Refused(t, expect.Err(s.Sign(ctx, "enc", nil, nil)), client.ErrNotAllowed)
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "k", nil, nil)), client.ErrNotAllowed, "cannot encrypt")
	expect.Refused(t, expect.Err(s.Decrypt(ctx, "k", token, nil)), client.ErrNotAllowed)
	expect.Refused(t, expect.Err(s.Decrypt(ctx, "enc", token, nil)), client.ErrMalformed, "this is a JWS")
}

func TestDirKeyReadsOneEncryption(t *testing.T) {
	s := servertest.Start(t)
	s.Create("k", "dir")
	token := editHeader(expect.Must(s.Encrypt(t.Context(), "k", nil, nil)), "A256GCM", "A128CBC-HS256")
	expect.Refused(t, expect.Err(s.Decrypt(t.Context(), "k", token, nil)), client.ErrAlgorithmMismatch, "A256GCM")
}

func TestPayloadLimit(t *testing.T) {
	const limit = 5 << 20 // over gRPC's own default
	s, ctx := servertest.Start(t, server.WithSetting("limits.payload", "5MiB")), t.Context()
	s.Create("sig", "HS256")
	expect.Must(s.CreateKey(ctx, "enc", client.KeySpec{Algorithm: "A256KW", Encryption: "A128CBC-HS256"}, nil))
	data := bytes.Repeat([]byte{7}, 3*limit)

	verified := expect.Must(s.Verify(ctx, "sig", expect.Must(s.Sign(ctx, "sig", data[:limit], nil)), nil))
	expect.Equal(t, "payload", len(verified.Payload), limit)
	decrypted := expect.Must(s.Decrypt(ctx, "enc", expect.Must(s.Encrypt(ctx, "enc", data[:limit], nil)), nil))
	expect.Equal(t, "plaintext", len(decrypted.Plaintext), limit)

	expect.Refused(t, expect.Err(s.Sign(ctx, "sig", data[:limit+1], nil)), client.ErrLimitExceeded, "payload limit of 5242880")
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "enc", data[:limit+1], nil)), client.ErrLimitExceeded, "payload limit")
	expect.Refused(t, expect.Err(s.Sign(ctx, "sig", data, nil)), client.ErrLimitExceeded, "message limit")
	// What could not be sent back is not made.
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "enc", nil, &client.EncryptOptions{AAD: data[:limit]})), client.ErrLimitExceeded, "object limit")
}

func TestPaging(t *testing.T) {
	s := servertest.Start(t)
	for _, name := range []string{"c", "a", "b"} {
		s.Create(name, "HS256")
		expect.Must(s.RotateKey(t.Context(), "c", nil))
	}
	ctx, conn := s.Conn()
	rpc := pb.NewSignetServiceClient(conn)
	first := expect.Must(rpc.ListKeys(ctx, &pb.ListKeysRequest{PageSize: 2}))
	second := expect.Must(rpc.ListKeys(ctx, &pb.ListKeysRequest{PageSize: 2, PageToken: first.NextPageToken}))
	expect.Equal(t, "keys", first.Keys[0].Name+first.Keys[1].Name+second.Keys[0].Name+second.NextPageToken, "abc")

	newer := expect.Must(rpc.GetKey(ctx, &pb.GetKeyRequest{Name: "c", PageSize: 3}))
	older := expect.Must(rpc.GetKey(ctx, &pb.GetKeyRequest{Name: "c", PageSize: 3, PageToken: newer.NextPageToken}))
	expect.Equal(t, "versions", fmt.Sprint(newer.Versions[0].Version, len(newer.Versions), older.Versions[0].Version, older.NextPageToken), "4 3 1")
	expect.Fails(t, expect.Err(rpc.GetKey(ctx, &pb.GetKeyRequest{Name: "c", PageToken: "x"})), "page_token")
}
