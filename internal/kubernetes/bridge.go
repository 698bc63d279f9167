// Package kubernetes serves a kube-apiserver its two key protocols, the external
// service-account signer and KMS v2, on Unix sockets.
//
// The bridge is an ordinary client of Signet. It holds no key and stores nothing, so
// it can be restarted at any time, and grants, limits and audit apply as to any caller.
package kubernetes

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
)

const (
	retryInterval = time.Second
	drainTimeout  = 10 * time.Second
)

// A Service is one protocol, served with one key.
type Service interface {
	// check reports whether the key and the grants suit the protocol.
	check(context.Context) error
	register(*grpc.Server)
}

// An Endpoint is a service and the path of its socket.
type Endpoint struct {
	Socket  string
	Service Service
}

// Serve answers on each endpoint until ctx ends. It opens no socket before Signet has
// answered, because a starting API server waits for a socket but exits on an error.
func Serve(ctx context.Context, log *slog.Logger, endpoints ...Endpoint) error {
	for _, e := range endpoints {
		if err := checkSocketPath(e.Socket); err != nil {
			return err
		}
	}
	for _, e := range endpoints {
		if err := awaitCheck(ctx, log, e.Service); err != nil || ctx.Err() != nil {
			return err
		}
	}
	listeners := make([]net.Listener, len(endpoints))
	for i, e := range endpoints {
		listener, err := listen(ctx, e.Socket)
		if err != nil {
			return fmt.Errorf("cannot listen on %s: %w", e.Socket, err)
		}
		defer listener.Close()
		listeners[i] = listener
	}
	group, ctx := errgroup.WithContext(ctx)
	for i, e := range endpoints {
		server := grpc.NewServer(grpc.UnaryInterceptor(logFailures(log)))
		e.Service.register(server)
		log.Info("serving", "socket", e.Socket)
		group.Go(func() error {
			if err := server.Serve(listeners[i]); !errors.Is(err, grpc.ErrServerStopped) {
				return err
			}
			return nil
		})
		group.Go(func() error {
			<-ctx.Done()
			defer time.AfterFunc(drainTimeout, server.Stop).Stop()
			server.GracefulStop()
			return nil
		})
	}
	return group.Wait()
}

// awaitCheck checks a service, and tries again while Signet is out of reach.
func awaitCheck(ctx context.Context, log *slog.Logger, s Service) error {
	for {
		err := s.check(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, client.ErrKeyDisabled):
			// Its other versions may still verify and decrypt, and the cluster needs them.
			log.Warn("the key has no primary version", "error", err)
			return nil
		case !isOutage(err):
			return err
		}
		log.Warn("waiting for Signet", "error", err)
		select {
		case <-ctx.Done():
		case <-time.After(retryInterval):
		}
	}
}

// isOutage reports whether err says nothing about the key or the caller.
func isOutage(err error) bool {
	for _, reason := range []error{client.ErrUnavailable, client.ErrDeadlineExceeded, client.ErrOverloaded, client.ErrRateLimited} {
		if errors.Is(err, reason) {
			return true
		}
	}
	return false
}

func logFailures(log *slog.Logger) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		resp, err := handle(ctx, req)
		if err != nil {
			log.Warn("call failed", "method", info.FullMethod, "error", err)
		}
		return resp, err
	}
}

// An unsuitableKey is a key that the protocol cannot take.
type unsuitableKey struct{ error }

func unsuitablef(format string, args ...any) error { return unsuitableKey{fmt.Errorf(format, args...)} }

// GRPCStatus gives the error its code, while its text stays plain for the command line.
func (e unsuitableKey) GRPCStatus() *status.Status {
	return status.New(codes.FailedPrecondition, e.Error())
}
