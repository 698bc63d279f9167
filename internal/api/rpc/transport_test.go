package rpc

import (
	"log/slog"
	"testing"

	middleware "github.com/grpc-ecosystem/go-grpc-middleware/v2"
	"google.golang.org/grpc"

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
