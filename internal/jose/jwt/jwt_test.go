package jwt_test

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/testkit/expect"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// The key of RFC 7515 §A.1.
var (
	secret = UnB64("AyM1SysPpbyDfgZld3umj1qzKObwVMkoqQ-EstJQLr_T-1qS0gZH75aKtMN3Yj0iPS4hcgUuTwjAzZr1Z9CAow")
	key    = ImportKey("HS256", "", secret)
	now    = time.Unix(1000, 0)
)

func token(header, claims string) string {
	input, mac := B64(header)+"."+B64(claims), hmac.New(sha256.New, secret)
	mac.Write([]byte(input))
	return input + "." + B64(mac.Sum(nil))
}

func verifyAt(at time.Time, token string, e jwt.Expect) (jwt.Verified, error) {
	return jwt.Verify(context.Background(), jws.Parser{Limits: jose.DefaultLimits()}, []byte(token), key, e, func() time.Time { return at })
}

func TestRFC7519Example(t *testing.T) {
	const example = "eyJ0eXAiOiJKV1QiLA0KICJhbGciOiJIUzI1NiJ9." +
		"eyJpc3MiOiJqb2UiLA0KICJleHAiOjEzMDA4MTkzODAsDQogImh0dHA6Ly9leGFtcGxlLmNvbS9pc19yb290Ijp0cnVlfQ." +
		"dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	v := Must(verifyAt(time.Unix(1300819379, 0), example, jwt.Expect{Issuer: "joe", Type: "JWT"}))
	expect.Equal(t, "claim", string(v.Claims.Get("http://example.com/is_root")), "true")
	expect.Refused(t, expect.Err(verifyAt(time.Unix(1300819380, 0), example, jwt.Expect{})), fault.TokenExpired)
}

