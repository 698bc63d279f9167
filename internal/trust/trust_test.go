package trust_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
	"github.com/signet-kms/signet/internal/trust"
)

type header = map[string]any

// A verifier is a source with a clock that the test moves.
type verifier struct {
	t      *testing.T
	source *trust.Source
	offset atomic.Int64
	log    expect.Buffer
}

func options(now func() time.Time) trust.Options {
	return trust.Options{Limits: jose.DefaultLimits(), MaxSize: 8192, MinRSABits: 2048, MaxRSABits: 8192, Log: slog.New(slog.DiscardHandler), Now: now}
}

func trusting(t *testing.T, c trust.Config) *verifier {
	v, start := &verifier{t: t}, time.Now()
	o := options(func() time.Time { return start.Add(time.Duration(v.offset.Load())) })
	o.Log = slog.New(slog.NewTextHandler(&v.log, nil))
	v.source = expect.Must(trust.New(jwa.Lookup("ES256"), c, o))
	return v
}

func (v *verifier) pass(d time.Duration) { v.offset.Add(int64(d)) }

func (v *verifier) verify(token string) error {
	m := expect.Must(jws.Parser{Limits: jose.DefaultLimits()}.Parse([]byte(token)))
	return expect.Err(m.Verify(v.t.Context(), v.source, nil))
}

func TestRotationAndOutage(t *testing.T) {
	issuer := trusttest.Start(t)
	v := trusting(t, trust.Config{Issuer: issuer.URL, CA: issuer.CA, MaxStale: 10 * time.Minute})
	first := issuer.Sign("{}", nil)
	expect.OK(t, v.verify(first))

	issuer.Rotate()
	second := issuer.Sign("{}", nil)
	expect.OK(t, v.verify(second))
	expect.Equal(t, "fetches", issuer.Fetches.Load(), 2)

	issuer.Withdraw()
	expect.OK(t, v.verify(first))
	v.pass(61 * time.Second)
	expect.Refused(t, v.verify(first), fault.UnknownKeyID)

	issuer.Down.Store(true)
	v.pass(10 * time.Minute)
	expect.OK(t, v.verify(second))
	expect.Refused(t, v.verify(first), fault.IssuerUnavailable)
	v.pass(2 * time.Minute)
	expect.Refused(t, v.verify(second), fault.IssuerUnavailable, "502")

	issuer.Down.Store(false)
	v.pass(time.Second)
	expect.OK(t, v.verify(second))

	issuer.Withdraw()
	v.pass(61 * time.Second)
	expect.Refused(t, v.verify(second), fault.UnknownKeyID)
}

func TestUnknownKidsShareOneFetch(t *testing.T) {
	issuer, stranger := trusttest.Start(t), certtest.NewCA().Key
	v := trusting(t, trust.Config{JWKSURL: issuer.URL + "/keys", CA: issuer.CA})
	expect.OK(t, v.verify(issuer.Sign("{}", nil)))
	for round := range int64(3) {
		var callers sync.WaitGroup
		for range 50 {
			callers.Go(func() {
				expect.Refused(t, v.verify(trusttest.Sign(stranger, "{}", header{"kid": rand.Text()})), fault.UnknownKeyID)
			})
		}
		callers.Wait()
		expect.Equal(t, "fetches", issuer.Fetches.Load(), 2+round)
		v.pass(5 * time.Second)
	}
}

func TestOddEntries(t *testing.T) {
	issuer := trusttest.Start(t)
	entry := func(k gojose.JSONWebKey) string { return string(expect.Must(k.MarshalJSON())) + "," }
	other, leaked := certtest.NewCA().Key, certtest.NewCA().Key
	odd := `7, null, {}, {"kty":"EC","crv":"P-192"}, {"kty":"oct","k":"AAAA","kid":"oct"}, {"use":"sig","use":"sig"}, {"kid":"\ud800"},` +
		entry(gojose.JSONWebKey{Key: leaked.Public(), KeyID: "leaked"}) +
		entry(gojose.JSONWebKey{Key: leaked, KeyID: "private"}) +
		entry(gojose.JSONWebKey{Key: other.Public(), KeyID: "enc", Use: "enc"}) +
		entry(gojose.JSONWebKey{Key: other.Public(), KeyID: "alg", Algorithm: "ES384"})
	issuer.HandleFunc("/odd", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, strings.Replace(string(issuer.Set()), "[", "["+odd, 1))
	})
	v := trusting(t, trust.Config{JWKSURL: issuer.URL + "/odd", CA: issuer.CA})
	expect.OK(t, v.verify(issuer.Sign("{}", nil)))
	for _, kid := range []string{"oct", "private", "leaked", "enc", "alg"} {
		expect.Refused(t, v.verify(trusttest.Sign(other, "{}", header{"kid": kid})), fault.UnknownKeyID)
	}

	// An entry with no kid answers to any, but does not hide a rotation.
	odd = entry(gojose.JSONWebKey{Key: other.Public()})
	v.pass(time.Hour)
	expect.OK(t, v.verify(trusttest.Sign(other, "{}", header{"kid": "any"})))
	issuer.Rotate()
	expect.OK(t, v.verify(issuer.Sign("{}", nil)))
}

