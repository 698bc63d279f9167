// Package server is the Signet server, for programs that embed it.
//
// [New] opens the store and binds the listeners, and [Server.Serve] answers
// calls until its context ends. With no options the server is what
// `signet serve` runs.
//
// The package only wires the parts together. Every call passes the same chain of
// identity, limits, grants and audit, and no option takes a step out of it.
package server

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/api/health"
	"github.com/signet-kms/signet/internal/api/httpapi"
	"github.com/signet-kms/signet/internal/api/rpc"
	"github.com/signet-kms/signet/internal/api/web"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/metrics"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/pipeline"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// A Server answers gRPC and HTTP for the keys of one store.
type Server struct {
	options options
	config  *config.Config // as it was at the start
	log     *slog.Logger
	keys    *keystore.Keystore
	metrics *metrics.Metrics
	health  *health.Monitor

	guard       *access.Guard
	credentials atomic.Pointer[config.Credentials] // nil without TLS
	ownAccount  *quota.Account                     // for scheduled work
	auditLog    *audit.Log

	reloading     sync.Mutex
	latest        *config.Config // whose access settings are in force
	policy        *access.Policy // of latest
	reloadFailure error
	firstSeen     [sha256.Size]byte

	grpc         *grpc.Server
	http         *http.Server
	grpcListener net.Listener
	httpListener net.Listener // nil if HTTP is off

	draining      context.Context // ends when the server stops taking calls
	startDraining context.CancelFunc
	closers       []func() error // run last first
	closed        sync.Once
}

