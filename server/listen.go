package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/net/netutil"

	"github.com/signet-kms/signet/internal/api/rpc"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/netaddr"
)

// bind opens the listeners.
func (s *Server) bind(ctx context.Context) (err error) {
	if s.grpcListener, err = s.listen(ctx, "gRPC", s.config.Listen); err != nil {
		return err
	}
	s.grpcListener = rpc.WatchConnections(s.grpcListener)
	if s.config.HTTPListen == config.Off {
		return nil
	}
	if s.httpListener, err = s.listen(ctx, "HTTP", s.config.HTTPListen); err == nil && s.config.TLS.On() {
		s.httpListener = tls.NewListener(s.httpListener, &tls.Config{
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.credentials.Load().HTTP, nil },
		})
	}
	return err
}

func (s *Server) listen(ctx context.Context, what, address string) (net.Listener, error) {
	network, where, _ := netaddr.Split(address)
	if network == "unix" {
		where, _ = filepath.Abs(where)
		removeDeadSocket(ctx, where)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, network, where)
	if err != nil {
		return nil, fmt.Errorf("listening for %s: %w", what, err)
	}
	s.closers = append(s.closers, func() error { return except(listener.Close(), net.ErrClosed) })
	return netutil.LimitListener(listener, s.config.Limits.Connections), nil
}

// removeDeadSocket clears away the socket of a server that was killed.
func removeDeadSocket(ctx context.Context, path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err == nil {
		_ = conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path)
	}
}

func addressOf(listener net.Listener) string {
	switch {
	case listener == nil:
		return ""
	case listener.Addr().Network() == "unix":
		return "unix:" + listener.Addr().String()
	}
	return listener.Addr().String()
}

// localURL returns where the HTTP listener is reached from this machine.
func (s *Server) localURL() string {
	if s.config.TLS.On() {
		return "https://" + netaddr.Dialable(s.HTTPAddr())
	}
	return "http://" + netaddr.Dialable(s.HTTPAddr())
}
