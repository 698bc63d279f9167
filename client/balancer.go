package client

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/balancer"
	"google.golang.org/grpc/balancer/base"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
)

// The balancer sends calls in turn to the replicas that are connected, and passes over
// those whose health service says that they are not serving. Unlike gRPC's round_robin,
// it uses those too if there is no other. A server that is draining still answers, and
// one that cannot reach its store says so better than "no replica is ready".
const balancerName = "signet_round_robin"

func init() { balancer.Register(base.NewBalancerBuilder(balancerName, pickerBuilder{}, base.Config{})) }

type pickerBuilder struct{}

func (pickerBuilder) Build(info base.PickerBuildInfo) balancer.Picker {
	if len(info.ReadySCs) == 0 {
		return base.NewErrPicker(balancer.ErrNoSubConnAvailable)
	}
	p := new(picker)
	p.turn.Store(rand.Uint64()) //nolint:gosec // It only keeps clients from moving in step.
	for conn := range info.ReadySCs {
		r := replica{conn, new(healthWatch)}
		if len(info.ReadySCs) > 1 {
			watch, _ := conn.GetOrBuildProducer(healthWatcher{}) // gRPC ends it with the connection.
			r.health = watch.(*healthWatch)
		}
		p.replicas = append(p.replicas, r)
	}
	return p
}

type replica struct {
	conn   balancer.SubConn
	health *healthWatch
}

type picker struct {
	replicas []replica
	turn     atomic.Uint64
}

func (p *picker) Pick(balancer.PickInfo) (balancer.PickResult, error) {
	count := uint64(len(p.replicas))
	first := p.turn.Add(1)
	for i := range count {
		if r := p.replicas[(first+i)%count]; !r.health.notServing.Load() {
			p.turn.Add(i) // Or the replica after one that is passed over would get its share too.
			return balancer.PickResult{SubConn: r.conn}, nil
		}
	}
	return balancer.PickResult{SubConn: p.replicas[first%count].conn}, nil
}

// A healthWatch holds what one connection's server last said of itself.
type healthWatch struct{ notServing atomic.Bool }

type healthWatcher struct{}

// Build implements [balancer.ProducerBuilder].
func (healthWatcher) Build(conn any) (balancer.Producer, func()) {
	ctx, stop := context.WithCancel(context.Background())
	w := new(healthWatch)
	go w.run(ctx, healthpb.NewHealthClient(conn.(grpc.ClientConnInterface)))
	return w, stop
}

// run keeps the last answer when a watch ends, which a server that shuts down makes it do.
func (w *healthWatch) run(ctx context.Context, health healthpb.HealthClient) {
	const pause = 5 * time.Second
	for {
		answers, err := health.Watch(ctx, new(healthpb.HealthCheckRequest))
		for err == nil {
			var answer *healthpb.HealthCheckResponse
			if answer, err = answers.Recv(); err == nil {
				w.notServing.Store(answer.Status == healthpb.HealthCheckResponse_NOT_SERVING)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			w.notServing.Store(false) // If the next watch is refused, nothing is known.
		}
	}
}
