// Package trusttest runs an OpenID issuer on loopback. It is written with
// go-jose, so it shares no code with Signet.
package trusttest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// An Issuer signs with ES256, and publishes its keys at /keys.
type Issuer struct {
	*http.ServeMux        // for a test's own routes
	URL, CA        string // CA is the PEM root of its HTTPS certificate
	Fetches        atomic.Int64
	MaxAge         atomic.Int64 // in seconds
	Down           atomic.Bool

	mu   sync.Mutex
	keys []gojose.JSONWebKey
}

// Start runs an issuer that has one key, until the test ends.
func Start(t testing.TB) *Issuer {
	ca := certtest.NewCA()
	i := &Issuer{ServeMux: http.NewServeMux(), CA: ca.PEM()}
	i.MaxAge.Store(60)
	i.Rotate()
	i.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":%q}`, i.URL, i.URL+"/keys")
	})
	i.HandleFunc("/keys", i.serveKeys)
	s := httptest.NewUnstartedServer(i)
	s.TLS = &tls.Config{Certificates: ca.Issue("127.0.0.1").TLS()}
	s.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, 0)
	i.URL = "https://" + s.Listener.Addr().String()
	s.StartTLS()
	t.Cleanup(s.Close)
	return i
}

func (i *Issuer) serveKeys(w http.ResponseWriter, _ *http.Request) {
	i.Fetches.Add(1)
	if i.Down.Load() {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	w.Header().Set("Cache-Control", fmt.Sprintf("public, max-age=%d", i.MaxAge.Load()))
	_, _ = w.Write(i.Set())
}

// Set returns the JWK Set.
func (i *Issuer) Set() []byte {
	i.mu.Lock()
	defer i.mu.Unlock()
	set := gojose.JSONWebKeySet{Keys: []gojose.JSONWebKey{}}
	for _, k := range i.keys {
		set.Keys = append(set.Keys, k.Public())
	}
	return expect.Must(json.Marshal(set))
}

// Rotate signs with a new key from now on, with no warning.
func (i *Issuer) Rotate() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys = append(i.keys, gojose.JSONWebKey{Key: expect.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), KeyID: rand.Text(), Use: "sig"})
}

// Withdraw removes the oldest key.
func (i *Issuer) Withdraw() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys = i.keys[1:]
}

// Sign returns a token. Header may be nil.
func (i *Issuer) Sign(claims string, header map[string]any) string {
	i.mu.Lock()
	defer i.mu.Unlock()
	return Sign(i.keys[len(i.keys)-1], claims, header)
}

// Sign returns an ES256 token, made with any key that go-jose takes.
func Sign(key crypto.PrivateKey, claims string, header map[string]any) string {
	options := new(gojose.SignerOptions)
	for name, value := range header {
		options.WithHeader(gojose.HeaderKey(name), value)
	}
	signer := expect.Must(gojose.NewSigner(gojose.SigningKey{Algorithm: gojose.ES256, Key: key}, options))
	return expect.Must(expect.Must(signer.Sign([]byte(claims))).CompactSerialize())
}

// Forge returns a token with the issuer's kid, and the signature of another one.
func (i *Issuer) Forge(claims string) string {
	token, other := i.Sign(claims, nil), i.Sign("{}", nil)
	return token[:strings.LastIndex(token, ".")] + other[strings.LastIndex(other, "."):]
}
