package sdk

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// This file is the one list of tokens on which VerifyJWT and every local verifier must agree.

const (
	usualHeader = `{"alg":"ES256","kid":"one"}`
	usualClaims = `"aud":"api","exp":SOON`
)

// A tokenCase is a token, and the reason to refuse it or "". What it leaves out is as usual.
type tokenCase struct {
	name, want     string
	header, claims string // claims has no braces, unless it starts with "!"
	checks         members
	alter          func(token string) string
}

func requiring(name, how string, values ...string) members {
	return members{"audiences": []string{"api"}, "claims": []members{{"name": name, how: values}}}
}

func and(name string, value any) members { return members{"audiences": []string{"api"}, name: value} }

func withHeader(more string) string { return `{"alg":"ES256","kid":"one",` + more + `}` }

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

var claimCases = []tokenCase{
	{name: "ordinary"},
	{name: "white space", claims: "!\n{ \"aud\" : \"api\",\t\"exp\" : SOON }\n"},
	{name: "escaped names", claims: `"\u0061ud":"\u0061pi","\u0065xp":SOON`},
	{name: "names that a language treats specially", claims: usualClaims + `,"__proto__":{"a":1},"constructor":1,"":0`},

	{name: "expired", want: "TOKEN_EXPIRED", claims: `"aud":"api","exp":PAST`},
	{name: "expired within the leeway", claims: `"aud":"api","exp":PAST`, checks: and("leeway_ms", 300_000)},
	{name: "just expired, with no leeway", want: "TOKEN_EXPIRED", claims: `"aud":"api","exp":NOW`, checks: and("leeway_ms", 0)},
	{name: "expired, and for another audience", want: "TOKEN_EXPIRED", claims: `"aud":"web","exp":PAST`},
	{name: "no exp", want: "CLAIM_MISMATCH", claims: `"aud":"api"`},
	{name: "no exp, allowed", claims: `"aud":"api"`, checks: and("allow_missing_expiry", true)},
	{name: "Exp for exp", want: "CLAIM_MISMATCH", claims: `"aud":"api","Exp":SOON`},
	{name: "exp under __proto__", want: "CLAIM_MISMATCH", claims: `"aud":"api","__proto__":{"exp":SOON}`},
	{name: "exp with a fraction", claims: `"aud":"api","exp":SOON.5`},
	{name: "exp with an exponent", claims: `"aud":"api","exp":1e10`},
	{name: "exp of 0", want: "TOKEN_EXPIRED", claims: `"aud":"api","exp":0`, checks: and("allow_missing_expiry", true)},
	{name: "exp below 0", want: "TOKEN_EXPIRED", claims: `"aud":"api","exp":-1e30`},
	{name: "exp in milliseconds", want: "CLAIM_MISMATCH", claims: `"aud":"api","exp":SOON000`},
	{name: "exp in milliseconds, allowed", claims: `"aud":"api","exp":SOON000`, checks: and("allow_missing_expiry", true)},
	{name: "exp beyond 64 bits", want: "CLAIM_MISMATCH", claims: `"aud":"api","exp":18446744073709551617000`},
	{name: "exp beyond a float", want: "CLAIM_MISMATCH", claims: `"aud":"api","exp":1e400`},
	{name: "exp as text", want: "MALFORMED", claims: `"aud":"api","exp":"SOON"`},
	{name: "exp as null", want: "MALFORMED", claims: `"aud":"api","exp":null`, checks: and("allow_missing_expiry", true)},
	{name: "exp as true", want: "MALFORMED", claims: `"aud":"api","exp":true`},
	{name: "exp as NaN", want: "MALFORMED", claims: `"aud":"api","exp":NaN`},
	{name: "nbf ahead", want: "TOKEN_NOT_YET_VALID", claims: usualClaims + `,"nbf":SOON`},
	{name: "nbf behind", claims: usualClaims + `,"nbf":PAST,"iat":PAST`},
	{name: "nbf as text", want: "MALFORMED", claims: usualClaims + `,"nbf":"0"`},
	{name: "iat ahead", want: "TOKEN_NOT_YET_VALID", claims: usualClaims + `,"iat":SOON`},
	{name: "iat in milliseconds", want: "TOKEN_NOT_YET_VALID", claims: usualClaims + `,"iat":PAST000`},

	{name: "one of several audiences", claims: `"aud":["web","api"],"exp":SOON`},
	{name: "one of the caller's names", checks: members{"audiences": []string{"web", "api"}}},
	{name: "another audience", want: "CLAIM_MISMATCH", claims: `"aud":"apiary","exp":SOON`},
	{name: "part of the audience", want: "CLAIM_MISMATCH", claims: `"aud":"a","exp":SOON`},
	{name: "no aud", want: "CLAIM_MISMATCH", claims: `"exp":SOON`},
	{name: "no aud, and none named", claims: `"exp":SOON`, checks: members{}},
	{name: "an aud, and none named", want: "CLAIM_MISMATCH", checks: members{}},
	{name: "an empty aud, and none named", want: "CLAIM_MISMATCH", claims: `"aud":[],"exp":SOON`, checks: members{}},
	{name: "any audience", checks: members{"any_audience": true}},
	{name: "aud with a number", want: "MALFORMED", claims: `"aud":["api",1],"exp":SOON`},
	{name: "aud as null", want: "MALFORMED", claims: `"aud":null,"exp":SOON`, checks: members{}},
	{name: "the issuer", claims: usualClaims + `,"iss":"https://a"`, checks: and("issuer", "https://a")},
	{name: "part of the issuer", want: "CLAIM_MISMATCH", claims: usualClaims + `,"iss":"https://a"`, checks: and("issuer", "https://a/")},
	{name: "no iss", want: "CLAIM_MISMATCH", checks: and("issuer", "https://a")},
	{name: "iss as a list", want: "MALFORMED", claims: usualClaims + `,"iss":["a"]`},
	{name: "the subject", claims: usualClaims + `,"sub":"ann"`, checks: and("subject", "ann")},
	{name: "another subject", want: "CLAIM_MISMATCH", claims: usualClaims + `,"sub":"bob"`, checks: and("subject", "ann")},
	{name: "sub as a number", want: "MALFORMED", claims: usualClaims + `,"sub":1`},
	{name: "jti as a number", want: "MALFORMED", claims: usualClaims + `,"jti":1`},

	{name: "a required value", claims: usualClaims + `,"role":"admin"`, checks: requiring("role", "one_of", "owner", "admin")},
	{name: "another value", want: "CLAIM_MISMATCH", claims: usualClaims + `,"role":"guest"`, checks: requiring("role", "one_of", "admin")},
	{name: "the value in a list", want: "CLAIM_MISMATCH", claims: usualClaims + `,"role":["admin"]`, checks: requiring("role", "one_of", "admin")},
	{name: "a required null", want: "CLAIM_MISMATCH", claims: usualClaims + `,"role":null`, checks: requiring("role", "one_of", "null")},
	{name: "a required true", claims: usualClaims + `,"ok":true`, checks: requiring("ok", "one_of", "true")},
	{name: "a large number", claims: usualClaims + `,"id":9007199254740993`, checks: requiring("id", "one_of", "9007199254740993")},
	{name: "its neighbour", want: "CLAIM_MISMATCH", claims: usualClaims + `,"id":9007199254740993`, checks: requiring("id", "one_of", "9007199254740992")},
	{name: "a number spelled otherwise", want: "CLAIM_MISMATCH", claims: usualClaims + `,"id":1.0`, checks: requiring("id", "one_of", "1")},
	{name: "a number as it is spelled", claims: usualClaims + `,"id":1.50`, checks: requiring("id", "one_of", "1.50")},
	{name: "words of a scope", claims: usualClaims + `,"scope":"read write"`, checks: requiring("scope", "contains", "write", "read")},
	{name: "part of a word", want: "CLAIM_MISMATCH", claims: usualClaims + `,"scope":"reader\tread"`, checks: requiring("scope", "contains", "read")},
	{name: "a pointer", claims: usualClaims + `,"a/b":{"roles":["x",7]}`, checks: requiring("/a~1b/roles", "contains", "7")},
	{name: "a pointer into a list", want: "CLAIM_MISMATCH", claims: usualClaims + `,"roles":["x"]`, checks: requiring("/roles/0", "one_of", "x")},
	{name: "a pointer to what an object inherits", want: "CLAIM_MISMATCH", checks: requiring("/constructor/name", "one_of", "Object")},

	{name: "exp twice", want: "MALFORMED", claims: `"aud":"api","exp":PAST,"exp":SOON`},
	{name: "exp twice, once escaped", want: "MALFORMED", claims: `"aud":"api","\u0065xp":PAST,"exp":SOON`},
	{name: "a member twice, further in", want: "MALFORMED", claims: usualClaims + `,"x":[{"a":1,"a":1}]`},
	{name: "claims that are a list", want: "MALFORMED", claims: `![]`},
	{name: "claims with a tail", want: "MALFORMED", claims: `!{` + usualClaims + `}{}`},
	{name: "claims with a byte order mark", want: "MALFORMED", claims: "!\ufeff{" + usualClaims + "}"},
	{name: "claims with a comment", want: "MALFORMED", claims: usualClaims + `/**/`},
	{name: "claims with a raw tab", want: "MALFORMED", claims: usualClaims + ",\"x\":\"\t\""},
	{name: "claims that are not UTF-8", want: "MALFORMED", claims: usualClaims + ",\"x\":\"\xff\""},
	{name: "half a surrogate pair", want: "MALFORMED", claims: usualClaims + `,"x":"\ud800"`},
	{name: "a surrogate pair", claims: usualClaims + `,"x":"\ud83d\ude00"`},
	{name: "shallow claims", claims: usualClaims + `,"x":` + nested(10)},
	{name: "deep claims", want: "LIMIT_EXCEEDED", claims: usualClaims + `,"x":` + nested(5000)},
}