func TestVerify(t *testing.T) {
	api, leeway := jwt.Expect{Audiences: []string{"api"}}, jwt.Expect{Leeway: 10 * time.Second}
	for _, c := range []struct {
		claims string
		expect jwt.Expect
		reason fault.Reason
		cause  string
	}{
		{claims: `{"exp":1000.5}`},
		{claims: `{"exp":253402300799}`},
		{claims: `{"exp":1e999}`, expect: jwt.Expect{AllowMissingExpiry: true}},
		{claims: `{"exp":2000,"iss":"b"}`, expect: jwt.Expect{Issuer: "a", OtherIssuers: []string{"b"}}},
		{claims: `{"exp":991,"nbf":1010,"iat":1010}`, expect: leeway},
		{claims: `{}`, expect: jwt.Expect{AllowMissingExpiry: true}},
		{claims: `{"exp":2000,"aud":["web","api"]}`, expect: api},
		{claims: `{"exp":2000,"aud":"web"}`, expect: jwt.Expect{AnyAudience: true}},
		{claims: `{"exp":2000,"iss":"i","sub":"s"}`, expect: jwt.Expect{Issuer: "i", Subject: "s", Type: "application/AT+JWT"}},
		{`{"exp":990}`, leeway, fault.TokenExpired, "10s ago"},
		{`{"exp":0}`, jwt.Expect{AllowMissingExpiry: true}, fault.TokenExpired, ""},
		{`{"exp":-62135596800}`, jwt.Expect{AllowMissingExpiry: true}, fault.TokenExpired, ""},
		{`{"exp":2000,"nbf":1011}`, leeway, fault.TokenNotYetValid, "nbf"},
		{`{"exp":2000,"iat":1011}`, leeway, fault.TokenNotYetValid, "iat"},
		{`{"exp":1700000000000}`, jwt.Expect{}, fault.ClaimMismatch, "milliseconds"},
		{`{"exp":1e999}`, jwt.Expect{}, fault.ClaimMismatch, "counts as none"},
		{`{"exp":2000,"iat":1700000000000}`, jwt.Expect{}, fault.TokenNotYetValid, "milliseconds"},
		{`{"exp":2000,"nbf":1700000000000}`, jwt.Expect{}, fault.TokenNotYetValid, "milliseconds"},
		{`{"Exp":2000}`, jwt.Expect{}, fault.ClaimMismatch, `no "exp"`},
		{`{"exp":"2000"}`, jwt.Expect{AllowMissingExpiry: true}, fault.Malformed, "number"},
		{`{"exp":2000,"nbf":null}`, jwt.Expect{}, fault.Malformed, "nbf"},
		{`{"exp":1,"exp":2000}`, jwt.Expect{}, fault.Malformed, ""},
		{`[]`, jwt.Expect{}, fault.Malformed, ""},
		{`{"exp":2000,"aud":"api"}`, jwt.Expect{}, fault.ClaimMismatch, "neither named"},
		{`{"exp":2000,"aud":[]}`, jwt.Expect{}, fault.ClaimMismatch, "neither named"},
		{`{"exp":2000,"aud":"API"}`, api, fault.ClaimMismatch, "aud"},
		{`{"exp":2000}`, api, fault.ClaimMismatch, `has no "aud"`},
		{`{"exp":2000,"client_id":"api"}`, api, fault.ClaimMismatch, "require that claim instead"},
		{`{"exp":2000,"aud":["api",1]}`, api, fault.Malformed, "aud"},
		{`{"exp":2000}`, jwt.Expect{Issuer: "i"}, fault.ClaimMismatch, `has no "iss"`},
		{`{"exp":2000,"iss":"c"}`, jwt.Expect{Issuer: "a", OtherIssuers: []string{"b"}}, fault.ClaimMismatch, "another expected issuer"},
		{`{"exp":2000,"iss":"a.example"}`, jwt.Expect{Issuer: "https://a.example"}, fault.ClaimMismatch, "that spelling too"},
		{`{"exp":2000,"iss":"https://a.example/"}`, jwt.Expect{Issuer: "https://a.example"}, fault.ClaimMismatch, "that spelling too"},
		{`{"exp":2000}`, jwt.Expect{Issuer: "a", OtherIssuers: []string{""}}, fault.InvalidRequest, "empty"},
		{`{"exp":2000}`, jwt.Expect{OtherIssuers: []string{"b"}}, fault.InvalidRequest, "empty"},
		{`{"exp":2000}`, jwt.Expect{Subject: "s"}, fault.ClaimMismatch, `has no "sub"`},
		{`{"exp":2000,"sub":"t"}`, jwt.Expect{Subject: "s"}, fault.ClaimMismatch, "not the expected subject"},
		{`{"exp":2000}`, jwt.Expect{Type: "JWT"}, fault.ClaimMismatch, "typ"},
		{`{}`, jwt.Expect{Leeway: 301 * time.Second}, fault.LimitExceeded, "5m"},
		{`{}`, jwt.Expect{Leeway: -1}, fault.InvalidRequest, "negative"},
		{`{}`, jwt.Expect{Audiences: []string{"a"}, AnyAudience: true}, fault.InvalidRequest, "waived"},
		{`{}`, jwt.Expect{Audiences: []string{""}}, fault.InvalidRequest, "empty"},
	} {
		t.Run(c.claims, func(t *testing.T) {
			Refused(t, expect.Err(verifyAt(now, token(`{"alg":"HS256","typ":"at+jwt"}`, c.claims), c.expect)), c.reason, c.cause)
		})
	}
}

func TestAnExpiryInMillisecondsIsNone(t *testing.T) {
	v := Must(verifyAt(now, token(`{"alg":"HS256"}`, `{"exp":1700000000000}`), jwt.Expect{AllowMissingExpiry: true}))
	expect.Equal(t, "no expiry", v.Claims.Expires.IsZero(), true)
}

func TestRefusalsOfTheHeaderSayWhy(t *testing.T) {
	Refused(t, expect.Err(verifyAt(now, token(`{"alg":"HS256"}`, `{"exp":2000}`), jwt.Expect{Type: "JWT"})), fault.ClaimMismatch, `has no "typ"`)

	// Entra signs a token for Graph with the hash of the nonce, and sends the nonce.
	signed := token(`{"alg":"HS256","nonce":"hashed"}`, `{"exp":2000}`)
	sent := strings.Replace(signed, B64(`{"alg":"HS256","nonce":"hashed"}`), B64(`{"alg":"HS256","nonce":"plain"}`), 1)
	Refused(t, expect.Err(verifyAt(now, sent, jwt.Expect{})), fault.SignatureInvalid, "Microsoft Graph")
}

