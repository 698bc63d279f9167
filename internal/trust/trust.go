// Package trust finds the public keys of other issuers: in a JWK Set, through
// OpenID discovery, or in a certificate chain that leads to given roots.
//
// A token only ever chooses among what its [Config] lists. It cannot name a new
// URL to fetch, and its "jwk" header is never used.
package trust

import (
	"cmp"
	"context"
	"crypto/x509"
	"log/slog"
	"net/http"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

// Options are the server's part of a [Source].
type Options struct {
	Limits                 jose.Limits
	MaxSize                int // bytes of a fetched document
	MinRSABits, MaxRSABits int
	Log                    *slog.Logger
	Now                    func() time.Time
}

// A Source is one issuer's keys for one algorithm. It fetches on first use.
type Source struct {
	Options
	config    Config
	algorithm *jwa.Algorithm
	client    *http.Client
	roots     *x509.CertPool // nil unless chains are accepted

	own        jwa.KeySet            // nil unless the issuer has a JWK Set
	jkus, x5us map[string]jwa.KeySet // by URL
	sets       []*remoteSet
	discovery  *discovery // nil unless that finds the set
}

// New fetches nothing. It takes all that any release has stored, which is more
// than [Config.Validate] does.
func New(a *jwa.Algorithm, c Config, options Options) (*Source, error) {
	if err := c.checkFields(a); err != nil {
		return nil, err
	}
	ca, err := poolOf("CA", c.CA)
	if err != nil {
		return nil, err
	}
	s := &Source{Options: options, config: c, algorithm: a, client: newClient(ca), jkus: map[string]jwa.KeySet{}, x5us: map[string]jwa.KeySet{}}
	if s.roots, err = poolOf("roots", c.Roots); err != nil {
		return nil, err
	}
	switch {
	case c.JWKSURL != "":
		s.own = s.follow(c.JWKSURL, s.newSet().fetch)
	case c.discovers():
		s.discovery = &discovery{set: s.newSet()}
		s.own = s.follow(c.Issuer, s.discovery.fetch)
	}
	for _, url := range c.URLs {
		s.jkus[url] = s.follow(url, s.newSet().fetch)
		if s.roots != nil {
			d := new(document)
			s.x5us[url] = s.follow(url, func(ctx context.Context, url string) (jwa.KeySet, time.Duration, error) {
				return s.fetchChain(ctx, d, url)
			})
		}
	}
	return s, nil
}

func (s *Source) newSet() *remoteSet {
	r := &remoteSet{Source: s}
	s.sets = append(s.sets, r)
	return r
}

// follow returns a cache of what fetch finds at url.
func (s *Source) follow(url string, fetch func(context.Context, string) (jwa.KeySet, time.Duration, error)) jwa.KeySet {
	var lastFailure string // Fetches do not overlap.
	return keycache.New(keycache.Options[jwa.KeySet]{
		MaxStale: cmp.Or(s.config.MaxStale, time.Hour), Now: s.Now, RenewAhead: true,
		Fetch: func(ctx context.Context) (jwa.KeySet, time.Duration, error) {
			keys, age, err := fetch(ctx, url)
			if err != nil {
				if explain(err) != lastFailure {
					s.Log.Warn("cannot fetch a trusted issuer's keys", "url", url, "error", err.Error())
				}
				lastFailure = explain(err)
				return nil, 0, fault.IssuerUnavailable.Errorf("the trusted issuer's keys cannot be fetched: %s", explain(err))
			}
			if lastFailure != "" {
				s.Log.Info("a trusted issuer's keys can be fetched again", "url", url)
			}
			lastFailure = ""
			return keys, age, nil
		},
	})
}

// Find implements [jwa.KeySet].
func (s *Source) Find(ctx context.Context, h jose.Header) ([]*jwa.Key, error) {
	if err := s.algorithm.Match(h); err != nil {
		return nil, err
	}
	keys, err := s.choose(h)
	if err != nil {
		return nil, err
	}
	return keys.Find(ctx, h)
}

// choose returns the keys that a header points to, if they are trusted, or else
// the issuer's own set.
func (s *Source) choose(h jose.Header) (jwa.KeySet, error) {
	jku, err := h.Protected.Text("jku")
	if err != nil {
		return nil, err
	}
	x5u, err := h.Protected.Text("x5u")
	switch {
	case err != nil:
		return nil, err
	case s.roots != nil && h.Has("x5c"):
		return s.embeddedChain(h)
	case s.x5us[x5u] != nil:
		return s.x5us[x5u], nil
	case s.jkus[jku] != nil:
		return s.jkus[jku], nil
	case s.own != nil:
		return s.own, nil
	case jku != "" || x5u != "":
		return nil, fault.Untrusted.Errorf(`the key does not follow the header's "jku" or "x5u"`)
	}
	return nil, fault.Untrusted.Errorf(`the header has no "x5c", "x5u" or "jku" that leads to a trusted key`)
}
