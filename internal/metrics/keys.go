package metrics

import (
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/signet-kms/signet/internal/keystore"
)

var (
	keysDesc    = prometheus.NewDesc("signet_keys", "Keys.", []string{"algorithm"}, nil)
	ageDesc     = prometheus.NewDesc("signet_key_oldest_primary_age_seconds", "The longest time that a primary version has served.", []string{"algorithm"}, nil)
	overdueDesc = prometheus.NewDesc("signet_keys_overdue", "Keys whose rotation is more than a minute late.", []string{"algorithm"}, nil)
)

// A keyCollector sums up the keys by algorithm.
type keyCollector struct {
	keys *keystore.Keystore

	mu      sync.Mutex
	again   time.Time
	metrics []prometheus.Metric
}

func (*keyCollector) Describe(out chan<- *prometheus.Desc) {
	out <- keysDesc
	out <- ageDesc
	out <- overdueDesc
}

// Collect spends at most a hundredth of the time on walking the keys, since
// anyone may scrape.
func (c *keyCollector) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if began := time.Now(); began.After(c.again) {
		c.metrics = c.walk(c.keys.Now())
		c.again = began.Add(100 * time.Since(began))
	}
	for _, m := range c.metrics {
		out <- m
	}
}

func (c *keyCollector) walk(now time.Time) (all []prometheus.Metric) {
	type sum struct{ keys, oldest, overdue float64 }
	sums := map[string]sum{}
	for k := range c.keys.All {
		s := sums[k.Algorithm]
		if primary := k.Version(k.Primary); primary != nil {
			s.oldest = max(s.oldest, now.Sub(primary.Promoted).Seconds())
		}
		due := k.NextRotation()
		s.keys, s.overdue = s.keys+1, s.overdue+Flag(!due.IsZero() && now.Sub(due) > time.Minute)
		sums[k.Algorithm] = s
	}
	for algorithm, s := range sums {
		for desc, value := range map[*prometheus.Desc]float64{keysDesc: s.keys, ageDesc: s.oldest, overdueDesc: s.overdue} {
			all = append(all, prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, algorithm))
		}
	}
	return all
}
