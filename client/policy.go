package client

import (
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// A KeyPolicy is what may be done with a key. The zero value is the strictest.
type KeyPolicy struct {
	// Allow turns on what is weak or pre-standard: "rsa1_5", "weak-key",
	// "padded", "jwt-00", "jws-10", "jwe-04", "digest" and "export".
	Allow []string `json:"allow,omitempty"`
	// RotationPeriod is how long each primary version serves. Zero is for ever.
	RotationPeriod time.Duration `json:"rotation_period_ns,omitempty"`
	// Retention is how long a retired signing version stays in the JWK Set, and
	// unless the profile says otherwise, the longest that a token may live. Zero
	// is for ever.
	Retention time.Duration `json:"retention_ns,omitempty"`
	// HideFromHTTP keeps the JWK Set and discovery document off the HTTP listener.
	HideFromHTTP bool         `json:"hide_from_http,omitempty"`
	Profile      TokenProfile `json:"profile,omitzero"`
	Trust        Trust        `json:"trust,omitzero"`
}

// A TokenProfile restricts the tokens that a key signs. A key that has any part
// of one signs only through [Client.SignJWT].
type TokenProfile struct {
	Issuer          string        `json:"issuer,omitempty"`    // the "iss" of every token
	Audiences       []string      `json:"audiences,omitempty"` // all that "aud" may have
	DefaultTTL      time.Duration `json:"default_ttl_ns,omitempty"`
	MaxTTL          time.Duration `json:"max_ttl_ns,omitempty"`
	Type            string        `json:"typ,omitempty"`
	RequiredClaims  []string      `json:"required_claims,omitempty"`
	ForbiddenClaims []string      `json:"forbidden_claims,omitempty"`
}

// Trust makes a key stand for another issuer: it has no versions, and verifies
// with that issuer's keys.
type Trust struct {
	// Issuer is the "iss" that tokens must have. If nothing else says where the
	// keys are, they come from its OpenID discovery document.
	Issuer  string `json:"issuer,omitempty"`
	JWKSURL string `json:"jwks_url,omitempty"`
	// CA is the PEM roots for HTTPS, in place of the system's.
	CA string `json:"ca,omitempty"`
	// Roots is the PEM roots that an "x5c" or "x5u" chain must lead to, and
	// Names the DNS, URI or e-mail names of which its leaf must have one.
	Roots string   `json:"roots,omitempty"`
	Names []string `json:"names,omitempty"`
	// URLs are the only "jku" and "x5u" values that are followed.
	URLs []string `json:"urls,omitempty"`
	// MaxStale is how long the last good set outlasts its max-age while it
	// cannot be fetched. Zero means an hour; for none, give a nanosecond.
	MaxStale time.Duration `json:"max_stale_ns,omitempty"`
	// OtherIssuers are as good as Issuer in a token.
	OtherIssuers []string `json:"other_issuers,omitempty"`
	// Tenants are the IDs of the tenants of multi-tenant Entra to trust.
	Tenants []string `json:"tenants,omitempty"`
}

var errOneIssuer = &Error{
	Code: codes.Unimplemented, Reason: ErrUnsupported, Message: "the server is too old for several issuers or tenants, and stored only the first issuer",
}

func (t Trust) lacksIssuersOf(asked Trust) bool {
	return len(t.OtherIssuers) < len(asked.OtherIssuers) || len(t.Tenants) < len(asked.Tenants)
}

func durationMessage(d time.Duration) *durationpb.Duration {
	if d == 0 {
		return nil
	}
	return durationpb.New(d)
}

func (k KeyPolicy) message() *pb.KeyPolicy {
	p, t := k.Profile, k.Trust
	return &pb.KeyPolicy{
		Allow: k.Allow, HideFromHttp: k.HideFromHTTP,
		RotationPeriod: durationMessage(k.RotationPeriod), Retention: durationMessage(k.Retention),
		Profile: &pb.TokenProfile{
			Issuer: p.Issuer, Audiences: p.Audiences, Type: p.Type, RequiredClaims: p.RequiredClaims, ForbiddenClaims: p.ForbiddenClaims,
			DefaultTtl: durationMessage(p.DefaultTTL), MaxTtl: durationMessage(p.MaxTTL),
		},
		Trust: &pb.Trust{
			Issuer: t.Issuer, JwksUrl: t.JWKSURL, Ca: t.CA, Roots: t.Roots, Names: t.Names, Urls: t.URLs, MaxStale: durationMessage(t.MaxStale),
			OtherIssuers: t.OtherIssuers, Tenants: t.Tenants,
		},
	}
}

func policyOf(m *pb.KeyPolicy) KeyPolicy {
	p, t := m.GetProfile(), m.GetTrust()
	return KeyPolicy{
		Allow: m.GetAllow(), HideFromHTTP: m.GetHideFromHttp(),
		RotationPeriod: m.GetRotationPeriod().AsDuration(), Retention: m.GetRetention().AsDuration(),
		Profile: TokenProfile{
			Issuer: p.GetIssuer(), Audiences: p.GetAudiences(), Type: p.GetType(),
			RequiredClaims: p.GetRequiredClaims(), ForbiddenClaims: p.GetForbiddenClaims(),
			DefaultTTL: p.GetDefaultTtl().AsDuration(), MaxTTL: p.GetMaxTtl().AsDuration(),
		},
		Trust: Trust{
			Issuer: t.GetIssuer(), JWKSURL: t.GetJwksUrl(), CA: t.GetCa(), Roots: t.GetRoots(),
			Names: t.GetNames(), URLs: t.GetUrls(), MaxStale: t.GetMaxStale().AsDuration(),
			OtherIssuers: t.GetOtherIssuers(), Tenants: t.GetTenants(),
		},
	}
}
