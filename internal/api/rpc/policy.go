package rpc

import (
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/trust"
)

func policyOf(m *pb.KeyPolicy) key.Policy {
	p, t := m.GetProfile(), m.GetTrust()
	maxStale := t.GetMaxStale().AsDuration()
	if t.GetMaxStale() != nil && maxStale == 0 {
		maxStale = time.Nanosecond // Zero would mean the default.
	}
	return key.Policy{
		Allow: m.GetAllow(), HideFromHTTP: m.GetHideFromHttp(),
		RotationPeriod: m.GetRotationPeriod().AsDuration(), Retention: m.GetRetention().AsDuration(),
		Profile: jwt.Profile{
			Issuer: p.GetIssuer(), Audiences: p.GetAudiences(), Type: p.GetType(),
			Required: p.GetRequiredClaims(), Forbidden: p.GetForbiddenClaims(),
			DefaultLifetime: p.GetDefaultTtl().AsDuration(), MaxLifetime: p.GetMaxTtl().AsDuration(),
		},
		Trust: trust.Config{
			Issuer: t.GetIssuer(), JWKSURL: t.GetJwksUrl(), CA: t.GetCa(), Roots: t.GetRoots(),
			Names: t.GetNames(), URLs: t.GetUrls(), MaxStale: maxStale,
			MoreIssuers: trust.MoreIssuers{OtherIssuers: t.GetOtherIssuers(), Tenants: t.GetTenants()},
		},
	}
}

func policyMessage(k key.Policy) *pb.KeyPolicy {
	m := &pb.KeyPolicy{
		Allow: k.Allow, HideFromHttp: k.HideFromHTTP,
		RotationPeriod: durationMessage(k.RotationPeriod), Retention: durationMessage(k.Retention),
	}
	if p := k.Profile; !p.IsZero() {
		m.Profile = &pb.TokenProfile{
			Issuer: p.Issuer, Audiences: p.Audiences, Type: p.Type, RequiredClaims: p.Required, ForbiddenClaims: p.Forbidden,
			DefaultTtl: durationMessage(p.DefaultLifetime), MaxTtl: durationMessage(p.MaxLifetime),
		}
	}
	if t := k.Trust; !t.IsZero() {
		m.Trust = &pb.Trust{
			Issuer: t.Issuer, JwksUrl: t.JWKSURL, Ca: t.CA, Roots: t.Roots, Names: t.Names, Urls: t.URLs, MaxStale: durationMessage(t.MaxStale),
			OtherIssuers: t.OtherIssuers, Tenants: t.Tenants,
		}
	}
	return m
}

func durationMessage(d time.Duration) *durationpb.Duration {
	if d == 0 {
		return nil
	}
	return durationpb.New(d)
}
