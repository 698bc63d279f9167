package client

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

// A Verifier checks the tokens of one asymmetric key in this process, by the
// rules of [Client.VerifyJWT]. It calls the server only to follow the key's
// public set: when its max-age is over, and on meeting an unknown "kid". So it
// goes on accepting a revoked version for up to that max-age.
//
// It is safe for concurrent use, and needs no closing.
type Verifier struct {
	expect jwt.Expect
	keys   *keycache.Cache[publicSet]
}

// A VerifierOption configures a [Verifier].
type VerifierOption func(*verifierOptions)

type verifierOptions struct{ maxStale time.Duration }

// WithMaxStale sets how long past its max-age a verifier keeps using the public
// set during an outage: while the server cannot be reached, is unavailable or
// overloaded, limits the rate, runs out of time or fails within. The default is
// an hour. Any other refusal ends the set at once, and [Verifier.Verify] returns
// that refusal until the server gives the set again.
func WithMaxStale(d time.Duration) VerifierOption { return func(o *verifierOptions) { o.maxStale = d } }

// publicSet is a key's public versions, with what its profile requires.
type publicSet struct {
	keycache.Set
	issuer, typ string
}

// NewVerifier returns a verifier of the key's tokens. It fetches the key's
// public set before it returns, so that a wrong name or grant shows at once.
func (c *Client) NewVerifier(ctx context.Context, key string, options *VerifyJWTOptions, opts ...VerifierOption) (*Verifier, error) {
	o, more := orZero(options), verifierOptions{maxStale: time.Hour}
	for _, apply := range opts {
		apply(&more)
	}
	if o.DecryptionKey != "" {
		return nil, invalid("only the server can decrypt a nested token; use VerifyJWT")
	}
	if o.Version != 0 {
		return nil, invalid("only the server knows version numbers; use VerifyJWT")
	}
	v := &Verifier{expect: jwt.Expect{
		Issuer: o.Issuer, OtherIssuers: slices.Clone(o.OtherIssuers), Subject: o.Subject, Type: o.Type, Audiences: slices.Clone(o.Audiences),
		AnyAudience: o.AllowAnyAudience, AllowMissingExpiry: o.AllowMissingExpiry,
		Leeway: cmp.Or(o.Leeway, jwt.DefaultLeeway), Critical: slices.Clone(o.UnderstoodCritical),
	}}
	for _, c := range o.RequiredClaims {
		v.expect.Claims = append(v.expect.Claims, jwt.Requirement{Name: c.Name, OneOf: slices.Clone(c.OneOf), Contains: slices.Clone(c.Contains)})
	}
	if o.Leeway == NoLeeway {
		v.expect.Leeway = 0
	}
	if err := v.expect.Validate(); err != nil {
		return nil, localError(err)
	}
	v.keys = keycache.New(keycache.Options[publicSet]{
		Fetch:    func(ctx context.Context) (publicSet, time.Duration, error) { return c.fetchPublicSet(ctx, key) },
		MaxStale: more.maxStale,
	})
	if _, err := v.keys.Get(ctx); err != nil {
		return nil, err
	}
	return v, nil
}

func (c *Client) fetchPublicSet(ctx context.Context, key string) (publicSet, time.Duration, error) {
	public, err := c.GetPublicKeys(ctx, key)
	switch {
	case isOutage(err):
		return publicSet{}, 0, err
	case status.Code(err) == codes.InvalidArgument || errors.Is(err, KindInvalidObject):
		// With any other reason, the middleware would blame the token.
		return publicSet{}, 0, keycache.Final(invalid("%s", status.Convert(err).Message()))
	case err != nil:
		return publicSet{}, 0, keycache.Final(err)
	}
	a := jwa.Lookup(public.Algorithm)
	if a == nil || !a.Signs() {
		return publicSet{}, 0, keycache.Final(invalid("key %q is for %s, with which this client cannot verify", key, public.Algorithm))
	}
	entries, err := jwk.ParsePublished(public.JWKS, jose.DefaultLimits().Depth)
	if err != nil {
		return publicSet{}, 0, keycache.Final(invalid("this client cannot read the public set of key %q: %v", key, err))
	}
	// The server has judged the sizes.
	return publicSet{keycache.NewSet(a, entries, 0, math.MaxInt), public.Issuer, public.Type}, public.MaxAge, nil
}

// outageCodes say nothing of the key or the caller. Unknown is gRPC's code for
// a proxy's HTTP 500.
var outageCodes = []codes.Code{codes.Unavailable, codes.DeadlineExceeded, codes.ResourceExhausted, codes.Internal, codes.Unknown}

func isOutage(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && slices.Contains(outageCodes, e.Code)
}

// Verify checks a token's signature and claims. Unless claims is nil, it then
// decodes the claims into it, as [Token.Decode] does.
func (v *Verifier) Verify(ctx context.Context, token string, claims any) (*Token, error) {
	set, err := v.keys.Get(ctx)
	if err != nil {
		return nil, localError(err)
	}
	expect := v.expect
	expect.Issuer, expect.Type = cmp.Or(expect.Issuer, set.issuer), cmp.Or(expect.Type, set.typ)
	t, err := jwt.Verify(ctx, jws.Parser{Limits: jose.DefaultLimits()}, []byte(token), v.keys, expect, time.Now)
	if err != nil {
		return nil, localError(err)
	}
	return (&Token{
		Claims: t.Payload(), Header: []byte(t.Header().Protected.JSON()), KeyID: t.Key().ID,
		Issuer: t.Claims.Issuer, Subject: t.Claims.Subject, Audiences: t.Claims.Audience, Expires: t.Claims.Expires,
	}).into(claims)
}