func TestFetchesAreBounded(t *testing.T) {
	issuer := trusttest.Start(t)
	issuer.Handle("/moved", http.RedirectHandler("/keys", http.StatusFound))
	issuer.Handle("/loop", http.RedirectHandler("/loop", http.StatusFound))
	issuer.Handle("/plain", http.RedirectHandler(strings.Replace(issuer.URL, "https", "http", 1), http.StatusFound))
	issuer.HandleFunc("/slow", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	for path, body := range map[string]string{
		"/large": strings.Repeat(" ", 8193), "/html": "<html>", "/other": "{}",
		"/a/.well-known/openid-configuration": `{"issuer":"https://other.example"}`,
		"/b/.well-known/openid-configuration": `{"issuer":"` + issuer.URL + `/b","jwks_uri":"http://127.0.0.1/"}`,
	} {
		issuer.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) })
	}
	token := issuer.Sign("{}", nil)
	at := func(path string) trust.Config { return trust.Config{JWKSURL: issuer.URL + path, CA: issuer.CA} }
	expect.OK(t, trusting(t, at("/moved")).verify(token))
	for cause, c := range map[string]trust.Config{
		"more than 3 times": at("/loop"), "away from https": at("/plain"), "in time": at("/slow"), "8192 bytes": at("/large"),
		"is HTML": at("/html"), `no "keys"`: at("/other"), "404": at("/absent"),
		"certificate is not trusted": {JWKSURL: issuer.URL + "/keys", CA: certtest.NewCA().PEM()},
		"other.example":              {Issuer: issuer.URL + "/a", CA: issuer.CA},
		`no https "jwks_uri"`:        {Issuer: issuer.URL + "/b", CA: issuer.CA},
	} {
		expect.Refused(t, trusting(t, c).verify(token), fault.IssuerUnavailable, cause)
	}
}

func TestOnlyListedURLsAreFollowed(t *testing.T) {
	issuer, ca := trusttest.Start(t), certtest.NewCA()
	leaf, keys := ca.Issue("signer.example"), issuer.URL+"/keys"
	issuer.HandleFunc("/chain", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, leaf.PEM()) })
	v := trusting(t, trust.Config{URLs: []string{keys, issuer.URL + "/chain"}, CA: issuer.CA, Roots: ca.PEM(), Names: []string{"signer.example"}})
	expect.Refused(t, v.verify(issuer.Sign("{}", header{"jku": keys + "?x"})), fault.Untrusted, "does not follow")
	expect.Refused(t, v.verify(trusttest.Sign(leaf.Key, "{}", header{"x5u": keys + "#"})), fault.Untrusted, "does not follow")
	expect.Refused(t, v.verify(trusttest.Sign(leaf.Key, "{}", header{"jwk": gojose.JSONWebKey{Key: leaf.PublicKey}})), fault.Untrusted)
	expect.Equal(t, "fetches", issuer.Fetches.Load(), 0)
	expect.OK(t, v.verify(issuer.Sign("{}", header{"jku": keys})))
	expect.OK(t, v.verify(trusttest.Sign(leaf.Key, "{}", header{"x5u": issuer.URL + "/chain"})))
	expect.Refused(t, v.verify(trusttest.Sign(leaf.Key, "{}", header{"x5u": keys})), fault.IssuerUnavailable, "PEM")

	// An issuer with its own set takes no notice of what a token brings.
	other := trusttest.Start(t)
	own := trusting(t, trust.Config{JWKSURL: keys, CA: issuer.CA + other.CA})
	expect.Refused(t, own.verify(other.Sign("{}", header{"jku": other.URL + "/keys"})), fault.UnknownKeyID)
	expect.Refused(t, own.verify(trusttest.Sign(leaf.Key, "{}", header{"x5c": leaf.Chain(), "jwk": gojose.JSONWebKey{Key: leaf.PublicKey}})), fault.SignatureInvalid)
	expect.Equal(t, "fetches of the other", other.Fetches.Load(), 0)
}

