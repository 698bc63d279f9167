package trust

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwt"
)

// tenantPlaceholder stands for any tenant in the issuer of multi-tenant Entra.
const tenantPlaceholder = "{tenantid}"

// How long a discovery document is kept. It seldom changes, so it is read sooner
// only if the keys that it leads to have failed or seem to lack one.
const discoveryAge, doubtedDiscoveryAge = time.Hour, time.Minute

// A discovery finds an issuer's set by OpenID Connect Discovery 1.0 §4.
type discovery struct {
	set      *remoteSet
	document document

	jwksURL  string
	readAt   time.Time
	renewsAt time.Time              // a fetch before this is one for an unknown kid
	issuer   atomic.Pointer[string] // as the document names it
}

func (d *discovery) fetch(ctx context.Context, issuer string) (jwa.KeySet, time.Duration, error) {
	now, age := d.set.Now(), discoveryAge
	if now.Before(d.renewsAt) {
		age = doubtedDiscoveryAge
	}
	if d.jwksURL == "" || now.Sub(d.readAt) >= age {
		if err := d.read(ctx, issuer); err != nil {
			return nil, 0, err
		}
	}
	keys, fresh, err := d.set.fetch(ctx, d.jwksURL)
	d.renewsAt = now.Add(fresh / 2)
	if err != nil {
		d.renewsAt = now.Add(discoveryAge) // The set may have moved.
	}
	return keys, fresh, err
}

func (d *discovery) read(ctx context.Context, issuer string) error {
	s := d.set.Source
	base := strings.Replace(strings.TrimSuffix(issuer, "/"), tenantPlaceholder, "common", 1)
	body, _, err := d.document.get(ctx, s, base+"/.well-known/openid-configuration")
	if err != nil {
		return fmt.Errorf("discovery: %w", err)
	}
	// The parser's message may quote the answer, which the caller need not see.
	o, err := jose.ParseObject("document", body, s.Limits.Depth)
	if err != nil {
		return unfit("its discovery document is not a valid JSON object")
	}
	named, _ := o.Text("issuer")
	url, _ := o.Text("jwks_uri")
	switch forTenants, hasTenants := strings.Contains(named, tenantPlaceholder), len(s.config.Tenants) > 0; {
	case forTenants && !hasTenants:
		return unfit("its discovery document is for any tenant of %s; list the tenants to trust (--trust-tenant)", fault.Quote(named))
	case !forTenants && hasTenants:
		return unfit("its discovery document is for the one issuer %s, so it takes no list of tenants", fault.Quote(named))
	case !forTenants && named != issuer && !slices.Contains(s.config.OtherIssuers, named):
		return unfit("its discovery document is for the issuer %s; give that, exactly, as the issuer or as a further one", fault.Quote(named))
	case !isHTTPS(url):
		return unfit(`its discovery document has no https "jwks_uri"`)
	}
	d.jwksURL, d.readAt = url, s.Now()
	d.issuer.Store(&named)
	return nil
}

// CheckIssuer refuses claims, which the given key has signed, that are not from
// an issuer that s stands for.
func (s *Source) CheckIssuer(c jwt.Claims, signer *jwa.Key) error {
	if err := s.checkClaimedIssuer(c); err != nil {
		return err
	}
	if limit, tenant := tenantID.FindString(s.issuerOf(signer)), tenantID.FindString(c.Issuer); limit != "" && tenant != "" && limit != tenant {
		return fault.Untrusted.Errorf("the key that signed the token is published for another tenant")
	}
	return nil
}

func (s *Source) checkClaimedIssuer(c jwt.Claims) error {
	if len(s.config.Tenants) == 0 {
		return c.RequireIssuer(s.config.Issuer, s.config.OtherIssuers...)
	}
	templates := append([]string{s.config.Issuer}, s.config.OtherIssuers...)
	if s.discovery != nil { // A key has verified, so there was a document.
		templates[0] = *s.discovery.issuer.Load()
	}
	for _, tenant := range s.config.Tenants {
		of := func(template string) string { return strings.Replace(template, tenantPlaceholder, tenant, 1) }
		if !slices.ContainsFunc(templates, func(template string) bool { return of(template) == c.Issuer }) {
			continue
		}
		if claimed, err := c.Text("tid"); err != nil || c.Has("tid") && claimed != tenant {
			return fault.ClaimMismatch.Errorf(`the token's "tid" is not the tenant in its "iss"`)
		}
		return nil
	}
	return fault.ClaimMismatch.Errorf(`the token's "iss" is not %s for any tenant that the key trusts`, fault.Quote(templates[0]))
}

// issuerOf returns the issuer that a key's set limits it to, or "".
func (s *Source) issuerOf(k *jwa.Key) string {
	for _, r := range s.sets {
		if set := r.latest.Load(); set != nil && set.issuerOf[k.ID] != "" {
			return set.issuerOf[k.ID]
		}
	}
	return ""
}
