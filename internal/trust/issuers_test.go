package trust_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
	"github.com/signet-kms/signet/internal/trust"
)

// A realm is an issuer at /realm that forbids caching, as Keycloak does.
type realm struct {
	*trusttest.Issuer
	keysAt                       atomic.Value
	discoveries, whole, requests atomic.Int64
	busy                         atomic.Bool
	hold                         atomic.Pointer[chan struct{}]
}

func startRealm(t *testing.T) (*realm, *verifier) {
	r := &realm{Issuer: trusttest.Start(t)}
	r.keysAt.Store("/realm/certs")
	r.HandleFunc("/realm/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		r.discoveries.Add(1)
		w.Header().Set("Cache-Control", "no-cache, must-revalidate, no-transform, no-store")
		fmt.Fprintf(w, `{"issuer":"%s/realm","jwks_uri":"%[1]s%s"}`, r.URL, r.keysAt.Load())
	})
	r.HandleFunc("/realm/", func(w http.ResponseWriter, req *http.Request) {
		r.requests.Add(1)
		if hold := r.hold.Load(); hold != nil {
			<-*hold
		}
		etag := fmt.Sprintf(`"%d"`, len(r.Set()))
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", etag)
		switch {
		case req.URL.Path != r.keysAt.Load():
			w.WriteHeader(http.StatusNotFound)
		case r.busy.Load():
			w.Header().Set("Retry-After", "120")
			w.WriteHeader(http.StatusTooManyRequests)
		case req.Header.Get("If-None-Match") == etag:
			w.WriteHeader(http.StatusNotModified)
		default:
			r.whole.Add(1)
			_, _ = w.Write(r.Set())
		}
	})
	return r, trusting(t, trust.Config{Issuer: r.URL + "/realm", CA: r.CA})
}

func TestNoCacheHasAFloor(t *testing.T) {
	r, v := startRealm(t)
	token := r.Sign("{}", nil)
	for range 50 {
		expect.OK(t, v.verify(token))
		v.pass(time.Second)
	}
	expect.Equal(t, "requests for the keys", r.requests.Load(), 1)
	for range 10 {
		v.pass(61 * time.Second)
		expect.OK(t, v.verify(token))
	}
	expect.Equal(t, "requests for the keys", r.requests.Load(), 11)
	expect.Equal(t, "answers with the keys", r.whole.Load(), 1)
	expect.Equal(t, "discoveries", r.discoveries.Load(), 1)

	r.Rotate()
	expect.OK(t, v.verify(r.Sign("{}", nil)))
	r.Withdraw()
	v.pass(61 * time.Second)
	expect.Refused(t, v.verify(token), fault.UnknownKeyID)
}

func TestNoCallerWaitsForASetInUse(t *testing.T) {
	r, v := startRealm(t)
	token, hold := r.Sign("{}", nil), make(chan struct{})
	defer close(hold)
	expect.OK(t, v.verify(token))
	r.hold.Store(&hold)
	v.pass(58 * time.Second)
	expect.OK(t, v.verify(token))
	expect.Eventually(t, "the next fetch, before the set expires", func() bool { return r.requests.Load() == 2 })
	expect.OK(t, v.verify(token))
}

func TestRetryAfterIsHonoured(t *testing.T) {
	r, v := startRealm(t)
	r.busy.Store(true)
	for range 11 {
		expect.Refused(t, v.verify(r.Sign("{}", nil)), fault.IssuerUnavailable, "429")
		v.pass(10 * time.Second)
	}
	expect.Equal(t, "requests", r.requests.Load(), 1)
	expect.Equal(t, "warnings", strings.Count(v.log.String(), "cannot fetch"), 1)
	r.busy.Store(false)
	v.pass(11 * time.Second)
	expect.OK(t, v.verify(r.Sign("{}", nil)))
}

func TestASetThatMovesIsFound(t *testing.T) {
	r, v := startRealm(t)
	expect.OK(t, v.verify(r.Sign("{}", nil)))
	r.keysAt.Store("/realm/moved")
	r.Rotate()
	expect.Refused(t, v.verify(r.Sign("{}", nil)), fault.IssuerUnavailable, "404")
	v.pass(61 * time.Second)
	expect.Eventually(t, "the new place", func() bool { return v.verify(r.Sign("{}", nil)) == nil })
	expect.Equal(t, "discoveries", r.discoveries.Load(), 2)
}

