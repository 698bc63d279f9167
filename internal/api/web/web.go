// Package web is the HTTP way in: JWK Sets, discovery documents, probes and
// metrics. It takes no credential, so it changes nothing, and serves only what
// anyone may see.
package web

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/signet-kms/signet/internal/api/health"
	"github.com/signet-kms/signet/internal/keystore"
)

// Options are the parts of an HTTP server.
type Options struct {
	Keys    *keystore.Keystore
	Health  *health.Monitor
	Metrics http.Handler
	Log     *slog.Logger
	// PublicURL is where verifiers reach the server, if that was configured, and
	// LocalURL is where it listens.
	PublicURL, LocalURL string
}

// A site is what the handlers of one HTTP server share.
type site struct{ Options }

// NewServer returns an HTTP server.
func NewServer(options Options) *http.Server {
	s := &site{options}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/keys/{name}/jwks.json", s.serveJWKS)
	mux.HandleFunc("GET /v1/keys/{name}/.well-known/openid-configuration", s.serveDiscovery)
	mux.HandleFunc("GET /healthz", serveAlive)
	mux.HandleFunc("GET /readyz", s.serveReady)
	mux.Handle("GET /metrics", s.Metrics)
	return &http.Server{
		Handler:           mux,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      30 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    16 << 10,
		ErrorLog:          slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug),
	}
}
