package server_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

const grantAll = "  grants: [{principals: [\"token:*\"], keys: [\"*\"], actions: [\"*\"]}]\n"

func TestRateLimitsArePerPrincipal(t *testing.T) {
	s := servertest.Start(t, newSite(t, tokens("a", "b")+grantAll+`  rate_limits: [{principals: ["token:*"], per_second: 0.01, burst: 2}]`).option())
	for _, name := range []string{"a", "b"} {
		expect.OK(t, errors.Join(works(t, holderOf(s, name)), works(t, holderOf(s, name))))
		refusal, _ := errors.AsType[*client.Error](works(t, holderOf(s, name)))
		expect.Refused(t, refusal, client.ErrRateLimited)
		expect.Equal(t, "RetryInfo", refusal.Code == codes.ResourceExhausted && refusal.RetryAfter > 0, true)
	}
}

// blocked starts a server whose MACs of a payload wait until it is released.
func blocked(t *testing.T, options ...server.Option) (s *servertest.Server, entered chan struct{}, release func()) {
	entered, gate := make(chan struct{}, 16), make(chan struct{})
	s = startHooked(t, func(ctx context.Context, message []byte) error {
		if !bytes.HasSuffix(message, []byte(".")) {
			entered <- struct{}{}
			select {
			case <-gate:
			case <-ctx.Done():
			}
		}
		return ctx.Err()
	}, append(options, newSite(t, tokens("a", "b", "c")+grantAll).option())...)
	return s, entered, func() { close(gate) }
}

func TestCapacityIsShared(t *testing.T) {
	for limit, c := range map[string]struct {
		value string
		size  int
	}{"calls": {"2", 1}, "bytes": {"1MiB", 400 << 10}} {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			s, entered, release := blocked(t, server.WithSetting("limits."+limit+"_in_flight", c.value))
			sign := func(name string) error {
				return expect.Err(holderOf(s, name).Sign(t.Context(), "k", make([]byte, c.size), nil))
			}
			var callers sync.WaitGroup
			for _, name := range []string{"a", "b"} {
				callers.Go(func() { expect.Equal(t, "error", sign(name), nil) })
				<-entered
				expect.Refused(t, sign(name), client.ErrOverloaded, limit+" in flight")
			}
			expect.Refused(t, sign("c"), client.ErrOverloaded)
			if limit == "bytes" {
				expect.Must(holderOf(s, "a").Sign(t.Context(), "k", nil, nil))
			}
			release()
			callers.Wait()
			expect.Eventually(t, "everything to be given back", func() bool {
				metrics := s.Get("/metrics").Body
				return strings.Contains(metrics, "signet_bytes_in_flight 0") && strings.Contains(metrics, "signet_calls_in_flight 0")
			})
		})
	}
}

func TestACancelledCallStops(t *testing.T) {
	s, entered, _ := blocked(t)
	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-entered; cancel() }()
	expect.Refused(t, expect.Err(s.Sign(ctx, "k", make([]byte, 1<<20), nil)), context.Canceled)
	expect.Eventually(t, "the call to end", func() bool {
		metrics := s.Get("/metrics").Body
		return strings.Contains(metrics, `reason="CANCELED"} 1`) && strings.Contains(metrics, "signet_bytes_in_flight 0")
	})
}

// rawCodec sends bytes as they are.
type rawCodec struct{}

func (rawCodec) Marshal(v any) ([]byte, error) { return v.([]byte), nil }
func (rawCodec) Unmarshal([]byte, any) error   { return nil }
func (rawCodec) Name() string                  { return "proto" }

func TestBadMessagesHaveAReason(t *testing.T) {
	s := servertest.Start(t, server.WithSetting("limits.payload", "1MiB"))
	ctx, conn := s.Conn()
	for cause, wire := range map[string][]byte{
		"not valid protobuf": {0xff}, "not valid UTF-8": {0x0a, 1, 0xff},
		"message limit": make([]byte, 3<<20), "more fields": bytes.Repeat([]byte{0x22, 0}, 200_000),
	} {
		got := status.Convert(conn.Invoke(ctx, pb.SignetService_Sign_FullMethodName, wire, nil, grpc.ForceCodec(rawCodec{})))
		expect.Contains(t, got.Message(), cause)
		expect.Equal(t, "details", len(got.Details()), 1)
	}
}

func TestStrangersHoldLittle(t *testing.T) {
	s := servertest.Start(t)
	_, conn := s.Conn()
	_, other := s.Conn()
	health, ctx := healthpb.NewHealthClient(conn), t.Context()
	expect.Fails(t, expect.Err(health.Check(ctx, &healthpb.HealthCheckRequest{Service: strings.Repeat("x", 2000)})), "1024 bytes")
	// An oversized request from a stranger is refused before its size is known.
	expect.Refused(t, expect.Err(s.Connect().Sign(ctx, "k", make([]byte, 20<<20), nil)), client.ErrUnauthenticated)
	for range 512 {
		expect.Must(expect.Must(health.Watch(ctx, nil)).Recv())
	}
	health = healthpb.NewHealthClient(other)
	expect.Equal(t, "one more", status.Code(expect.Err(expect.Must(health.Watch(ctx, nil)).Recv())), codes.ResourceExhausted)
	expect.Must(health.Check(ctx, nil))
}