// serveAs publishes an issuer's set with replacements in its text, and trusts that.
func serveAs(t *testing.T, issuer *trusttest.Issuer, path string, oldNew ...string) *verifier {
	issuer.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
		issuer.Fetches.Add(1)
		fmt.Fprint(w, strings.NewReplacer(oldNew...).Replace(string(issuer.Set())))
	})
	return trusting(t, trust.Config{JWKSURL: issuer.URL + path, CA: issuer.CA})
}

func TestSPIFFEBundles(t *testing.T) {
	issuer := trusttest.Start(t)
	token := issuer.Sign("{}", nil)
	v := serveAs(t, issuer, "/jwt", `"sig"`, `"jwt-svid"`, `{"keys"`, `{"spiffe_refresh_hint":30,"keys"`)
	expect.OK(t, v.verify(token))
	v.pass(31 * time.Second)
	expect.OK(t, v.verify(token))
	expect.Equal(t, "fetches", issuer.Fetches.Load(), 2)
	expect.Refused(t, serveAs(t, issuer, "/x509", `"sig"`, `"x509-svid"`).verify(token), fault.UnknownKeyID, "x509-svid")
}

func TestASkippedEntrySaysWhy(t *testing.T) {
	issuer := trusttest.Start(t)
	for i, c := range [][3]string{
		{`"sig"`, `"enc"`, `"use" is "enc"`},
		{`"use":"sig"`, `"alg":"ES-256"`, `"alg" is "ES-256", not ES256; if it does sign with that`},
		{`"use":"sig"`, `"key_ops":["encrypt"]`, "key_ops"},
		{`"x":"`, `"x":"BBBB`, "cannot be read"},
	} {
		v := serveAs(t, issuer, fmt.Sprint("/", i), c[0], c[1])
		for range 3 {
			expect.Refused(t, v.verify(issuer.Sign("{}", nil)), fault.UnknownKeyID, "is not used", c[2])
			v.pass(time.Hour)
		}
		expect.Equal(t, "warnings", strings.Count(v.log.String(), "is left out"), 1)
		expect.Contains(t, v.source.Status()[0].Remarks[0].Message, c[2])
	}
}

func TestWhatIsNoSetIsNamed(t *testing.T) {
	issuer := trusttest.Start(t)
	for i, c := range [][2]string{
		{"", "is empty"}, {"\n<!DOCTYPE html>", "HTML"}, {`{"jwks_uri":"https://a.example"}`, "discovery document"},
		{fmt.Sprintf(`{"kid":%q}`, issuer.CA), "PEM"}, {`{"kty":"EC"}`, "not in a set"}, {`{"status":"ok"}`, "the JWK Set itself"},
	} {
		issuer.HandleFunc(fmt.Sprint("/", i), func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, c[0]) })
		v := trusting(t, trust.Config{JWKSURL: fmt.Sprint(issuer.URL, "/", i), CA: issuer.CA})
		expect.Refused(t, v.verify(issuer.Sign("{}", nil)), fault.IssuerUnavailable, c[1])
	}
	expect.OK(t, serveAs(t, issuer, "/bom", `{"keys"`, "\ufeff"+`{"keys"`).verify(issuer.Sign("{}", nil)))
}

const ours, partner, stranger = "11111111-1111-1111-1111-111111111111", "22222222-2222-2222-2222-222222222222", "33333333-3333-3333-3333-333333333333"

func (v *verifier) verifyJWT(token string) error {
	verified, err := jwt.Verify(v.t.Context(), jws.Parser{Limits: jose.DefaultLimits()}, []byte(token), v.source, jwt.Expect{AllowMissingExpiry: true}, time.Now)
	if err != nil {
		return err
	}
	return v.source.CheckIssuer(verified.Claims, verified.Key())
}

