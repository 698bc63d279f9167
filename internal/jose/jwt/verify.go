package jwt

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/duration"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
)

// The allowance for clocks that disagree.
const (
	DefaultLeeway = 10 * time.Second
	MaxLeeway     = 5 * time.Minute
)

// Expect is what a verifier requires of a token. The zero value is strict: the
// token must expire, and must have no audience.
type Expect struct {
	Issuer, Subject, Type string   // each is checked if set
	OtherIssuers          []string // as good as Issuer
	Claims                []Requirement
	Audiences             []string // the token must be for one of them
	AnyAudience           bool
	AllowMissingExpiry    bool
	Leeway                time.Duration
	Critical              []string // the "crit" extensions that the caller understands
}

// Validate refuses expectations that contradict themselves or check too little.
func (e Expect) Validate() error {
	switch {
	case e.Leeway < 0:
		return fault.InvalidRequest.Errorf("the leeway is negative")
	case e.Leeway > MaxLeeway:
		return fault.LimitExceeded.Errorf("the leeway is over the limit of %s", duration.Format(MaxLeeway))
	case e.AnyAudience && len(e.Audiences) > 0:
		return fault.InvalidRequest.Errorf("an audience is named, and the check of the audience is also waived")
	case slices.Contains(e.Audiences, ""):
		return fault.InvalidRequest.Errorf("an expected audience is empty")
	case slices.Contains(e.OtherIssuers, "") || e.Issuer == "" && len(e.OtherIssuers) > 0:
		return fault.InvalidRequest.Errorf("an expected issuer is empty")
	}
	return validateRequirements(e.Claims)
}

// Verified is a token whose signature and claims hold.
type Verified struct {
	jws.Verified
	Claims Claims
}

// Verify checks a token's signature, and only then its claims. It calls now
// after the signature, whose key may have taken time to fetch.
func Verify(ctx context.Context, p jws.Parser, token []byte, keys jwa.KeySet, e Expect, now func() time.Time) (Verified, error) {
	if err := e.Validate(); err != nil {
		return Verified{}, err
	}
	if err := requireCompact(token, jose.JWS, p.Limits); err != nil {
		return Verified{}, err
	}
	m, err := p.Parse(token)
	if err != nil {
		return Verified{}, err
	}
	if m.Signatures[0].Protected.Get("b64").Kind() == 'f' {
		return Verified{}, fault.Malformed.Errorf("a JWT cannot have an unencoded payload (RFC 7797 §7)")
	}
	signed, err := m.Verify(ctx, keys, e.Critical)
	if errors.Is(err, fault.SignatureInvalid) && m.Signatures[0].Protected.Has("nonce") {
		return Verified{}, fault.Prefix(err, `a token with "nonce" in its header may be for Microsoft Graph, which alone can verify it; ask Entra for a token with a scope of your own API`)
	}
	if err != nil {
		return Verified{}, err
	}
	c, err := parseClaims(signed.Payload(), p.Limits.Depth)
	if err == nil {
		err = e.checkTimes(&c, now())
	}
	if err == nil {
		err = e.checkNames(c, signed.Header())
	}
	for _, required := range e.Claims {
		if err == nil {
			err = required.check(c, p.Limits.Depth)
		}
	}
	if err != nil {
		return Verified{}, err
	}
	return Verified{signed, c}, nil
}

func requireCompact(token []byte, want jose.Kind, limits jose.Limits) error {
	if jose.IsJSON(token) {
		return fault.Malformed.Errorf("a JWT is always in the compact format, and this is JSON")
	}
	switch kind, _ := jose.Identify(token, limits); kind {
	case want, jose.Unknown: // The parser says what is wrong with the unknown.
		return nil
	case jose.JWE:
		return fault.Malformed.Errorf("the token is encrypted; name the key that decrypts it")
	case jose.JWS:
		return fault.Malformed.Errorf("a decryption key was named, but the token is not encrypted")
	default:
		return fault.Malformed.Errorf("this is a %s, which is never accepted as a JWT", kind)
	}
}

// CheckEncrypted refuses what cannot be the outside of a nested token.
func CheckEncrypted(token []byte, limits jose.Limits) error {
	return requireCompact(token, jose.JWE, limits)
}

// CheckNested refuses a JWE that says it holds something other than a JWT. Not
// every issuer writes the "cty" that RFC 7519 §5.2 asks for.
func CheckNested(h jose.Header) error {
	contentType, err := h.Text("cty")
	if err == nil && h.Has("cty") && !sameType(contentType, "JWT") {
		err = fault.Malformed.Errorf(`the JWE's "cty" is %s, not "JWT"`, fault.Quote(contentType))
	}
	return err
}

