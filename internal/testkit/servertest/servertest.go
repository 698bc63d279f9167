// Package servertest runs a Signet server inside a test, on loopback.
package servertest

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/textfile"
	"github.com/signet-kms/signet/server"
)

// A Server is a running server and an admin's client of it.
type Server struct {
	*client.Client
	Addr, HTTPAddr string
	Dir            datadir.Dir
	Token          string
	Log            *expect.Buffer
	// Stop drains the server. It also runs when the test ends.
	Stop func()

	t testing.TB
}

// Start runs a server on a new data directory.
func Start(t testing.TB, options ...server.Option) *Server {
	t.Helper()
	return StartIn(t, t.TempDir(), options...)
}

// Options returns what makes a server private to a test.
func Options(dir string, log io.Writer) []server.Option {
	return []server.Option{
		server.WithDataDir(dir), server.WithListen("127.0.0.1:0"), server.WithHTTPListen("127.0.0.1:0"),
		server.WithLogger(slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))),
	}
}

// StartIn runs a server on the given data directory.
func StartIn(t testing.TB, dir string, options ...server.Option) *Server {
	t.Helper()
	s := &Server{t: t, Dir: datadir.Dir(dir), Log: new(expect.Buffer)}
	srv, err := server.New(t.Context(), append(Options(dir, s.Log), options...)...)
	expect.OK(t, err)
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	done := make(chan error)
	go func() { done <- srv.Serve(ctx) }()
	s.Stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Errorf("Serve: %v", err)
		}
	})
	t.Cleanup(s.Stop)
	s.Addr, s.HTTPAddr = srv.Addr(), srv.HTTPAddr()
	if token, err := textfile.ReadSecret(s.Dir.AdminToken()); err == nil {
		s.Token = string(token)
	}
	s.Client = s.Connect(client.WithToken(s.Token))
	return s
}

// Connect returns another client, with no credential unless options give one.
func (s *Server) Connect(options ...client.Option) *client.Client {
	s.t.Helper()
	c, err := client.New(s.Addr, options...)
	expect.OK(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// Conn returns a bare gRPC connection, and a context that carries the admin token.
func (s *Server) Conn() (context.Context, *grpc.ClientConn) {
	s.t.Helper()
	conn, err := grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials()))
	expect.OK(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	return metadata.AppendToOutgoingContext(s.t.Context(), "authorization", "Bearer "+s.Token), conn
}

// Create makes a key with an algorithm and an allow list.
func (s *Server) Create(name, algorithm string, allow ...string) *client.Key {
	s.t.Helper()
	k, err := s.CreateKey(s.t.Context(), name, client.KeySpec{Algorithm: algorithm}, &client.KeyPolicy{Allow: allow})
	expect.OK(s.t, err)
	return k
}

// A Page is an HTTP response.
type Page struct {
	Status int
	Header http.Header
	Body   string
}

// Get fetches a path over HTTP. Header alternates names and values.
func (s *Server) Get(path string, header ...string) Page {
	s.t.Helper()
	req, err := http.NewRequestWithContext(s.t.Context(), http.MethodGet, "http://"+s.HTTPAddr+path, nil)
	expect.OK(s.t, err)
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := http.DefaultClient.Do(req)
	expect.OK(s.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	expect.OK(s.t, err)
	return Page{resp.StatusCode, resp.Header, string(body)}
}
