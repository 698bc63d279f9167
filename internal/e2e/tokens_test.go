package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/MicahParks/keyfunc/v3"
	"github.com/coreos/go-oidc/v3/oidc"
	gojose "github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
)

// needNode skips a test unless npm has installed the packages of a folder.
func needNode(t *testing.T, dir string) {
	if _, err := os.Stat(dir + "/node_modules"); err != nil {
		expect.Missing(t, "run `npm ci` in %s first", dir)
	}
}

func TestOtherLibrariesVerifyTokens(t *testing.T) {
	p, ctx := serve(t, t.TempDir()), t.Context()
	c := p.admin(t)
	for _, algorithm := range []string{"ES256", "RS256", "PS384", "EdDSA"} {
		issuer := "http://" + p.httpAddr + "/v1/keys/" + algorithm
		expect.Must(c.CreateKey(ctx, algorithm, client.KeySpec{Algorithm: algorithm},
			&client.KeyPolicy{Profile: client.TokenProfile{Issuer: issuer, Audiences: []string{"api"}}}))
		before := expect.Must(c.SignJWT(ctx, algorithm, `{"sub":"before"}`, nil))
		expect.Must(c.RotateKey(ctx, algorithm, nil))
		after := expect.Must(c.SignJWT(ctx, algorithm, `{"sub":"after"}`, nil))
		forged := after[:strings.LastIndex(after, ".")] + before[strings.LastIndex(before, "."):]

		t.Run("go-oidc/"+algorithm, func(t *testing.T) {
			v := expect.Must(oidc.NewProvider(ctx, issuer)).Verifier(&oidc.Config{ClientID: "api"})
			expect.Equal(t, "subjects", expect.Must(v.Verify(ctx, before)).Subject+expect.Must(v.Verify(ctx, after)).Subject, "beforeafter")
			expect.Fails(t, expect.Err(v.Verify(ctx, forged)), "signature")
		})
		t.Run("golang-jwt/"+algorithm, func(t *testing.T) {
			keys := expect.Must(keyfunc.NewDefaultCtx(t.Context(), []string{issuer + "/jwks.json"}))
			parser := jwt.NewParser(jwt.WithIssuer(issuer), jwt.WithAudience("api"), jwt.WithExpirationRequired())
			for subject, token := range map[string]string{"before": before, "after": after} {
				expect.Equal(t, "subject", expect.Must(expect.Must(parser.Parse(token, keys.Keyfunc)).Claims.GetSubject()), subject)
			}
			expect.Refused(t, expect.Err(parser.Parse(forged, keys.Keyfunc)), jwt.ErrTokenSignatureInvalid)
		})
		t.Run("jose/"+algorithm, func(t *testing.T) {
			needNode(t, "peers")
			expect.Equal(t, "outcomes", run(t, "", "peers", "node", "remote-jwks.js", issuer+"/jwks.json", issuer, "api", before, after, forged),
				"before\nafter\nERR_JWS_SIGNATURE_VERIFICATION_FAILED\n")
		})
	}
}

// A lazyVerifier keeps a JWK Set for all of its max-age, whatever it meets.
type lazyVerifier struct {
	url     string
	set     gojose.JSONWebKeySet
	expires time.Time
}

func (v *lazyVerifier) verify(token string) (kid string, err error) {
	if time.Now().After(v.expires) {
		resp, err := http.Get(v.url)
		if err != nil {
			return "", err
		}
		defer resp.Body.Close()
		var seconds time.Duration
		expect.Must(fmt.Sscanf(resp.Header.Get("Cache-Control"), "public, max-age=%d", &seconds))
		v.set, v.expires = gojose.JSONWebKeySet{}, time.Now().Add(seconds*time.Second)
		if err := json.NewDecoder(resp.Body).Decode(&v.set); err != nil {
			return "", err
		}
	}
	signed := expect.Must(gojose.ParseSignedCompact(token, []gojose.SignatureAlgorithm{gojose.ES256}))
	return signed.Signatures[0].Header.KeyID, expect.Err(signed.Verify(v.set))
}

func TestTenRotationsSurpriseNoVerifier(t *testing.T) {
	expect.Long(t)
	t.Parallel()
	p, ctx := serve(t, t.TempDir(), "--set", "jwks_max_age=1s"), t.Context()
	c := p.admin(t)
	expect.Must(c.CreateKey(ctx, "k", client.KeySpec{Algorithm: "ES256"}, nil))
	var traffic sync.WaitGroup
	for i := range 3 {
		traffic.Go(func() {
			v, seen := lazyVerifier{url: "http://" + p.httpAddr + "/v1/keys/k/jwks.json"}, map[string]bool{}
			time.Sleep(time.Duration(i) * 300 * time.Millisecond) // so that the caches are out of step
			for range 20_000 {
				kid, err := v.verify(expect.Must(c.SignJWT(ctx, "k", "{}", nil)))
				seen[kid] = true
				if err != nil || len(seen) > 10 {
					expect.Equal(t, "refusal", err, nil)
					return
				}
				time.Sleep(5 * time.Millisecond)
			}
			t.Errorf("saw only %d versions", len(seen))
		})
	}
	done := make(chan struct{})
	go func() { traffic.Wait(); close(done) }()
	for {
		expect.Must(c.RotateKey(ctx, "k", nil))
		select {
		case <-done:
			return
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func TestAnotherIssuerThroughRotationAndOutage(t *testing.T) {
	t.Parallel()
	issuer, ctx := trusttest.Start(t), t.Context()
	issuer.MaxAge.Store(1)
	c := serve(t, t.TempDir()).admin(t, client.WithAttempts(1))
	for name, stale := range map[string]time.Duration{"patient": 0, "strict": time.Second} {
		expect.Must(c.CreateKey(ctx, name, client.KeySpec{Algorithm: "ES256"}, &client.KeyPolicy{Trust: client.Trust{Issuer: issuer.URL, CA: issuer.CA, MaxStale: stale}}))
	}
	verify := func(key string) error {
		return expect.Err(c.VerifyJWT(ctx, key, issuer.Sign(fmt.Sprintf(`{"iss":%q,"exp":9999999999}`, issuer.URL), nil), nil, nil))
	}
	expect.OK(t, errors.Join(verify("patient"), verify("strict")))
	issuer.Rotate()
	expect.OK(t, errors.Join(verify("patient"), verify("strict")))
	issuer.Down.Store(true)
	expect.Eventually(t, "the strict key to give up", func() bool { return errors.Is(verify("strict"), client.ErrIssuerUnavailable) })
	expect.OK(t, verify("patient"))
	issuer.Rotate()
	issuer.Down.Store(false)
	expect.Eventually(t, "recovery", func() bool { return verify("patient") == nil && verify("strict") == nil })
}
