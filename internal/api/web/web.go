// Package web is the HTTP listener: JWK Sets, discovery documents, probes and
// metrics. Those take no credential, so they change nothing, and serve only what
// anyone may see. Package httpapi, if it is switched on, serves the RPCs beside them,
// and package console its pages.
package web

import (
	"log/slog"
	"net/http"
	"time"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/api/console"
	"github.com/signet-kms/signet/internal/api/health"
	"github.com/signet-kms/signet/internal/api/httpapi"
	"github.com/signet-kms/signet/internal/keystore"
)

// Options are the parts of an HTTP server.
type Options struct {
	Keys    *keystore.Keystore
	Health  *health.Monitor
	Metrics http.Handler
	API     *httpapi.Handler // nil if it is off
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
	rpcs := "/" + pb.SignetService_ServiceDesc.ServiceName + "/"
	if s.API == nil {
		mux.HandleFunc(rpcs, serveAPIOff)
		mux.HandleFunc("/openapi.json", serveAPIOff)
		mux.HandleFunc(console.Path, serveAPIOff)
	} else {
		mux.Handle("POST "+rpcs, s.API)
		mux.HandleFunc("GET /openapi.json", serveOpenAPI)
		mux.HandleFunc("GET "+console.Path, console.Serve)
	}
	return &http.Server{
		Handler:           mux,
		ConnContext:       httpapi.ConnContext,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      30 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug),
	}
}

func serveAPIOff(w http.ResponseWriter, _ *http.Request) {
	http.Error(w, "the HTTP API is off; start the server with --http-api, or set http_api: true", http.StatusNotFound)
}

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(httpapi.OpenAPI) // It fails only if the caller has gone.
}
