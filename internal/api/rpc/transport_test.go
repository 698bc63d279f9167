package rpc

import (
	"context"
	"log/slog"
	"net"
	"testing"
	"time"

	middleware "github.com/grpc-ecosystem/go-grpc-middleware/v2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/metrics"
	"github.com/signet-kms/signet/internal/pipeline"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestStartUpWarnsWithoutTheInternalStream(t *testing.T) {
	var log expect.Buffer
	logger := slog.New(slog.NewTextHandler(&log, nil))
	warnUnlessFramed(t.Context(), logger)
	expect.Equal(t, "the log with this version of gRPC", log.String(), "")

	warnUnlessFramed(t.Context(), logger, grpc.StreamInterceptor(func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		public := struct{ grpc.ServerTransportStream }{grpc.ServerTransportStreamFromContext(ss.Context())}
		return next(srv, &middleware.WrappedServerStream{ServerStream: ss, WrappedContext: grpc.NewContextWithServerTransportStream(ss.Context(), public)})
	}))
	expect.Contains(t, log.String(), "level=WARN", "limits.bytes_in_flight")
}

func TestTheIdleLimitHoldsBetweenMessages(t *testing.T) {
	const name = healthpb.Health_Watch_FullMethodName
	method := pipeline.New(pipeline.Options{Metrics: metrics.New(nil, quota.New(2, 0))}).Stream(grpc.StreamServerInfo{FullMethod: name})
	server := grpc.NewServer(grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) (err error) {
		from := new(watchdog).newTransport(stream.Context(), stream.RecvMsg, 500*time.Millisecond, time.Minute)
		for call := method.Begin(stream.Context()); err == nil; {
			err = from.Receive(new(emptypb.Empty), call.NewReservation())
		}
		return err
	}))
	defer server.Stop()
	listener := expect.Must(net.Listen("tcp", "127.0.0.1:0"))
	go server.Serve(listener) //nolint:errcheck // It ends with Stop.
	conn := expect.Must(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer conn.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	stream := expect.Must(conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true}, name))
	expect.OK(t, stream.SendMsg(new(emptypb.Empty)))
	expect.Fails(t, stream.RecvMsg(new(emptypb.Empty)), "did not arrive within the limit of 500ms")
}
