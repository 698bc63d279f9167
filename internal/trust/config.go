package trust

import (
	"cmp"
	"crypto/x509"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/netaddr"
	"github.com/signet-kms/signet/internal/trust/certs"
)

// A Config says where an issuer's keys come from. It is stored with a key.
type Config struct {
	Issuer   string        `json:"issuer,omitzero"`
	JWKSURL  string        `json:"jwks_url,omitzero"`
	CA       string        `json:"ca,omitzero"`    // PEM roots for HTTPS
	Roots    string        `json:"roots,omitzero"` // PEM roots for "x5c" and "x5u"
	Names    []string      `json:"names,omitempty"`
	URLs     []string      `json:"urls,omitempty"` // the "jku" and "x5u" values to follow
	MaxStale time.Duration `json:"max_stale,omitzero"`
	MoreIssuers
}

// MoreIssuers widens a [Config]'s issuer.
type MoreIssuers struct {
	OtherIssuers []string `json:"other_issuers,omitempty"` // as good as Issuer in a token
	Tenants      []string `json:"tenants,omitempty"`       // each may stand for "{tenantid}" in an issuer
}

// Equal reports whether two are the same.
func (m MoreIssuers) Equal(n MoreIssuers) bool {
	return slices.Equal(m.OtherIssuers, n.OtherIssuers) && slices.Equal(m.Tenants, n.Tenants)
}

// IsZero reports whether c trusts nobody.
func (c Config) IsZero() bool { return c.Equal(Config{}) }

// Equal reports whether two configurations are the same.
func (c Config) Equal(d Config) bool {
	return c.Issuer == d.Issuer && c.JWKSURL == d.JWKSURL && c.CA == d.CA && c.Roots == d.Roots && c.MaxStale == d.MaxStale &&
		slices.Equal(c.Names, d.Names) && slices.Equal(c.URLs, d.URLs) && c.MoreIssuers.Equal(d.MoreIssuers)
}

// discovers reports whether nothing but the issuer says where the keys are.
func (c Config) discovers() bool { return c.JWKSURL == "" && c.Roots == "" && len(c.URLs) == 0 }

// Validate refuses a configuration that no issuer could be followed by.
func (c Config) Validate(a *jwa.Algorithm) error {
	_, badCA := poolOf("CA", c.CA)
	_, badRoots := poolOf("roots", c.Roots)
	return cmp.Or(c.checkFields(a), c.checkIssuers(), badCA, badRoots)
}

// checkFields is applied to what is stored too, so it must never grow stricter.
func (c Config) checkFields(a *jwa.Algorithm) error {
	const most, longest, longestPEM = 32, 2048, 256 << 10
	tooLong := func(s string) bool { return len(s) > longest }
	switch {
	case !a.Signs() || a.Symmetric():
		return fault.InvalidRequest.Errorf("a trusted issuer needs an asymmetric signature algorithm, and %s is not one", a.Name)
	case len(c.Names) > most || len(c.URLs) > most || slices.ContainsFunc(slices.Concat(c.Names, c.URLs, []string{c.Issuer, c.JWKSURL}), tooLong):
		return fault.LimitExceeded.Errorf("the trust is over the limit of %d names and URLs, each of %d bytes", most, longest)
	case len(c.CA) > longestPEM || len(c.Roots) > longestPEM:
		return fault.LimitExceeded.Errorf("the trust's certificates are over the limit of %d bytes", longestPEM)
	case c.discovers() && c.Issuer == "":
		return fault.InvalidRequest.Errorf("the trust does not say where keys come from: give an issuer, a JWK Set URL, or roots and names")
	case c.discovers() && (!isHTTPS(c.Issuer) || !netaddr.IsBaseURL(strings.Replace(c.Issuer, tenantPlaceholder, "common", 1))):
		return fault.InvalidRequest.Errorf("for discovery the first issuer must be an https URL with no query; otherwise give a JWK Set URL too")
	case c.JWKSURL != "" && !isHTTPS(c.JWKSURL) || slices.ContainsFunc(c.URLs, func(u string) bool { return !isHTTPS(u) }):
		return fault.InvalidRequest.Errorf("a trusted URL must be https, with no user name or password")
	case (c.Roots == "") != (len(c.Names) == 0) || slices.Contains(c.Names, ""):
		return fault.InvalidRequest.Errorf("trusted roots and names go together: without names, anyone whom the CA certifies could sign")
	case c.CA != "" && c.Roots != "" && c.JWKSURL == "" && len(c.URLs) == 0:
		return fault.InvalidRequest.Errorf("the trust has a CA for HTTPS, but nothing to fetch")
	case c.MaxStale < 0:
		return fault.InvalidRequest.Errorf("the trust's max_stale is negative")
	}
	return nil
}

var tenantID = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

func (c Config) checkIssuers() error {
	const mostIssuers, mostTenants, longest = 32, 10_000, 2048
	forTenants := func(issuer string) bool { return strings.Contains(issuer, tenantPlaceholder) }
	// With discovery, it is the document that names the first.
	templates := c.OtherIssuers
	if !c.discovers() {
		templates = append([]string{c.Issuer}, templates...)
	}
	switch {
	case len(c.OtherIssuers) >= mostIssuers || len(c.Tenants) > mostTenants || slices.ContainsFunc(c.OtherIssuers, func(s string) bool { return len(s) > longest }):
		return fault.LimitExceeded.Errorf("the trust is over the limit of %d issuers, each of %d bytes, or of %d tenants", mostIssuers, longest, mostTenants)
	case slices.Contains(c.OtherIssuers, "") || c.Issuer == "" && len(c.OtherIssuers) > 0:
		return fault.InvalidRequest.Errorf("an issuer of the trust is empty")
	case len(c.Tenants) == 0 && (forTenants(c.Issuer) || slices.ContainsFunc(c.OtherIssuers, forTenants)):
		return fault.InvalidRequest.Errorf("the issuer has %s, so it needs a list of tenants (--trust-tenant): anyone can have one", tenantPlaceholder)
	case len(c.Tenants) > 0 && slices.ContainsFunc(templates, func(issuer string) bool { return !forTenants(issuer) }):
		return fault.InvalidRequest.Errorf("the trust lists tenants, so each issuer needs %s in it", tenantPlaceholder)
	}
	if i := slices.IndexFunc(c.Tenants, func(tenant string) bool { return tenant == "" || tenantID.FindString(tenant) != tenant }); i >= 0 {
		return fault.InvalidRequest.Errorf("%s is not a tenant as tokens name it: give its ID, a GUID in lower case, and not its domain", fault.Quote(c.Tenants[i]))
	}
	return nil
}

func isHTTPS(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Scheme == "https" && u.Hostname() != "" && u.User == nil
}

// poolOf returns nil for no text. It takes certificates alone: a private key
// that was pasted in by mistake would be shown by GetKey.
func poolOf(what, text string) (*x509.CertPool, error) {
	if text == "" {
		return nil, nil
	}
	all, err := certs.Read([]byte(text))
	if err != nil {
		return nil, fault.InvalidRequest.Errorf("the trust's %s must be PEM certificates, and nothing else: %v", what, err)
	}
	if all == nil {
		return nil, fault.InvalidRequest.Errorf("the trust's %s must be PEM certificates, and nothing else", what)
	}
	return certs.Pool(all), nil
}