func TestAnUnreadReplyHoldsItsMemoryUntilTheConnectionEnds(t *testing.T) {
	s := servertest.Start(t)
	s.Create("k", "HS256")
	ctx, _ := s.Conn()
	conn := expect.Must(grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64<<10)))
	stream := expect.Must(conn.NewStream(ctx, new(grpc.StreamDesc), pb.SignetService_Sign_FullMethodName))
	expect.OK(t, stream.SendMsg(&pb.SignRequest{Key: "k", Payload: make([]byte, 1<<20)}))
	shows := func(text string) func() bool {
		return func() bool { return strings.Contains(s.Get("/metrics").Body, text) }
	}
	expect.Eventually(t, "the call to end", shows(`signet_call_duration_seconds_count{method="Sign"} 1`))
	expect.Equal(t, "nothing is held", shows("signet_bytes_in_flight 0")(), false)
	expect.OK(t, conn.Close())
	expect.Eventually(t, "the memory", shows("signet_bytes_in_flight 0"))
}

func TestCallersWithNoGrantTakeNothingFromOthers(t *testing.T) {
	s := servertest.Start(t, newSite(t, tokens("a", "b")).option(), server.WithSetting("limits.calls_in_flight", "2"))
	_, conn := s.Conn()
	for _, name := range []string{"a", "b"} {
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer secret-"+name)
		expect.Must(conn.NewStream(ctx, new(grpc.StreamDesc), pb.SignetService_Sign_FullMethodName))
		expect.Refused(t, works(t, holderOf(s, name)), client.ErrPermissionDenied)
	}
	expect.OK(t, works(t, s.Client))
}

func TestStalledCallsEnd(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, newSite(t, tokens("a", "b", "c")+grantAll).option(),
		server.WithSetting("limits.calls_in_flight", "16"), server.WithSetting("limits.stall_timeout", "1h"))
	stall := func(s *servertest.Server, name string) grpc.ClientStream {
		_, conn := s.Conn()
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer secret-"+name)
		return expect.Must(conn.NewStream(ctx, new(grpc.StreamDesc), pb.SignetService_Sign_FullMethodName))
	}
	// However long two stall, and however often they begin again, a third has room.
	for i, name := range []string{"a", "b"} {
		for range 16 {
			stall(s, name)
		}
		expect.Eventually(t, "the stalls", func() bool {
			return strings.Contains(s.Get("/metrics").Body, fmt.Sprintln(`method="Sign",reason="OVERLOADED"}`, []int{8, 20}[i]))
		})
	}
	expect.OK(t, works(t, holderOf(s, "c")))

	s = servertest.Start(t, newSite(t, tokens("a")+grantAll).option(), server.WithSetting("limits.stall_timeout", "1s"))
	stalled := stall(s, "a")
	expect.Contains(t, status.Convert(stalled.RecvMsg(new(pb.SignResponse))).Message(), "did not arrive within the limit of 1s")
	expect.Equal(t, "reason", fmt.Sprint(stalled.Trailer().Get("signet-reason")), "[DEADLINE_EXCEEDED]")
	expect.Eventually(t, "the call to end", func() bool { return strings.Contains(s.Get("/metrics").Body, "signet_calls_in_flight 0") })
}

func TestUnreadRepliesGiveWayToCallsThatNeedTheMemory(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, newSite(t, tokens("a", "b", "c")+grantAll).option(),
		server.WithSetting("limits.bytes_in_flight", "2MiB"), server.WithSetting("limits.stall_timeout", "1s"))
	s.Create("k", "HS256")
	payload := make([]byte, 1<<20)
	for _, name := range []string{"a", "b"} {
		conn := expect.Must(grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64<<10)))
		defer conn.Close()
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer secret-"+name)
		expect.OK(t, expect.Must(conn.NewStream(ctx, new(grpc.StreamDesc), pb.SignetService_Sign_FullMethodName)).SendMsg(&pb.SignRequest{Key: "k", Payload: payload}))
	}
	expect.Eventually(t, "both replies", func() bool { return strings.Contains(s.Get("/metrics").Body, `method="Sign",reason="OK"} 2`) })
	expect.Eventually(t, "room for a third", func() bool { return expect.Err(holderOf(s, "c").Sign(t.Context(), "k", payload, nil)) == nil })
	expect.Contains(t, s.Log.String(), "does not read its responses")
}
