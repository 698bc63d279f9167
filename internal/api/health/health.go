// Package health knows whether the server, its store and its providers are up.
// The gRPC health service holds the state of each, under "", "store" and
// "provider/NAME", and the HTTP probes read the same.
//
// The server stays ready while it can work from memory. Replicas share their
// database and providers, so if an outage of one made them unready, it would stop
// what still works.
package health

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/metrics"
	"github.com/signet-kms/signet/server/provider"
)

// A Monitor is the health service of one server.
type Monitor struct {
	*health.Server
	keys      *keystore.Keystore
	providers map[string]provider.Provider
	metrics   *metrics.Metrics
	log       *slog.Logger
}

// New returns a monitor that takes the providers to be up until it has checked them.
func New(keys *keystore.Keystore, providers map[string]provider.Provider, m *metrics.Metrics, log *slog.Logger) *Monitor {
	monitor := &Monitor{health.NewServer(), keys, providers, m, log}
	monitor.checkStore()
	for name := range providers {
		monitor.setProvider(name, true)
	}
	return monitor
}

// Run checks the store and the providers until ctx ends.
func (m *Monitor) Run(ctx context.Context) {
	var checks sync.WaitGroup
	defer checks.Wait()
	for name, p := range m.providers {
		if checker, ok := p.(provider.Checker); ok {
			checks.Go(func() { m.watchProvider(ctx, name, checker) })
		}
	}
	every(ctx, time.Second, m.checkStore)
}

// every runs check now, and again after each pause, until ctx ends.
func every(ctx context.Context, pause time.Duration, check func()) {
	for {
		check()
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// A Part is the store or a provider.
type Part struct {
	Name string
	Up   bool
}

// Report says whether the server takes calls, and how its parts are.
func (m *Monitor) Report(ctx context.Context) (ready bool, parts []Part) {
	m.checkStore()
	parts = []Part{{"store", m.isUp(ctx, "store")}}
	for _, name := range slices.Sorted(maps.Keys(m.providers)) {
		parts = append(parts, Part{"provider/" + name, m.isUp(ctx, "provider/"+name)})
	}
	return m.isUp(ctx, ""), parts
}

func (m *Monitor) isUp(ctx context.Context, part string) bool {
	resp, _ := m.Check(ctx, &healthpb.HealthCheckRequest{Service: part})
	return resp.GetStatus() == healthpb.HealthCheckResponse_SERVING
}

func (m *Monitor) set(part string, up bool) {
	status := healthpb.HealthCheckResponse_NOT_SERVING
	if up {
		status = healthpb.HealthCheckResponse_SERVING
	}
	m.SetServingStatus(part, status)
}

func (m *Monitor) checkStore() {
	m.set("store", m.keys.StoreUp())
	// A replica whose history the store has lost will not get better by itself,
	// and answers otherwise than the rest.
	ready := m.keys.CheckFresh() == nil && !m.keys.Forked()
	m.set("", ready)
	m.set(pb.SignetService_ServiceDesc.ServiceName, ready)
}

func (m *Monitor) setProvider(name string, up bool) {
	m.set("provider/"+name, up)
	m.metrics.ProviderUp.WithLabelValues(name).Set(metrics.Flag(up))
}

func (m *Monitor) watchProvider(ctx context.Context, name string, p provider.Checker) {
	const pause, timeout = 5 * time.Second, 5 * time.Second
	wasUp := true
	every(ctx, pause, func() {
		limited, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		err := p.Check(limited)
		if err != nil && wasUp && ctx.Err() == nil {
			m.log.Error("a key provider is unavailable", "provider", name, "error", fault.Explain(err))
		} else if err == nil && !wasUp {
			m.log.Info("a key provider is available again", "provider", name)
		}
		wasUp = err == nil
		m.setProvider(name, wasUp)
	})
}