func TestChains(t *testing.T) {
	const name = "spiffe://example.org/signer"
	root := certtest.NewCA()
	ca := root.Issue("intermediate", certtest.AsCA)
	v := trusting(t, trust.Config{Roots: root.PEM(), Names: []string{name, "common"}})
	by := func(c *certtest.Cert) error { return v.verify(trusttest.Sign(c.Key, "{}", header{"x5c": c.Chain()})) }
	good := ca.Issue(name)
	with := func(h header) error { return v.verify(trusttest.Sign(good.Key, "{}", h)) }
	expect.OK(t, by(good))
	expect.OK(t, by(ca.Issue("COMMON")))
	expect.Refused(t, by(ca.Issue("spiffe://example.org/SIGNER")), fault.Untrusted, "none of the names")
	expect.OK(t, by(ca.Issue("common", func(c *x509.Certificate) { c.DNSNames = nil })))

	constrained := root.Issue("constrained", certtest.AsCA, func(c *x509.Certificate) { c.PermittedDNSDomains = []string{"other.example"} })
	weak := root.IssueFor(expect.Must(rsa.GenerateKey(rand.Reader, 1024)), "weak", certtest.AsCA)
	for cause, err := range map[string]error{
		"does not lead":      by(certtest.NewCA().Issue(name)),
		"not lead to a root": by(good.Issue(name)),
		"none of the names":  by(ca.Issue("other.example", func(c *x509.Certificate) { c.Subject.CommonName = "common" })),
		"name constraints":   by(constrained.Issue("common", func(c *x509.Certificate) { c.DNSNames = nil })),
		"a CA's":             by(ca.Issue(name, certtest.AsCA)),
		"not for signatures": by(ca.Issue(name, func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageKeyAgreement })),
		"RSA key outside":    by(weak.Issue(name)),
		"not one for ES256":  with(header{"x5c": ca.IssueFor(weak.Key, name).Chain()}),
		"x5t#S256":           with(header{"x5c": good.Chain(), "x5t#S256": "AAAA"}),
		`no "x5c"`:           with(nil),
	} {
		expect.Refused(t, err, fault.Untrusted, cause)
	}
	expect.Refused(t, with(header{"x5c": ca.Issue(name).Chain()}), fault.SignatureInvalid)
	expect.Refused(t, with(header{"x5c": []string{"AAAA"}}), fault.Malformed, "not a certificate")
	expect.Refused(t, with(header{"x5c": []string{}}), fault.Malformed, "empty")
	expect.Refused(t, with(header{"x5c": slices.Repeat(good.Chain(), 6)}), fault.LimitExceeded, "10 certificates")
	v.pass(48 * time.Hour)
	expect.Refused(t, by(good), fault.Untrusted, "expired")
}

func TestConfigRefusals(t *testing.T) {
	const url = "https://issuer.example"
	ca, names := certtest.NewCA(), []string{"a"}
	check := func(algorithm string, c trust.Config) error {
		return expect.Err(trust.New(jwa.Lookup(algorithm), c, options(time.Now)))
	}
	for cause, c := range map[string]trust.Config{
		"does not say where": {MaxStale: time.Hour},
		"for discovery":      {Issuer: "http://issuer.example"},
		"must be https":      {JWKSURL: "http://issuer.example"},
		"no user name":       {URLs: []string{"https://a:b@issuer.example"}},
		"go together":        {Roots: ca.PEM()},
		"nothing to fetch":   {Roots: ca.PEM(), Names: names, CA: ca.PEM()},
		"CA must be PEM":     {Issuer: url, CA: "text"},
		"nothing else":       {Roots: ca.PEM() + ca.KeyPEM(), Names: names},
		"negative":           {Issuer: url, MaxStale: -1},
	} {
		expect.Refused(t, check("ES256", c), fault.InvalidRequest, cause)
	}
	expect.Refused(t, check("ES256", trust.Config{URLs: slices.Repeat([]string{url}, 33)}), fault.LimitExceeded, "32")
	expect.Refused(t, check("ES256", trust.Config{Issuer: url, CA: strings.Repeat(" ", 1<<20)}), fault.LimitExceeded, "certificates")
	expect.Refused(t, check("HS256", trust.Config{Issuer: url}), fault.InvalidRequest, "asymmetric")
}
