package rpc

import (
	"context"
	"net"

	"google.golang.org/grpc/peer"
)

// WatchConnections lets a call learn when its connection has closed, and close it.
// The peer's address is all that gRPC carries from the one to the other.
func WatchConnections(l net.Listener) net.Listener { return watchedListener{l} }

type watchedListener struct{ net.Listener }

type watchedConn struct {
	net.Conn
	addr   *watchedAddr
	closed context.CancelFunc
}

// A watchedAddr is the address of one connection's peer.
type watchedAddr struct {
	net.Addr
	open  context.Context
	close func()
}

func (l watchedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &watchedConn{Conn: conn, addr: &watchedAddr{Addr: conn.RemoteAddr()}}
	c.addr.open, c.closed = context.WithCancel(context.Background())
	c.addr.close = func() { _ = c.Close() }
	return c, nil
}

func (c *watchedConn) RemoteAddr() net.Addr { return c.addr }

func (c *watchedConn) Close() error {
	c.closed()
	return c.Conn.Close()
}

func connectionOf(ctx context.Context) *watchedAddr {
	from, _ := peer.FromContext(ctx)
	return from.Addr.(*watchedAddr)
}
