package server_test

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
	"github.com/signet-kms/signet/server"
)

var es256 = client.KeySpec{Algorithm: "ES256"}

func forAPI() *client.VerifyJWTOptions { return &client.VerifyJWTOptions{Audiences: []string{"api"}} }

func TestClaimsSurvive(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("k", "ES256")
	type claims struct {
		ID   uint64   `json:"id"`
		Name string   `json:"name"`
		Aud  []string `json:"aud"`
	}
	jwt := expect.Must(s.SignJWT(ctx, "k", claims{1<<64 - 1, "Zoë <&>", []string{"api"}}, nil))
	var got claims
	token := expect.Must(s.VerifyJWT(ctx, "k", jwt, &got, forAPI()))
	expect.Equal(t, "id", got.ID, 1<<64-1)
	expect.Contains(t, string(token.Claims), `{"id":18446744073709551615,"name":"Zoë <&>","aud":["api"],"iat":`)
	expect.Contains(t, string(token.Header), `"typ":"JWT"`)

	expect.Refused(t, expect.Err(s.VerifyJWT(ctx, "k", jwt, nil, nil)), client.ErrClaimMismatch, "audience")
	expect.Refused(t, expect.Err(s.VerifyJWT(ctx, "k", jwt, new(struct{ Name int }), forAPI())), client.ErrClaimMismatch, "do not fit")
	twins := expect.Must(s.SignJWT(ctx, "k", `{"name":"a","NAME":"b"}`, nil))
	expect.Refused(t, expect.Err(s.VerifyJWT(ctx, "k", twins, &got, nil)), client.ErrMalformed, "case")

	expect.Refused(t, expect.Err(s.VerifyJWT(ctx, "k", expect.Must(s.SignJWT(ctx, "k", `{"Aud":["x"]}`, nil)), &got, nil)), client.ErrMalformed, "case")

	past := expect.Must(s.SignJWT(ctx, "k", map[string]int64{"exp": time.Now().Unix() - 1}, nil))
	expect.Must(s.VerifyJWT(ctx, "k", past, nil, &client.VerifyJWTOptions{Leeway: 5 * time.Minute}))
	expect.Refused(t, expect.Err(s.VerifyJWT(ctx, "k", past, nil, &client.VerifyJWTOptions{Leeway: client.NoLeeway})), client.ErrTokenExpired)
}

func TestAProfileCannotBeGotRound(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("free", "ES256")
	expect.Must(s.CreateKey(ctx, "k", es256, &client.KeyPolicy{
		Allow: []string{"jwt-00", "jws-10", "digest"}, Profile: client.TokenProfile{Issuer: "me", Type: "at+jwt"},
	}))
	for _, format := range []client.Format{"", "jwt-00", "jws-10-json"} {
		expect.Refused(t, expect.Err(s.Sign(ctx, "k", []byte("{}"), &client.SignOptions{Format: format})), client.ErrNotAllowed, "only through SignJWT")
	}
	expect.Refused(t, expect.Err(s.Sign(ctx, "free", nil, &client.SignOptions{AdditionalKeys: []string{"k"}})), client.ErrNotAllowed, "only through SignJWT")
	expect.Refused(t, expect.Err(s.SignJWT(ctx, "k", `{"iss":"you"}`, nil)), client.ErrClaimMismatch)
	token := expect.Must(s.VerifyJWT(ctx, "k", expect.Must(s.SignJWT(ctx, "k", "{}", nil)), nil, nil))
	expect.Equal(t, "issuer", token.Issuer, "me")
	expect.Contains(t, string(token.Header), `"typ":"at+jwt"`)

	expect.Refused(t, expect.Err(s.CreateKey(ctx, "e", client.KeySpec{Algorithm: "A256KW"}, &client.KeyPolicy{Profile: client.TokenProfile{Issuer: "me"}})),
		client.ErrInvalidRequest, "signing key")
	expect.Must(s.CreateKey(ctx, "km", client.KeySpec{Algorithm: "A256KW", MAC: "HS256"}, nil))
	expect.Refused(t, expect.Err(s.SignJWT(ctx, "km", "{}", nil)), client.ErrNotAllowed, "KMJWS")
}

func TestNestedTokens(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("sig", "ES256")
	secret := []byte(strings.Repeat("k", 32))
	expect.Must(s.ImportKey(ctx, "enc", secret, &client.ImportOptions{Spec: client.KeySpec{Algorithm: "A256KW"}, Format: client.ImportRaw}))
	opening := &client.VerifyJWTOptions{DecryptionKey: "enc"}
	nested := expect.Must(s.SignJWT(ctx, "sig", `{"sub":"s"}`, &client.SignJWTOptions{EncryptionKey: "enc"}))
	expect.Equal(t, "subject", expect.Must(s.VerifyJWT(ctx, "sig", nested, nil, opening)).Subject, "s")

	outer := expect.Must(gojose.ParseEncryptedCompact(nested, []gojose.KeyAlgorithm{gojose.A256KW}, []gojose.ContentEncryption{gojose.A256GCM}))
	expect.Equal(t, "cty", outer.Header.ExtraHeaders["cty"], "JWT")
	inner := string(expect.Must(outer.Decrypt(secret)))
	expect.Must(s.VerifyJWT(ctx, "sig", inner, nil, nil))

	wrap := func(plaintext, header string) string {
		return expect.Must(s.Encrypt(ctx, "enc", []byte(plaintext), &client.EncryptOptions{Headers: client.Headers{Protected: header}}))
	}
	for cause, err := range map[string]error{
		"name the key":           expect.Err(s.VerifyJWT(ctx, "sig", nested, nil, nil)),
		"not encrypted":          expect.Err(s.VerifyJWT(ctx, "sig", inner, nil, opening)),
		"does not hold a signed": expect.Err(s.VerifyJWT(ctx, "sig", wrap(`{"exp":9999999999}`, ""), nil, opening)),
		`"cty"`:                  expect.Err(s.VerifyJWT(ctx, "sig", wrap(inner, `{"cty":"text"}`), nil, opening)),
	} {
		expect.Refused(t, err, client.ErrMalformed, cause)
	}
}

