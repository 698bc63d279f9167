package server

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/metrics"
	"github.com/signet-kms/signet/server/provider"
)

// The gRPC health service holds the state of each part, under "store" and
// "provider/NAME", and of the whole.

func (s *Server) setHealth(part string, up bool) {
	status := healthpb.HealthCheckResponse_NOT_SERVING
	if up {
		status = healthpb.HealthCheckResponse_SERVING
	}
	s.health.SetServingStatus(part, status)
}

func (s *Server) healthy(ctx context.Context, part string) bool {
	resp, _ := s.health.Check(ctx, &healthpb.HealthCheckRequest{Service: part})
	return resp.GetStatus() == healthpb.HealthCheckResponse_SERVING
}

// checkStore keeps the server ready while it can work from memory. Replicas
// share their database and providers, so if an outage of one made them unready,
// it would stop what still works. A replica whose history the store has lost
// will not get better by itself, and answers otherwise than the rest.
func (s *Server) checkStore() {
	s.setHealth("store", s.ring.StoreUp())
	for _, whole := range [...]string{"", pb.SignetService_ServiceDesc.ServiceName} {
		s.setHealth(whole, s.ring.CheckFresh() == nil && !s.ring.Forked())
	}
}

func (s *Server) setProviderHealth(name string, up bool) {
	s.setHealth("provider/"+name, up)
	s.metrics.ProviderUp.WithLabelValues(name).Set(metrics.Flag(up))
}

// monitorProvider checks a provider until ctx ends.
func (s *Server) monitorProvider(ctx context.Context, name string, p provider.Checker) {
	const every, timeout = 5 * time.Second, 5 * time.Second
	for wasUp, again := true, true; again; again = pause(ctx, every) {
		limited, cancel := context.WithTimeout(ctx, timeout)
		err := p.Check(limited)
		cancel()
		if err != nil && wasUp && ctx.Err() == nil {
			s.log.Error("a key provider is unavailable", "provider", name, "error", fault.Explain(err))
		} else if err == nil && !wasUp {
			s.log.Info("a key provider is available again", "provider", name)
		}
		wasUp = err == nil
		s.setProviderHealth(name, wasUp)
	}
}

// serveReady lists the parts. With ?strict, any that is down makes it fail.
func (s *Server) serveReady(w http.ResponseWriter, r *http.Request) {
	s.checkStore()
	parts := []string{"store"}
	for _, name := range slices.Sorted(maps.Keys(s.ring.Providers)) {
		parts = append(parts, "provider/"+name)
	}
	verdict, report := "ok", ""
	for _, part := range parts {
		state := "up"
		if !s.healthy(r.Context(), part) {
			verdict, state = "degraded", "down"
		}
		report += part + " " + state + "\n"
	}
	if !s.healthy(r.Context(), "") {
		verdict = "not ready"
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if verdict == "not ready" || verdict == "degraded" && r.URL.Query().Has("strict") {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprint(w, verdict, "\n", report)
}
