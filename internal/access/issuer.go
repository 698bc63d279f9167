package access

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

// An Issuer is one whose JWTs identify callers, as jwt:NAME:SUBJECT.
type Issuer struct {
	Name, Issuer, Audience string
	Keys                   jwa.KeySet
	Source                 string // all that decides what Keys holds
}

func (i *Issuer) same(other *Issuer) bool {
	return i.Name == other.Name && i.Issuer == other.Issuer && i.Audience == other.Audience && i.Source == other.Source
}

// credentialLimits keep a stranger's token small.
var credentialLimits = jose.Limits{Payload: 16 << 10, Header: 8 << 10, Depth: 16, Signatures: 1}

// A claimedJWT is a token as it describes itself. Nothing in it is verified: it
// only picks whose keys to try, and who is charged for a forgery.
type claimedJWT struct {
	text            string
	issuer, subject string
	signatureSize   int
	// costly is set once a key is found that the signature is the right size for.
	// Any other signature is refused with no cryptography.
	costly bool
}

// watchedKeys tells a token whether checking it is costly.
type watchedKeys struct {
	jwa.KeySet
	token *claimedJWT
}

func (w watchedKeys) Find(ctx context.Context, h jose.Header) ([]*jwa.Key, error) {
	keys, err := w.KeySet.Find(ctx, h)
	for _, k := range keys {
		w.token.costly = w.token.costly || k.SignatureSize() == w.token.signatureSize
	}
	return keys, err
}

func parseClaimed(token string) *claimedJWT {
	parts := strings.Split(token, ".")
	text, _ := jose.Decode("claims", []byte(parts[1]))
	claims, _ := jose.ParseObject("claims", text, credentialLimits.Depth)
	t := &claimedJWT{text: token, signatureSize: base64.RawURLEncoding.DecodedLen(len(strings.TrimSpace(parts[len(parts)-1])))}
	t.issuer, _ = claims.Text("iss")
	t.subject, _ = claims.Text("sub")
	return t
}

func (t *claimedJWT) subjectID() subjectID {
	return sha256.Sum256([]byte(t.issuer + "\xff" + t.subject))
}

// A credential is a JWT that has passed, with all that could end that.
type credential struct {
	principal string
	subject   subjectID
	expires   time.Time
	policy    policySerial
	issuer    *Issuer
	header    jose.Header // as much of it as picks a key
	key       *jwa.Key
}

// holds reports whether checking the token again would give the same. Asking the
// issuer's keys also keeps them as fresh as that would.
func (c *credential) holds(ctx context.Context, p *Policy, now time.Time) bool {
	if c.policy != p.serial || !now.Before(c.expires) {
		return false
	}
	keys, err := c.issuer.Keys.Find(ctx, c.header)
	return err == nil && slices.Contains(keys, c.key)
}

// verify returns what the token stands for, or the refusal that came closest.
func (t *claimedJWT) verify(ctx context.Context, p *Policy) (_ *credential, refusal error) {
	for _, i := range p.Issuers {
		if i.Issuer != t.issuer {
			continue
		}
		expect := jwt.Expect{Issuer: i.Issuer, Audiences: []string{i.Audience}, Leeway: jwt.DefaultLeeway}
		verified, err := jwt.Verify(ctx, jws.Parser{Limits: credentialLimits}, []byte(t.text), watchedKeys{i.Keys, t}, expect, time.Now)
		if err == nil && verified.Claims.Subject != "" {
			header := slices.DeleteFunc(slices.Clone(verified.Header().Protected), func(m jose.Member) bool { return m.Name != "alg" && m.Name != "kid" })
			return &credential{
				principal: "jwt:" + i.Name + ":" + verified.Claims.Subject, subject: t.subjectID(), expires: verified.Claims.Expires.Add(expect.Leeway),
				policy: p.serial, issuer: i, header: jose.Header{Protected: jose.NewKnown(header).Members}, key: verified.Key(),
			}, nil
		}
		refusal = jose.MostSpecific(refusal, cmp.Or(err, fault.ClaimMismatch.Errorf(`the token has no "sub"`)))
	}
	return nil, cmp.Or(refusal, errToken)
}

// forStranger returns what the holder of a token may be told of its refusal.
func forStranger(refusal error) error {
	if _, skipped := errors.AsType[keycache.SkippedError](refusal); skipped { // The set is public.
		return fault.Unauthenticated.Errorf("%v", refusal)
	}
	switch fault.ReasonOf(refusal) {
	case fault.IssuerUnavailable:
		return fault.IssuerUnavailable.Errorf("the keys of the token's issuer cannot be fetched")
	case fault.TokenExpired, fault.TokenNotYetValid, fault.ClaimMismatch:
		// These follow a good signature, so they tell a stranger nothing.
		return fault.Unauthenticated.Errorf("%v", refusal)
	}
	return errToken
}
