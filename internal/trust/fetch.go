package trust

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/trust/certs"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

const (
	maxRedirects = 3
	defaultAge   = 5 * time.Minute
)

// newClient trusts the system's roots if ca is nil.
func newClient(ca *x509.CertPool) *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			Proxy:           http.ProxyFromEnvironment,
			TLSClientConfig: &tls.Config{RootCAs: ca, MinVersion: tls.VersionTLS12},
			// Fetches are rare, and a replaced Source then leaves nothing open.
			DisableKeepAlives:      true,
			MaxResponseHeaderBytes: 64 << 10,
		},
		CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
			if len(earlier) > maxRedirects || next.URL.Scheme != "https" {
				return unfit("it redirects more than %d times, or away from https", maxRedirects)
			}
			return nil
		},
	}
}

// unfit reports an answer that is no use, in words that a caller may see.
func unfit(format string, args ...any) error { return fault.IssuerUnavailable.Errorf(format, args...) }

// explain says why a fetch failed, without the addresses behind it.
func explain(err error) string {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		return e.Message
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return "its HTTPS certificate is not trusted"
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return "it did not answer in time"
	}
	return "it cannot be reached"
}

// get returns a document, and how long it is fresh.
func (s *Source) get(ctx context.Context, url string) ([]byte, time.Duration, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, 0, err
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, 0, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, 0, unfit("it answered with HTTP status %d", resp.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, int64(s.MaxSize)+1))
	if len(body) > s.MaxSize {
		return nil, 0, unfit("its answer is over the limit of %d bytes", s.MaxSize)
	}
	return body, freshness(resp.Header), err
}

// freshness follows RFC 9111 §4.2, as far as max-age goes.
func freshness(h http.Header) time.Duration {
	seconds := func(text string) (time.Duration, bool) {
		n, err := strconv.ParseUint(strings.Trim(text, `"`), 10, 31)
		return time.Duration(n) * time.Second, err == nil || errors.Is(err, strconv.ErrRange)
	}
	lifetime := defaultAge
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(h.Values("Cache-Control"), ",")), ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(directive), "=")
		if name == "no-store" || name == "no-cache" && value == "" {
			return 0
		}
		if given, ok := seconds(value); ok && name == "max-age" {
			lifetime = given
		}
	}
	age, _ := seconds(h.Get("Age"))
	return lifetime - age
}

// fetchSet takes a set with no usable key as it is: the issuer may have
// withdrawn them all.
func (s *Source) fetchSet(ctx context.Context, url string) (jwa.KeySet, time.Duration, error) {
	body, age, err := s.get(ctx, url)
	if err != nil {
		return nil, 0, err
	}
	entries, err := jwk.ParsePublished(body, s.Limits.Depth)
	if err != nil {
		return nil, 0, err
	}
	set := keycache.NewSet(s.algorithm, entries, s.MinRSABits, s.MaxRSABits)
	if set.Len() == 0 {
		s.Log.Warn("a trusted issuer's JWK Set has no usable key", "url", url, "alg", s.algorithm.Name, "entries", len(entries))
	}
	return set, age, nil
}

// discover follows OpenID Connect Discovery 1.0 §4.
func (s *Source) discover(ctx context.Context, issuer string) (jwa.KeySet, time.Duration, error) {
	body, _, err := s.get(ctx, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration")
	if err != nil {
		return nil, 0, fmt.Errorf("discovery: %w", err)
	}
	// The parser's message may quote the answer, which the caller need not see.
	o, err := jose.ParseObject("document", body, s.Limits.Depth)
	if err != nil {
		return nil, 0, unfit("its discovery document is not a valid JSON object")
	}
	if named, _ := o.Text("issuer"); named != issuer {
		return nil, 0, unfit("its discovery document is for the issuer %s", fault.Quote(named))
	}
	url, _ := o.Text("jwks_uri")
	if !isHTTPS(url) {
		return nil, 0, unfit(`its discovery document has no https "jwks_uri"`)
	}
	return s.fetchSet(ctx, url)
}

// fetchChain reads what an "x5u" points to (RFC 7515 §4.1.5).
func (s *Source) fetchChain(ctx context.Context, url string) (jwa.KeySet, time.Duration, error) {
	body, age, err := s.get(ctx, url)
	if err != nil {
		return nil, 0, err
	}
	all := certs.Parse(body)
	if len(all) == 0 || len(all) > maxChain {
		return nil, 0, unfit("its answer is not a chain of 1 to %d PEM certificates", maxChain)
	}
	return chain{s, all}, age, nil
}