func TestTenants(t *testing.T) {
	entra := trusttest.Start(t)
	issuerOf := func(tenant string) string { return entra.URL + "/" + tenant + "/v2.0" }
	entra.HandleFunc("/common/v2.0/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":"%s/any"}`, issuerOf("{tenantid}"), entra.URL)
	})
	serveAs(t, entra, "/any", `"use"`, fmt.Sprintf(`"issuer":%q,"use"`, issuerOf("{tenantid}")))
	serveAs(t, entra, "/one", `"use"`, fmt.Sprintf(`"issuer":%q,"use"`, issuerOf(partner)))
	from := func(issuer, tid string) string {
		return entra.Sign(fmt.Sprintf(`{"iss":%q,"tid":%q}`, issuer, tid), nil)
	}
	tenants := trust.MoreIssuers{Tenants: []string{ours, partner}, OtherIssuers: []string{"https://sts.example/{tenantid}/"}}

	for _, issuer := range []string{issuerOf("common"), issuerOf("{tenantid}")} {
		v := trusting(t, trust.Config{Issuer: issuer, CA: entra.CA, MoreIssuers: tenants})
		expect.OK(t, v.verifyJWT(from(issuerOf(ours), ours)))
		expect.OK(t, v.verifyJWT(from("https://sts.example/"+partner+"/", partner)))
		for _, other := range []string{stranger, "common", "{tenantid}", ""} {
			expect.Refused(t, v.verifyJWT(from(issuerOf(other), ours)), fault.ClaimMismatch, "any tenant")
		}
		expect.Refused(t, v.verifyJWT(from(issuerOf(ours), stranger)), fault.ClaimMismatch, "tid")
	}

	v := trusting(t, trust.Config{Issuer: issuerOf("{tenantid}"), JWKSURL: entra.URL + "/one", CA: entra.CA, MoreIssuers: tenants})
	expect.OK(t, v.verifyJWT(from(issuerOf(partner), partner)))
	expect.Refused(t, v.verifyJWT(from(issuerOf(ours), ours)), fault.Untrusted, "another tenant")

	v = trusting(t, trust.Config{Issuer: issuerOf(ours), JWKSURL: entra.URL + "/one", CA: entra.CA})
	expect.Refused(t, v.verifyJWT(from(issuerOf(ours), ours)), fault.Untrusted, "another tenant")

	// A store may hold this, so it must load. It trusts nobody.
	v = trusting(t, trust.Config{Issuer: issuerOf("{tenantid}"), JWKSURL: entra.URL + "/any", CA: entra.CA})
	expect.Refused(t, v.verifyJWT(from(issuerOf(ours), ours)), fault.ClaimMismatch, "iss")
	expect.Refused(t, trusting(t, trust.Config{Issuer: issuerOf("common"), CA: entra.CA}).verifyJWT(from(issuerOf(ours), ours)), fault.IssuerUnavailable, "--trust-tenant")
	expect.Refused(t, trusting(t, trust.Config{Issuer: entra.URL, CA: entra.CA, MoreIssuers: tenants}).verifyJWT(from(entra.URL, ours)), fault.IssuerUnavailable, "no list of tenants")
}

func TestRefusalsOfIssuersAndTenants(t *testing.T) {
	const url, template = "https://a.example", "https://a.example/{tenantid}"
	with := func(issuer string, others, tenants []string) trust.Config {
		return trust.Config{Issuer: issuer, JWKSURL: url, CA: certtest.NewCA().PEM(), MoreIssuers: trust.MoreIssuers{OtherIssuers: others, Tenants: tenants}}
	}
	for _, c := range []struct {
		config trust.Config
		cause  string
	}{
		{with(url, []string{""}, nil), "empty"},
		{with("", []string{url}, nil), "empty"},
		{with(template, nil, nil), "list of tenants"},
		{with(url, []string{template}, nil), "list of tenants"},
		{with(url, nil, []string{ours}), "each issuer needs"},
		{with("", nil, []string{ours}), "each issuer needs"},
		{with(template, nil, []string{"contoso.example"}), "GUID"},
		{with(url, slices.Repeat([]string{url}, 32), nil), "limit"},
	} {
		expect.Fails(t, c.config.Validate(jwa.Lookup("ES256")), c.cause)
	}
}