func headerCases(signer *ecdsa.PrivateKey) []tokenCase {
	stranger := expect.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	resign := func(sign func(input string) []byte) func(string) string {
		return func(token string) string {
			input := token[:strings.LastIndexByte(token, '.')]
			return input + "." + encode(sign(input))
		}
	}
	byStranger := resign(func(input string) []byte { return signES256(stranger, input) })
	byPublicKey := resign(func(input string) []byte {
		mac := hmac.New(sha256.New, expect.Must(x509.MarshalPKIXPublicKey(signer.Public())))
		mac.Write([]byte(input))
		return mac.Sum(nil)
	})
	inDER := resign(func(input string) []byte {
		digest := sha256.Sum256([]byte(input))
		return expect.Must(ecdsa.SignASN1(rand.Reader, signer, digest[:]))
	})
	strangersJWK := string(expect.Must(json.Marshal(jose.JSONWebKey{Key: stranger.Public()})))
	return []tokenCase{
		{name: "no kid", header: `{"alg":"ES256"}`},
		{name: "an unknown kid", want: "UNKNOWN_KEY_ID", header: `{"alg":"ES256","kid":"two"}`},
		{name: "a kid that is a number", want: "MALFORMED", header: `{"alg":"ES256","kid":1}`},
		{name: "no alg", want: "MALFORMED", header: `{"kid":"one"}`},
		{name: "alg twice", want: "MALFORMED", header: withHeader(`"alg":"ES256"`)},
		{name: "alg none", want: "UNSECURED", header: `{"alg":"none"}`, alter: resign(func(string) []byte { return nil })},
		{name: "another alg", want: "ALGORITHM_MISMATCH", header: `{"alg":"ES384","kid":"one"}`},
		{name: "the public key as a secret", want: "ALGORITHM_MISMATCH", header: `{"alg":"HS256","kid":"one"}`, alter: byPublicKey},
		{name: "a stranger's", want: "SIGNATURE_INVALID", alter: byStranger},
		{name: "a stranger's, with its key", want: "SIGNATURE_INVALID", header: `{"alg":"ES256","jwk":` + strangersJWK + `}`, alter: byStranger},
		{name: "a stranger's, expired", want: "SIGNATURE_INVALID", claims: `"exp":PAST`, alter: byStranger},
		{name: "a signature of zeros", want: "SIGNATURE_INVALID", alter: resign(func(string) []byte { return make([]byte, 64) })},
		{name: "a signature in DER", want: "SIGNATURE_INVALID", alter: inDER},
		{name: "any typ", header: withHeader(`"typ":"secevent+jwt"`)},
		{name: "the typ, spelled otherwise", header: withHeader(`"typ":"application/AT+JWT"`), checks: and("typ", "at+jwt")},
		{name: "another typ", want: "CLAIM_MISMATCH", header: withHeader(`"typ":"JWT"`), checks: and("typ", "at+jwt")},
		{name: "no typ", want: "CLAIM_MISMATCH", checks: and("typ", "at+jwt")},
		{name: "an unknown crit", want: "UNKNOWN_CRITICAL", header: withHeader(`"crit":["x"],"x":1`)},
		{name: "an understood crit", header: withHeader(`"crit":["x"],"x":1`), checks: and("critical", []string{"x"})},
		{name: "a crit that is not there", want: "MALFORMED", header: withHeader(`"crit":["x"]`), checks: and("critical", []string{"x"})},
		{name: "an empty crit", want: "MALFORMED", header: withHeader(`"crit":[]`)},
		{name: "a standard name in crit", want: "MALFORMED", header: withHeader(`"crit":["kid"]`), checks: and("critical", []string{"kid"})},
		{name: "b64 false", want: "MALFORMED", header: withHeader(`"crit":["b64"],"b64":false`)},
		{name: "a large header", want: "LIMIT_EXCEEDED", header: withHeader(`"x":"` + strings.Repeat("x", 1<<20) + `"`)},
		{name: "padding", want: "MALFORMED", alter: func(token string) string { return token + "==" }},
		{name: "spare bits", want: "MALFORMED", alter: func(token string) string { return token[:len(token)-1] + string(token[len(token)-1]+1) }},
		{name: "a line break", want: "MALFORMED", alter: func(token string) string { return token[:len(token)-4] + "\n" + token[len(token)-4:] }},
		{name: "two parts", want: "MALFORMED", alter: func(token string) string { return token[:strings.LastIndexByte(token, '.')] }},
		{name: "four parts", want: "MALFORMED", alter: func(token string) string { return token + ".AA" }},
		{name: "a word", want: "MALFORMED", alter: func(string) string { return "Zoë" }},
		{name: "in JSON", want: "MALFORMED", alter: func(token string) string {
			parts := strings.Split(token, ".")
			return fmt.Sprintf(`{"protected":%q,"payload":%q,"signature":%q}`, parts[0], parts[1], parts[2])
		}},
	}
}

