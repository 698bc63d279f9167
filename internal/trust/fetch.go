package trust

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/textfile"
	"github.com/signet-kms/signet/internal/trust/certs"
)

const (
	maxRedirects = 3
	defaultAge   = 5 * time.Minute
	// An issuer that forbids caching, as Keycloak does, is still not asked more
	// often than this. An unknown kid asks sooner.
	leastAge          = time.Minute
	longestRetryAfter = 15 * time.Minute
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

// A document is what is remembered of a URL between fetches, which must not overlap.
type document struct {
	url, etag string
	body      []byte
	header    http.Header
	// The issuer has asked to be left alone until then, for this reason.
	notBefore time.Time
	refusal   error
}

// get returns the document at url, and the header that says how to cache it.
func (d *document) get(ctx context.Context, s *Source, url string) ([]byte, http.Header, error) {
	if d.url != url {
		*d = document{url: url}
	}
	if s.Now().Before(d.notBefore) {
		return nil, nil, d.refusal
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, nil, err
	}
	req.Header.Set("User-Agent", "signet") // Some firewalls turn away Go's own.
	if d.etag != "" {
		req.Header.Set("If-None-Match", d.etag)
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, nil, err
	}
	defer resp.Body.Close()
	switch {
	case resp.StatusCode == http.StatusNotModified && d.etag != "":
		d.header.Del("Age")
		maps.Copy(d.header, resp.Header) // RFC 9111 §4.3.4
		return d.body, d.header, nil
	case resp.StatusCode != http.StatusOK:
		d.refusal = unfit("it answered with HTTP status %d", resp.StatusCode)
		if resp.StatusCode == http.StatusNotFound {
			d.refusal = fault.Suffix(d.refusal, "check the URL")
		}
		d.notBefore = retryAfter(resp.Header, s.Now())
		return nil, nil, d.refusal
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, int64(s.MaxSize)+1))
	if len(body) > s.MaxSize {
		return nil, nil, unfit("its answer is over the limit of %d bytes", s.MaxSize)
	}
	if err != nil {
		return nil, nil, err
	}
	d.etag, d.body, d.header = resp.Header.Get("ETag"), textfile.Decode(body), resp.Header
	return d.body, d.header, nil
}

func seconds(text string) (time.Duration, bool) {
	n, err := strconv.ParseUint(strings.Trim(text, `"`), 10, 31)
	return time.Duration(n) * time.Second, err == nil || errors.Is(err, strconv.ErrRange)
}

// retryAfter reads that field in both its forms (RFC 9110 §10.2.3).
func retryAfter(h http.Header, now time.Time) time.Time {
	wait, _ := seconds(h.Get("Retry-After"))
	if until, err := http.ParseTime(h.Get("Retry-After")); err == nil {
		wait = until.Sub(now)
	}
	return now.Add(min(wait, longestRetryAfter))
}

// freshness follows RFC 9111 §4.2, as far as max-age goes, down to leastAge. Only
// an issuer that names a shorter max-age gets less.
func freshness(h http.Header, lifetime time.Duration) time.Duration {
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(h.Values("Cache-Control"), ",")), ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(directive), "=")
		if name == "no-store" || name == "no-cache" && value == "" {
			return leastAge
		}
		if given, ok := seconds(value); ok && name == "max-age" {
			lifetime = cmp.Or(given, leastAge)
		}
	}
	age, _ := seconds(h.Get("Age"))
	return max(lifetime-age, min(lifetime, leastAge))
}

// fetchChain reads what an "x5u" points to (RFC 7515 §4.1.5).
func (s *Source) fetchChain(ctx context.Context, d *document, url string) (jwa.KeySet, time.Duration, error) {
	body, cache, err := d.get(ctx, s, url)
	if err != nil {
		return nil, 0, err
	}
	all, err := certs.Read(body)
	if err != nil {
		return nil, 0, unfit("its answer is not a chain of 1 to %d PEM certificates: %v", maxChain, err)
	}
	if len(all) == 0 || len(all) > maxChain {
		return nil, 0, unfit("its answer is not a chain of 1 to %d PEM certificates", maxChain)
	}
	return chain{s, all}, freshness(cache, defaultAge), nil
}