// WhyNotNow says why claims have expired or are not yet valid. It is empty if
// they are in date, or are no claims.
func WhyNotNow(claims []byte, now time.Time) string {
	c, err := parseClaims(claims, jose.DefaultLimits().Depth)
	if err != nil {
		return ""
	}
	if err := (Expect{AllowMissingExpiry: true, Leeway: DefaultLeeway}).checkTimes(&c, now); err != nil {
		return fault.MessageOf(err)
	}
	return ""
}

// The refusals below never repeat a claim's value: they reach logs.

// checkTimes takes an "exp" that cannot be meant as seconds for none.
func (e Expect) checkTimes(c *Claims, now time.Time) error {
	const milliseconds = "is after the year 9999, as if it were in milliseconds and not seconds"
	if c.Expires.After(endOfTime) {
		if !e.AllowMissingExpiry {
			return fault.ClaimMismatch.Errorf(`the token's "exp" %s, so it counts as none, and the caller has not allowed that`, milliseconds)
		}
		c.Expires = time.Time{}
	}
	ago := func(t time.Time) time.Duration { return now.Sub(t).Abs().Round(time.Second) }
	switch {
	case c.Expires.IsZero() && !e.AllowMissingExpiry:
		return fault.ClaimMismatch.Errorf(`the token has no "exp", and the caller has not allowed that`)
	case !c.Expires.IsZero() && !now.Before(c.Expires.Add(e.Leeway)):
		return fault.TokenExpired.Errorf("the token expired %s ago", ago(c.Expires))
	case c.NotBefore.After(endOfTime) || c.IssuedAt.After(endOfTime):
		return fault.TokenNotYetValid.Errorf(`the token's "nbf" or "iat" %s`, milliseconds)
	case c.NotBefore.After(now.Add(e.Leeway)):
		return fault.TokenNotYetValid.Errorf(`the token's "nbf" is %s in the future`, ago(c.NotBefore))
	case c.IssuedAt.After(now.Add(e.Leeway)):
		return fault.TokenNotYetValid.Errorf(`the token's "iat" is %s in the future`, ago(c.IssuedAt))
	}
	return nil
}

func (e Expect) checkNames(c Claims, h jose.Header) error {
	if err := c.RequireIssuer(e.Issuer, e.OtherIssuers...); err != nil {
		return err
	}
	typ, err := h.Text("typ")
	switch {
	case err != nil:
		return err
	case len(e.Audiences) == 0 && !e.AnyAudience && c.Has("aud"):
		return fault.ClaimMismatch.Errorf(`the token has an audience ("aud"), and the caller has neither named one nor waived the check`)
	case len(e.Audiences) > 0 && !c.Has("aud") && c.Has("client_id"):
		return fault.ClaimMismatch.Errorf(`the token has no "aud", but it has a "client_id": name no audience, and require that claim instead`)
	case len(e.Audiences) > 0 && !c.Has("aud"):
		return fault.ClaimMismatch.Errorf(`the token has no "aud", and the caller has named an audience`)
	case len(e.Audiences) > 0 && !slices.ContainsFunc(c.Audience, func(a string) bool { return slices.Contains(e.Audiences, a) }):
		return fault.ClaimMismatch.Errorf(`the token's "aud" does not have the expected audience`)
	case e.Subject != "" && !c.Has("sub"):
		return absent("sub")
	case e.Subject != "" && c.Subject != e.Subject:
		return fault.ClaimMismatch.Errorf(`the token's "sub" is not the expected subject`)
	case e.Type != "" && !h.Has("typ"):
		return fault.ClaimMismatch.Errorf(`the token's header has no "typ", which must be %s`, fault.Quote(e.Type))
	case e.Type != "" && !sameType(typ, e.Type):
		return fault.ClaimMismatch.Errorf(`the token's "typ" is not %s`, fault.Quote(e.Type))
	}
	return nil
}

// RequireIssuer refuses claims from any issuer but these, if one is given.
func (c Claims) RequireIssuer(issuer string, others ...string) error {
	if issuer == "" || c.Issuer == issuer || slices.Contains(others, c.Issuer) {
		return nil
	}
	expected := fault.Quote(issuer)
	if len(others) > 0 {
		expected += " or another expected issuer"
	}
	bare := func(s string) string { return strings.TrimSuffix(strings.TrimPrefix(s, "https://"), "/") }
	switch {
	case !c.Has("iss"):
		return fault.ClaimMismatch.Errorf(`the token has no "iss", which must be %s`, expected)
	case bare(c.Issuer) == bare(issuer):
		return fault.ClaimMismatch.Errorf(`the token's "iss" is not %s: it differs only by "https://" or a final "/", so name that spelling too`, expected)
	}
	return fault.ClaimMismatch.Errorf(`the token's "iss" is not %s`, expected)
}
