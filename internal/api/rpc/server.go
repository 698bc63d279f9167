// Package rpc is the gRPC way in. It carries requests into the pipeline, and its
// handlers translate between the API's messages and the rest of Signet.
//
// A handler decides nothing about who may call it, and runs only once the
// pipeline has agreed. transport.go is the one file that depends on more of gRPC
// than its public API.
package rpc

import (
	"context"
	"crypto/tls"
	"log/slog"
	"path"
	"runtime"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/pipeline"
)

// Options are the parts of a gRPC server.
type Options struct {
	Service *Service
	Health  healthpb.HealthServer
	Limits  config.Limits
	// A connection is asked to end after ConnectionAge, and is closed ConnectionGrace
	// later. Zero is no limit.
	ConnectionAge, ConnectionGrace time.Duration
	Credentials                    *atomic.Pointer[config.Credentials] // holds nil without TLS
	Tracing                        *Tracing                            // nil for none
	// Draining ends when the server stops taking calls.
	Draining context.Context
	Log      *slog.Logger
}

// A server is what the handlers of one gRPC server share.
type server struct {
	Options
	*grpc.Server
	watchdog watchdog
}

// NewServer returns a gRPC server of the service, health and reflection. It must
// serve a listener from [WatchConnections].
func NewServer(ctx context.Context, o Options) *grpc.Server {
	options := []grpc.ServerOption{
		grpc.ForceServerCodecV2(replyCodec{encoding.GetCodecV2(protocodec.Name)}),
		grpc.MaxRecvMsgSize(o.Service.pipeline.MaxMessage),
		// A new goroutine would grow its stack several times in each call.
		grpc.NumStreamWorkers(uint32(max(64, 8*runtime.GOMAXPROCS(0)))),
		grpc.MaxHeaderListSize(32 << 10),
		grpc.MaxConcurrentStreams(uint32(o.Limits.StreamsPerConnection)),
		grpc.ConnectionTimeout(10 * time.Second),
		// A stream that is not being read buffers its window, so that must not grow.
		grpc.StaticStreamWindowSize(64 << 10),
		grpc.StaticConnWindowSize(16 << 20),
		// A client looks its replicas up again when a connection ends. gRPC varies the age by a tenth.
		grpc.KeepaliveParams(keepalive.ServerParameters{
			MaxConnectionIdle: 15 * time.Minute, Time: time.Minute, MaxConnectionAge: o.ConnectionAge, MaxConnectionAgeGrace: o.ConnectionGrace,
		}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	}
	if o.Credentials.Load() != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(&tls.Config{
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return o.Credentials.Load().GRPC, nil },
		})))
	}
	if o.Tracing != nil {
		options = append(options, grpc.StatsHandler(o.Tracing.handler))
	}
	warnUnlessFramed(ctx, o.Log)
	s := &server{Options: o, Server: grpc.NewServer(options...)}
	s.registerSignet()
	healthpb.RegisterHealthServer(publicRegistrar{s}, o.Health)
	reflection.Register(publicRegistrar{s})
	return s.Server
}

// registerSignet puts the pipeline in the place of each generated handler. gRPC's
// own interceptors would run too late: only once the whole request is in memory.
func (s *server) registerSignet() {
	service := pb.SignetService_ServiceDesc
	service.HandlerType, service.Methods = (*any)(nil), nil
	for fullName, method := range s.Service.Methods {
		service.Methods = append(service.Methods, grpc.MethodDesc{MethodName: path.Base(fullName), Handler: s.unaryHandler(method, s.Limits.StallTimeout)})
	}
	shape := grpc.StreamServerInfo{FullMethod: pb.SignetService_Stream_FullMethodName, IsClientStream: true, IsServerStream: true}
	service.Streams = []grpc.StreamDesc{{
		StreamName: path.Base(shape.FullMethod), ClientStreams: true, ServerStreams: true,
		Handler: s.streamHandler(s.Service.pipeline.Stream(shape), s.serveStream),
	}}
	for fullName, method := range s.Service.uploads {
		service.Streams = append(service.Streams, grpc.StreamDesc{StreamName: path.Base(fullName), ClientStreams: true, Handler: s.uploadHandler(method)})
	}
	s.RegisterService(&service, s.Service)
}

func (s *server) unaryHandler(method *pipeline.Method, timeout time.Duration) grpc.MethodHandler {
	return func(_ any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		return s.serveCall(ctx, method, s.watchdog.newTransport(ctx, decode, timeout, timeout))
	}
}

func (s *server) serveCall(ctx context.Context, method *pipeline.Method, from pipeline.Receiver) (any, error) {
	call := method.Begin(ctx)
	resp, err := call.Serve(from)
	if err != nil {
		call.Reservation().Release()
		return nil, withReason(ctx, err)
	}
	return s.reply(ctx, resp, call.Reservation()), nil
}

// streamHandler gives serve the stream as the chain leaves it, and as it entered.
func (s *server) streamHandler(method *pipeline.Method, serve func(grpc.ServerStream, *admittingStream) error) grpc.StreamHandler {
	return func(_ any, raw grpc.ServerStream) error {
		ctx, cancel := context.WithCancel(raw.Context())
		defer cancel()
		inner := s.newAdmittingStream(method.Begin(ctx), raw)
		err := inner.call.ServeStream(inner, func(_ any, outer grpc.ServerStream) error { return serve(outer, inner) })
		if err != nil {
			return withReason(ctx, err)
		}
		return nil
	}
}

// withReason also puts an error's reason in a trailer, for the languages in which
// reading a status's details takes another package.
func withReason(ctx context.Context, err error) *pipeline.Refusal {
	refusal := pipeline.RefusalOf(err)
	if refusal.Reason != "" {
		_ = grpc.SetTrailer(ctx, metadata.Pairs("signet-reason", string(refusal.Reason))) // It fails only if the caller has gone.
	}
	return refusal
}
