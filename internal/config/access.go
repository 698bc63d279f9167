package config

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/textfile"
	"github.com/signet-kms/signet/internal/trust"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

// Access says who may call, and what each may do.
type Access struct {
	AdminToken bool               `yaml:"admin_token"`
	Tokens     map[string]Token   `yaml:"tokens"`
	Issuers    map[string]Issuer  `yaml:"issuers"`
	Grants     []access.Grant     `yaml:"grants"`
	RateLimits []access.RateLimit `yaml:"rate_limits"`
	Proxies    []access.Proxy     `yaml:"trusted_proxies"`
}

// A Token is an API token, by its hash.
type Token struct {
	SHA256  access.TokenHash `yaml:"sha256"`
	Expires time.Time        `yaml:"expires"`
}

// An Issuer is one whose JWTs identify callers.
type Issuer struct {
	Issuer    string `yaml:"issuer"`
	Audience  string `yaml:"audience"`
	Algorithm string `yaml:"algorithm"`
	JWKSURL   string `yaml:"jwks_url"`
	JWKSFile  Path   `yaml:"jwks_file"`
	CAFile    Path   `yaml:"ca_file"`
}

const nameRule = `must be named with letters, digits, ".", "_" and "-"`

// check does not require a grant's token to exist: an edit that withdraws a
// token must never be the bad one that keeps the old policy.
func (a Access) check(k *checker) {
	seen := map[access.TokenHash]bool{}
	for _, name := range slices.Sorted(maps.Keys(a.Tokens)) {
		at, hash := "access.tokens."+name, a.Tokens[name].SHA256
		k.require(key.ValidName.MatchString(name), at, nameRule)
		k.require(hash != access.TokenHash{}, at, `needs the sha256 that "signet token new" prints`)
		k.require(!seen[hash], at, "has the same sha256 as another token")
		seen[hash] = true
	}
	for _, name := range slices.Sorted(maps.Keys(a.Issuers)) {
		at, i := "access.issuers."+name, a.Issuers[name]
		k.require(key.ValidName.MatchString(name), at, nameRule)
		k.require(i.Issuer != "", at, "needs an issuer")
		k.require(i.Audience != "", at, "needs an audience, or a token for any other service would do")
		k.require(i.algorithm() != nil && i.algorithm().Signs() && !i.algorithm().Symmetric(), at+".algorithm", "must be an asymmetric signature, such as RS256 or ES256")
		k.require(i.JWKSFile == "" || i.JWKSURL == "" && i.CAFile == "", at, "has a jwks_file, so it takes no jwks_url or ca_file")
	}
	for i, g := range a.Grants {
		k.require(len(g.Principals) > 0 && len(g.Keys) > 0 && len(g.Actions) > 0, fmt.Sprintf("access.grants[%d]", i), "needs principals, keys and actions")
		k.require(!slices.Contains(g.Principals, access.Admin), fmt.Sprintf("access.grants[%d]", i), "cannot narrow the admin token; switch it off with admin_token: false")
	}
	for i, p := range a.Proxies {
		at := fmt.Sprintf("access.trusted_proxies[%d]", i)
		k.require(p.Header != "" && len(p.From)+len(p.Principals) > 0, at, "needs a header, and from or principals")
		k.require(!slices.ContainsFunc(p.Principals, func(name access.PrincipalPattern) bool {
			return !strings.HasPrefix(string(name), "spiffe:") && !strings.HasPrefix(string(name), "dns:")
		}), at+".principals", "must be those of client certificates: spiffe://DOMAIN/PATH or dns:NAME")
	}
	for i, l := range a.RateLimits {
		k.require(len(l.Principals) > 0 && l.PerSecond >= 0.001, fmt.Sprintf("access.rate_limits[%d]", i), "needs principals, and a per_second of at least 0.001")
	}
}

func (i Issuer) algorithm() *jwa.Algorithm { return jwa.Lookup(cmp.Or(i.Algorithm, "RS256")) }

// Policy reads the files that the access settings name. It has no admin token.
func (c *Config) Policy(log *slog.Logger) (*access.Policy, error) {
	p := &access.Policy{Tokens: map[access.TokenHash]access.Token{}, Proxies: c.Access.Proxies, Grants: c.Access.Grants, RateLimits: c.Access.RateLimits, Log: log}
	for i := range p.Grants {
		p.GrantLines = append(p.GrantLines, c.source.lineOf(fmt.Sprintf("access.grants[%d]", i)))
	}
	for name, t := range c.Access.Tokens {
		p.Tokens[t.SHA256] = access.Token{Principal: "token:" + name, Expires: t.Expires}
	}
	for _, name := range slices.Sorted(maps.Keys(c.Access.Issuers)) {
		issuer, err := c.Access.Issuers[name].open(c.Limits, log.With("issuer", name))
		if err != nil {
			return nil, c.Fault("access.issuers."+name, err)
		}
		issuer.Name, p.Issuers = name, append(p.Issuers, issuer)
	}
	return p, nil
}

func (i Issuer) open(l Limits, log *slog.Logger) (_ *access.Issuer, err error) {
	var text []byte
	if file := cmp.Or(i.JWKSFile, i.CAFile); file != "" {
		if text, err = textfile.Read(string(file)); err != nil {
			return nil, err
		}
		if len(text) == 0 {
			return nil, fmt.Errorf("%s is empty", file)
		}
	}
	issuer := &access.Issuer{Issuer: i.Issuer, Audience: i.Audience, Source: fmt.Sprint(i, string(text))}
	if i.JWKSFile == "" {
		issuer.Keys, err = trust.New(i.algorithm(), trust.Config{Issuer: i.Issuer, JWKSURL: i.JWKSURL, CA: string(text)}, trust.Options{
			Limits: l.ForKeys().Limits, MaxSize: int(l.KeyFile), MinRSABits: l.MinRSABits, MaxRSABits: l.MaxRSABits, Log: log, Now: time.Now,
		})
		return issuer, err
	}
	entries, err := jwk.ParsePublished(text, l.JSONDepth)
	set := keycache.NewSet(i.algorithm(), entries, l.MinRSABits, l.MaxRSABits)
	trust.LogRemarks(log.With("file", string(i.JWKSFile)), set.Remarks(), nil)
	issuer.Keys = set
	if err == nil && set.Len() == 0 {
		err = errors.New("its jwks_file has no usable " + i.algorithm().Name + " public key; to shut out all of its callers, remove the issuer")
	}
	return issuer, err
}