func TestRequiredClaims(t *testing.T) {
	signed := token(`{"alg":"HS256"}`, `{"exp":2000,"client_id":"app","scope":"read  write:all","groups":["a b",7,["c"]],"id":42,"ok":true,"none":null,
		"realm_access":{"roles":["admin"]},"kubernetes.io":{"a/b":"c"},"https://x.example/role":"r","name":"Zo\u00eb"}`)
	is := func(name string, values ...string) jwt.Requirement { return jwt.Requirement{Name: name, OneOf: values} }
	has := func(name string, values ...string) jwt.Requirement {
		return jwt.Requirement{Name: name, Contains: values}
	}
	verify := func(r jwt.Requirement) error {
		return expect.Err(verifyAt(now, signed, jwt.Expect{Claims: []jwt.Requirement{r, is("client_id", "app")}}))
	}
	for _, r := range []jwt.Requirement{
		is("client_id", "other", "app"), is("id", "42"), is("ok", "true"), is("name", "Zoë"), is("https://x.example/role", "r"), is("/kubernetes.io/a~1b", "c"),
		has("scope", "write:all", "read"), has("groups", "a b", "7"), has("/realm_access/roles", "admin"),
	} {
		expect.OK(t, verify(r))
	}
	for cause, refused := range map[string][]jwt.Requirement{
		"not the expected value": {is("client_id", "App"), is("client_id", "ap"), is("scope", "read"), is("ok", "false")},
		"does not contain": {
			has("scope", "write"), has("scope", "read", "admin"), has("scope", "read  write:all"), has("groups", "a"), has("groups", "c"), has("realm_access", "roles"),
			{Name: "client_id", OneOf: []string{"app"}, Contains: []string{"x"}},
		},
		"has no":                   {is("Client_ID", "app"), is("none", "null"), has("/realm_access/none/roles", "admin"), is("/client_id/client_id", "app"), is("/groups/0", "a b"), is("/", "app")},
		"require what it contains": {is("groups", "a b"), is("realm_access", "admin")},
	} {
		for _, r := range refused {
			expect.Refused(t, verify(r), fault.ClaimMismatch, cause, r.Name)
		}
	}
	for _, r := range []jwt.Requirement{is("", "a"), is("scope"), has("scope", ""), is("scope", "")} {
		expect.Refused(t, verify(r), fault.InvalidRequest)
	}
	expect.Refused(t, verify(is("id", slices.Repeat([]string{"42"}, 256)...)), fault.LimitExceeded)
}

func TestTheSignatureComesFirst(t *testing.T) {
	expired := token(`{"alg":"HS256"}`, `{"exp":1}`)
	Refused(t, expect.Err(verifyAt(now, expired[:len(expired)-43]+B64(make([]byte, 32)), jwt.Expect{})), fault.SignatureInvalid, "")
	Refused(t, expect.Err(verifyAt(now, B64(`{"alg":"none"}`)+".e30.", jwt.Expect{})), fault.Unsecured, "")
	Refused(t, expect.Err(verifyAt(now, `{"payload":"e30"}`, jwt.Expect{})), fault.Malformed, "compact")
	Refused(t, expect.Err(verifyAt(now, token(`{"alg":"HS256","b64":false,"crit":["b64"]}`, "{}"), jwt.Expect{})), fault.Malformed, "unencoded")
}

var profile = jwt.Profile{
	Issuer: "me", Audiences: []string{"api"}, DefaultLifetime: time.Minute, MaxLifetime: time.Hour,
	Required: []string{"sub"}, Forbidden: []string{"admin", "jti"},
}

func TestComplete(t *testing.T) {
	const exact = `{"id":9007199254740993,"x":1.0,"name":"Zoë <&> \u00e9","aud":["api"]`
	got := Must(jwt.Profile{}.Complete([]byte(exact+"}"), 0, now, 8)).JSON()
	expect.Equal(t, string(got), regexp.MustCompile(`^`+regexp.QuoteMeta(exact)+`,"iat":1000,"exp":1300,"jti":"\w{26}"}$`).Match(got), true)

	const own = `{"iat":1,"exp":2,"jti":"x"}`
	expect.Equal(t, "claims", string(Must(jwt.Profile{}.Complete([]byte(own), 0, now, 8)).JSON()), own)
	expect.Equal(t, "claims", string(Must(profile.Complete([]byte(`{"sub":"s"}`), 0, now, 8)).JSON()), `{"sub":"s","iss":"me","aud":"api","iat":1000,"exp":1060}`)
}