// New prepares a server. On first use it creates the data directory, the root
// key, the store and the admin token. The caller must call Serve or Close.
func New(ctx context.Context, opts ...Option) (*Server, error) {
	o := options{settings: map[string]string{}, providers: map[string]provider.Provider{}}
	for _, apply := range opts {
		apply(&o)
	}
	c, err := o.config(ctx)
	if err != nil {
		return nil, err
	}
	s := &Server{options: o, config: c, latest: c, log: o.log}
	if s.log == nil {
		s.log = c.Log.New()
	}
	if o.providers["software"] == nil {
		builtIn := software.Provider{PureGo: !c.Libcrypto}
		o.providers["software"] = builtIn
		s.log.Info("the software provider is ready", "rsa", builtIn.RSA(), "es256", builtIn.ES256())
	}
	s.draining, s.startDraining = context.WithCancel(context.WithoutCancel(ctx))
	if err := s.open(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) open(ctx context.Context) (err error) {
	c := s.config
	if err := s.openKeystore(ctx, s.options.providers); err != nil {
		return err
	}
	debug.FreeOSMemory() // Loading leaves much behind, and an idle server would keep it.

	pool := quota.New(c.Limits.CallsInFlight, int(c.Limits.BytesInFlight))
	s.guard, s.ownAccount, s.metrics = access.NewGuard(pool), pool.NewAccount(), metrics.New(s.keys, pool)
	s.health = health.New(s.keys, s.options.providers, s.metrics, s.log)
	if err := s.startAccess(); err != nil {
		return err
	}
	if s.auditLog, err = audit.OpenLog(string(c.Audit.File)); err != nil {
		return err
	}
	s.closers = append(s.closers, s.auditLog.Close)
	if err := s.bind(ctx); err != nil {
		return err
	}
	if err := s.openWaysIn(ctx); err != nil {
		return err
	}
	s.warnIfExposed(string(c.DataDir), string(c.RootKey.File), string(c.RootKey.PassphraseFile), string(c.TLS.KeyFile), c.DataDir.AdminToken())
	// The command line finds the server by this file, and sends the admin token
	// there, so it must not outlive the listener.
	s.closers = append(s.closers, func() error { return except(os.Remove(c.DataDir.Address()), fs.ErrNotExist) })
	return datadir.Replace(c.DataDir.Address(), []byte(s.Addr()+"\n"))
}

// openWaysIn builds the gRPC and HTTP servers, on one pipeline.
func (s *Server) openWaysIn(ctx context.Context) error {
	c := s.config
	requests := pipeline.New(pipeline.Options{
		Guard: s.guard, Credentials: &s.credentials, MaxMessage: c.Limits.Message(),
		Audit: c.Audit, AuditLog: s.auditLog, Metrics: s.metrics, Log: s.log,
		UnaryInterceptors: s.options.unaryInterceptors, StreamInterceptors: s.options.streamInterceptors,
	})
	tracing, err := s.startTracing(ctx)
	if err != nil {
		return err
	}
	operations := operation.NewPerformer(s.keys, c.Limits.ForKeys(), time.Now, s.waitForSlowWork)
	service := rpc.NewService(requests, s.keys, operations, c.Limits.Batch)
	s.grpc = rpc.NewServer(ctx, rpc.Options{
		Service: service, Health: s.health, Limits: c.Limits, ConnectionAge: c.ConnectionAge, ConnectionGrace: c.ConnectionGrace,
		Credentials: &s.credentials, Tracing: tracing, Draining: s.draining, Log: s.log,
	})
	var api *httpapi.Handler
	if c.HTTPAPI {
		api = &httpapi.Handler{
			Methods: service.Methods, MaxMessage: c.Limits.Message(), StallTimeout: c.Limits.StallTimeout,
			ConnectionAge: c.ConnectionAge, Draining: s.draining, Tracing: tracing,
		}
	}
	s.http = web.NewServer(web.Options{
		Keys: s.keys, API: api, Health: s.health, Metrics: s.metrics.Handler(), Log: s.log, PublicURL: c.PublicURL, LocalURL: s.localURL(),
	})
	return nil
}

// startTracing returns nil if tracing is off.
func (s *Server) startTracing(ctx context.Context) (*rpc.Tracing, error) {
	if s.config.Tracing.Endpoint == "" {
		return nil, nil
	}
	tracing, err := rpc.StartTracing(ctx, s.config.Tracing)
	if err != nil {
		return nil, fmt.Errorf("starting to trace: %w", err)
	}
	s.closers = append(s.closers, func() error {
		if err := tracing.Flush(ctx); err != nil {
			s.log.Warn("the last spans were not sent", "error", err.Error())
		}
		return nil
	})
	return tracing, nil
}

// Addr returns the gRPC address, in the form that the client takes.
func (s *Server) Addr() string { return addressOf(s.grpcListener) }

// HTTPAddr returns the HTTP address, or "" if HTTP is off.
func (s *Server) HTTPAddr() string { return addressOf(s.httpListener) }

// Serve answers calls until ctx ends, lets those under way finish, and closes
// the server.
func (s *Server) Serve(ctx context.Context) error {
	s.log.Info("serving", "grpc", s.Addr(), "http", s.HTTPAddr(), "tls", s.config.TLS.On(), "store", backend.Kind(s.config), "data_dir", string(s.config.DataDir))
	// Background work goes on while calls drain.
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	group, ctx := errgroup.WithContext(ctx)
	var chores sync.WaitGroup
	chores.Go(func() { s.keys.Run(background) })
	chores.Go(func() { s.watch(background) })
	chores.Go(func() { s.health.Run(background) })
	group.Go(func() error { return except(s.grpc.Serve(s.grpcListener), grpc.ErrServerStopped) })
	if s.httpListener != nil {
		group.Go(func() error { return except(s.http.Serve(s.httpListener), http.ErrServerClosed) })
	}
	<-ctx.Done()
	s.drain(background)
	stop()
	chores.Wait()
	return errors.Join(group.Wait(), s.Close())
}

// drain stops taking calls, and waits a bounded time for those under way.
func (s *Server) drain(ctx context.Context) {
	s.log.Info("shutting down")
	s.health.Shutdown()
	pause(ctx, s.config.ShutdownDelay) // for load balancers to notice
	s.startDraining()
	ctx, cancel := context.WithTimeout(ctx, s.config.ShutdownTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, s.grpc.Stop)()
	s.grpc.GracefulStop()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
}

// Close releases the listeners and the store of a server that is not serving.
func (s *Server) Close() (err error) {
	s.closed.Do(func() {
		for _, closer := range slices.Backward(s.closers) {
			err = errors.Join(err, closer())
		}
	})
	return err
}

func except(err, expected error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}
