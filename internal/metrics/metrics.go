// Package metrics is what the server shows to Prometheus. No label takes its
// value from a caller, so their number is bounded and no key's name is public.
package metrics

import (
	"net/http"
	"time"

	grpcprom "github.com/grpc-ecosystem/go-grpc-middleware/providers/prometheus"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/keystore"
)

// Metrics are those of one server.
type Metrics struct {
	GRPC              *grpcprom.ServerMetrics // the standard grpc_server_* series
	ProviderUp        *prometheus.GaugeVec
	AuditFailures     prometheus.Counter
	ConfigOK          prometheus.Gauge
	CertificateExpiry *prometheus.GaugeVec

	registry *prometheus.Registry
	calls    *prometheus.CounterVec
	latency  *prometheus.HistogramVec
}

func about(name, help string) prometheus.GaugeOpts {
	return prometheus.GaugeOpts{Namespace: "signet", Name: name, Help: help}
}

// New returns the metrics of a server with this keys and pool.
func New(keys *keystore.Keystore, pool *quota.Pool) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), &keyCollector{keys: keys})
	buckets := prometheus.ExponentialBuckets(25e-6, 4, 10)
	standard := grpcprom.NewServerMetrics(grpcprom.WithServerHandlingTimeHistogram(grpcprom.WithHistogramBuckets(buckets)))
	registry.MustRegister(standard)
	with := promauto.With(registry)
	with.NewGaugeFunc(about("snapshot_age_seconds", "Time since the keys in memory matched the store."), func() float64 { return keys.Age().Seconds() })
	with.NewGaugeFunc(about("store_up", "Whether the store can be read."), func() float64 { return Flag(keys.StoreUp()) })
	with.NewGaugeFunc(about("calls_in_flight", "Calls under way."), func() float64 { calls, _ := pool.InUse(); return float64(calls) })
	with.NewGaugeFunc(about("bytes_in_flight", "Bytes of large messages under way."), func() float64 { _, bytes := pool.InUse(); return float64(bytes) })
	with.NewCounterFunc(prometheus.CounterOpts(about("destroy_scheduled_uses_total", "Attempts to use a version that awaits destruction.")),
		func() float64 { return float64(keys.LateUses()) })
	return &Metrics{
		GRPC:              standard,
		ProviderUp:        with.NewGaugeVec(about("provider_up", "Whether a key provider passed its last check."), []string{"provider"}),
		AuditFailures:     with.NewCounter(prometheus.CounterOpts(about("audit_failures_total", "Lines that the audit log could not take."))),
		ConfigOK:          with.NewGauge(about("config_ok", "Whether the last reload of the configuration worked.")),
		CertificateExpiry: with.NewGaugeVec(about("tls_expiry_timestamp_seconds", "When the server's certificate expires."), nil),

		registry: registry,
		calls:    with.NewCounterVec(prometheus.CounterOpts(about("calls_total", "Calls and batch items, by outcome.")), []string{"method", "reason"}),
		latency: with.NewHistogramVec(prometheus.HistogramOpts{
			Namespace: "signet", Name: "call_duration_seconds", Help: "Time to answer a call.", Buckets: buckets,
		}, []string{"method"}),
	}
}

// Flag returns 1 for true and 0 for false.
func Flag(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true})
}

// A Method counts the calls of one RPC.
type Method struct {
	ok      prometheus.Counter
	refused *prometheus.CounterVec
	latency prometheus.Observer
}

// Method looks an RPC's series up once, and not on each call.
func (m *Metrics) Method(name string) Method {
	return Method{m.calls.WithLabelValues(name, "OK"), m.calls.MustCurryWith(prometheus.Labels{"method": name}), m.latency.WithLabelValues(name)}
}

// Count counts an outcome. The empty reason is success.
func (m Method) Count(reason fault.Reason) {
	if reason == "" {
		m.ok.Inc()
	} else {
		m.refused.WithLabelValues(string(reason)).Inc()
	}
}

// Took records a call's duration.
func (m Method) Took(d time.Duration) { m.latency.Observe(d.Seconds()) }