func TestCompleteRefusals(t *testing.T) {
	for _, c := range []struct {
		claims string
		ttl    time.Duration
		reason fault.Reason
		cause  string
	}{
		{`{"iss":1}`, 0, fault.Malformed, "iss"}, {`{"sub":{}}`, 0, fault.Malformed, "sub"}, {`{"jti":1}`, 0, fault.Malformed, "jti"},
		{`{"iat":"1"}`, 0, fault.Malformed, "iat"}, {`{"aud":[]}`, 0, fault.Malformed, "empty"},
		{`{"exp":1900000000000}`, 0, fault.Malformed, "milliseconds"},
		{`{"exp":2000}`, time.Minute, fault.InvalidRequest, "ttl"}, {`{}`, -1, fault.InvalidRequest, "ttl"},
		{`{"sub":"s","iss":"you"}`, 0, fault.ClaimMismatch, "iss"},
		{`{"sub":"s","aud":["api","web"]}`, 0, fault.ClaimMismatch, "aud"},
		{`{"sub":"s"}`, 2 * time.Hour, fault.ClaimMismatch, "longest"},
		{`{"sub":"s","iat":9000,"exp":9001}`, 0, fault.ClaimMismatch, "longest"},
		{`{}`, 0, fault.ClaimMismatch, `requires the claim "sub"`},
		{`{"sub":""}`, 0, fault.ClaimMismatch, `requires the claim "sub", and it is an empty string`},
		{`{"sub": "" }`, 0, fault.ClaimMismatch, "empty string"},
		{`{"sub":"s","ADMIN":true}`, 0, fault.ClaimMismatch, "forbids"},
		{`{"sub":"s","Exp":9e9}`, 0, fault.ClaimMismatch, "case"},
	} {
		Refused(t, expect.Err(profile.Complete([]byte(c.claims), c.ttl, now, 8)), c.reason, c.cause)
	}
	Refused(t, expect.Err(jwt.Profile{Audiences: []string{"a", "b"}}.Complete([]byte("{}"), 0, now, 8)), fault.ClaimMismatch, `requires "aud"`)
	Refused(t, expect.Err(jwt.Profile{Type: "at+jwt"}.Header(Object(`{"typ":"JWT"}`))), fault.ClaimMismatch, "typ")
}

func TestProfileRefusals(t *testing.T) {
	for cause, p := range map[string]jwt.Profile{
		"empty": {Required: []string{""}}, "whole seconds": {MaxLifetime: time.Millisecond},
		"longer than": {DefaultLifetime: time.Hour, MaxLifetime: time.Minute}, "must have": {Forbidden: []string{"exp"}},
	} {
		Refused(t, p.Validate(), fault.InvalidRequest, cause)
	}
	Refused(t, jwt.Profile{Audiences: slices.Repeat([]string{"a"}, 257)}.Validate(), fault.LimitExceeded, "256")
}

// FuzzClaims checks that whatever a profile lets through is within the profile.
func FuzzClaims(f *testing.F) {
	f.Add(`{"sub":"s","aud":["api"],"exp":2e3,"x":[{}]}`)
	f.Fuzz(func(t *testing.T, claims string) {
		c, err := profile.Complete([]byte(claims), 0, now, 8)
		if err != nil {
			HasReason(t, err)
			return
		}
		signed := token(`{"alg":"HS256"}`, string(c.JSON()))
		expect.Refused(t, expect.Err(verifyAt(now.Add(time.Hour), signed, jwt.Expect{})), fault.TokenExpired)
		if _, err := verifyAt(now, signed, jwt.Expect{Issuer: "me", Audiences: []string{"api"}}); err != nil &&
			fault.ReasonOf(err) != fault.TokenExpired && fault.ReasonOf(err) != fault.TokenNotYetValid {
			t.Error(err)
		}
	})
}