func TestPublishing(t *testing.T) {
	s, ctx := servertest.Start(t, server.WithSetting("public_url", "https://keys.example/")), t.Context()
	const discovery = "/.well-known/openid-configuration"
	profile := client.TokenProfile{Issuer: "https://login.example"}
	expect.Must(s.CreateKey(ctx, "open", es256, &client.KeyPolicy{Profile: profile}))
	expect.Must(s.CreateKey(ctx, "hidden", es256, &client.KeyPolicy{Profile: profile, HideFromHTTP: true}))
	expect.Must(s.CreateKey(ctx, "secret", client.KeySpec{Algorithm: "HS256"}, &client.KeyPolicy{Profile: profile}))
	s.Create("plain", "ES256")

	var document map[string]any
	expect.OK(t, json.Unmarshal([]byte(s.Get("/v1/keys/open"+discovery).Body), &document))
	expect.Equal(t, "issuer", document["issuer"], "https://login.example")
	expect.Equal(t, "jwks_uri", document["jwks_uri"], "https://keys.example/v1/keys/open/jwks.json")
	absent := s.Get("/v1/keys/absent/jwks.json")
	for _, path := range []string{"hidden/jwks.json", "hidden" + discovery, "secret" + discovery, "plain" + discovery} {
		page := s.Get("/v1/keys/" + path)
		expect.Equal(t, path, fmt.Sprint(page.Status, page.Body), fmt.Sprint(http.StatusNotFound, absent.Body))
	}
	expect.Equal(t, "keys over gRPC", len(expect.Must(s.GetPublicKeys(ctx, "hidden")).Keys), 2)
}

func TestTrustedIssuer(t *testing.T) {
	dir, ctx, issuer := t.TempDir(), t.Context(), trusttest.Start(t)
	s := servertest.StartIn(t, dir)
	trust := client.Trust{Issuer: issuer.URL, CA: issuer.CA}
	expect.Must(s.CreateKey(ctx, "partner", es256, &client.KeyPolicy{Trust: trust}))
	from := func(iss string) string {
		return issuer.Sign(fmt.Sprintf(`{"iss":%q,"aud":"api","exp":9999999999}`, iss), nil)
	}
	token := from(issuer.URL)
	expect.Must(s.VerifyJWT(ctx, "partner", token, nil, forAPI()))
	expect.Must(s.Verify(ctx, "partner", token, nil))
	expect.Refused(t, expect.Err(s.VerifyJWT(ctx, "partner", from("other"), nil, &client.VerifyJWTOptions{Issuer: "other", AllowAnyAudience: true})),
		client.ErrClaimMismatch, "iss")
	expect.Refused(t, expect.Err(s.Verify(ctx, "partner", editHeader(token, "ES256", "HS256"), nil)), client.ErrAlgorithmMismatch)

	for _, err := range []error{
		expect.Err(s.Sign(ctx, "partner", nil, nil)), expect.Err(s.SignJWT(ctx, "partner", "{}", nil)),
		expect.Err(s.RotateKey(ctx, "partner", nil)), expect.Err(s.GetPublicKeys(ctx, "partner")),
		expect.Err(s.ImportKey(ctx, "partner", issuer.Set(), nil)),
	} {
		expect.Refused(t, err, client.ErrNotAllowed, "trusted issuer")
	}
	expect.Refused(t, expect.Err(s.CreateKey(ctx, "k", es256, &client.KeyPolicy{Trust: trust, Allow: []string{"export"}})), client.ErrInvalidRequest, "no versions")
	expect.Refused(t, expect.Err(s.CreateKey(ctx, "k", client.KeySpec{Algorithm: "ES256", Provider: "software"}, &client.KeyPolicy{Trust: trust})),
		client.ErrInvalidRequest, "no material")
	expect.Refused(t, expect.Err(s.ImportKey(ctx, "k", issuer.Set(), &client.ImportOptions{Policy: client.KeyPolicy{Trust: trust}})), client.ErrInvalidRequest, "not imported")

	// A server starts during the issuer's outage, and recovers after it.
	s.Stop()
	issuer.Down.Store(true)
	s = servertest.StartIn(t, dir)
	expect.Refused(t, expect.Err(s.Verify(ctx, "partner", token, nil)), client.ErrIssuerUnavailable)
	issuer.Down.Store(false)
	expect.Eventually(t, "recovery", func() bool { return expect.Err(s.Verify(ctx, "partner", token, nil)) == nil })
}

func TestATokensTypeFollowsThePolicy(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("k", "HS256")
	for _, typ := range []string{"", "at+jwt", ""} {
		expect.Must(s.UpdateKey(ctx, "k", client.KeyUpdate{Fields: []string{"profile.type"}, Policy: client.KeyPolicy{Profile: client.TokenProfile{Type: typ}}}))
		segment, _, _ := strings.Cut(expect.Must(s.SignJWT(ctx, "k", map[string]any{}, nil)), ".")
		expect.Contains(t, string(expect.Must(base64.RawURLEncoding.DecodeString(segment))), `"typ":"`+cmp.Or(typ, "JWT")+`"}`)
	}
}
