package server

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/access/quota"
)

// A lobby registers the services that need no credential, health and
// reflection, so that a stranger can hold only a few small messages in them.
type lobby struct {
	*grpc.Server
	closing        context.Context
	calls, streams *quota.Account
}

func newLobby(s *Server, g *grpc.Server) lobby {
	// Watchers must not use up the room that probes need.
	return lobby{g, s.draining, quota.New(1024, 0).NewAccount(), quota.New(1024, 0).NewAccount()}
}

func (l lobby) RegisterService(original *grpc.ServiceDesc, implementation any) {
	service := *original
	service.Methods, service.Streams = slices.Clone(service.Methods), slices.Clone(service.Streams)
	for i, m := range original.Methods {
		service.Methods[i].Handler = func(server any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			if err := l.calls.Enter(); err != nil {
				return nil, statusOf(ctx, sanitize(err))
			}
			defer l.calls.Leave()
			return m.Handler(server, ctx, func(req any) error { return readSmall(ctx, 2*time.Second, req, decode) }, nil)
		}
	}
	for i, m := range original.Streams {
		service.Streams[i].Handler = func(server any, stream grpc.ServerStream) error {
			if err := l.streams.Enter(); err != nil {
				return statusOf(stream.Context(), sanitize(err))
			}
			defer l.streams.Leave()
			// These streams have no end of their own, and would hold up a shutdown.
			ctx, cancel := context.WithCancel(stream.Context())
			defer cancel()
			defer context.AfterFunc(l.closing, cancel)()
			return m.Handler(server, lobbyStream{stream, ctx})
		}
	}
	l.Server.RegisterService(&service, implementation)
}

type lobbyStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s lobbyStream) Context() context.Context { return s.ctx }

func (s lobbyStream) RecvMsg(req any) error {
	return readSmall(s.ctx, 10*time.Minute, req, s.ServerStream.RecvMsg)
}

func readSmall(ctx context.Context, limit time.Duration, req any, decode func(any) error) error {
	frames, ok := grpc.ServerTransportStreamFromContext(ctx).(frameReader)
	if !ok {
		return decode(req)
	}
	err := within(ctx, limit, func() error {
		size, err := nextSize(ctx, frames, 1<<10)
		if err != nil {
			return err
		}
		return readMessage(ctx, frames, size, req.(proto.Message))
	})
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errNoMessage):
		return io.EOF
	}
	return statusOf(ctx, sanitize(err))
}
