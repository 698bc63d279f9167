package client_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A countingReplica answers every Sign, whatever it says of its health.
type countingReplica struct {
	pb.UnimplementedSignetServiceServer
	health *health.Server
	calls  atomic.Int64
}

func (r *countingReplica) Sign(context.Context, *pb.SignRequest) (*pb.SignResponse, error) {
	r.calls.Add(1)
	return new(pb.SignResponse), nil
}

func TestCallsFollowHealth(t *testing.T) {
	var replicas [3]countingReplica
	var addresses []string
	for i := range replicas {
		r, g, listener := &replicas[i], grpc.NewServer(), expect.Must(net.Listen("tcp", "127.0.0.1:0"))
		r.health, addresses = health.NewServer(), append(addresses, listener.Addr().String())
		pb.RegisterSignetServiceServer(g, r)
		healthpb.RegisterHealthServer(g, r.health)
		go func() { _ = g.Serve(listener) }()
		t.Cleanup(g.Stop)
	}
	c := expect.Must(client.New(strings.Join(addresses, ", "), client.WithAttempts(1)))
	defer c.Close()
	spread := func(want ...int64) {
		t.Helper()
		expect.Eventually(t, fmt.Sprint("the shares ", want), func() bool {
			for range 6 {
				expect.Must(c.Sign(t.Context(), "k", nil, nil))
			}
			return slices.Equal([]int64{replicas[0].calls.Swap(0), replicas[1].calls.Swap(0), replicas[2].calls.Swap(0)}, want)
		})
	}
	spread(2, 2, 2)
	replicas[0].health.Shutdown()
	spread(0, 3, 3)
	replicas[1].health.Shutdown()
	replicas[2].health.Shutdown()
	spread(2, 2, 2) // Their own answers are better than none.
	replicas[0].health.Resume()
	spread(6, 0, 0)
}