var encode = base64.RawURLEncoding.EncodeToString

func signES256(key *ecdsa.PrivateKey, input string) (signature []byte) {
	digest := sha256.Sum256([]byte(input))
	r, s, err := ecdsa.Sign(rand.Reader, key, digest[:])
	for _, half := range []*big.Int{expect.Must(r, err), s} {
		signature = append(signature, half.FillBytes(make([]byte, 32))...)
	}
	return signature
}

func (c tokenCase) token(key *ecdsa.PrivateKey) string {
	header, claims, now := c.header, "{"+c.claims+"}", time.Now().Unix()
	if header == "" {
		header = usualHeader
	}
	if whole, is := strings.CutPrefix(c.claims, "!"); is {
		claims = whole
	} else if c.claims == "" {
		claims = "{" + usualClaims + "}"
	}
	claims = strings.NewReplacer("SOON", fmt.Sprint(now+600), "NOW", fmt.Sprint(now), "PAST", fmt.Sprint(now-100)).Replace(claims)
	token := encode([]byte(header)) + "." + encode([]byte(claims))
	token += "." + encode(signES256(key, token))
	if c.alter != nil {
		return c.alter(token)
	}
	return token
}

func TestEveryVerifierGivesTheServersVerdict(t *testing.T) {
	s, key := serveKeys(t), expect.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	expect.Must(s.ImportKey(t.Context(), "k", expect.Must(json.Marshal(jose.JSONWebKey{Key: key, KeyID: "one", Algorithm: "ES256"})), new(client.ImportOptions)))
	eachVerifier(t, func(t *testing.T, d *driver) {
		d.connect(s.token, s.addr)
		for _, c := range append(headerCases(key), claimCases...) {
			if c.checks == nil {
				c.checks = forAPI
			}
			d.do("verifier", members{"key": "k", "checks": c.checks})
			for _, op := range []string{"verify_jwt", "verify_locally"} {
				got := d.try(op, members{"key": "k", "checks": c.checks, "object": c.token(key)})
				if got.Reason != c.want || c.want != "" && got.Kind != "object" || c.want == "" && got.Kid != "one" {
					t.Errorf("%s, %s: got %.300v, want the reason %q", c.name, op, got, c.want)
				}
			}
		}
	})
}
