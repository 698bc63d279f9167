//go:build unix

package pgtest

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A Proxy relays TCP to a server, and can fall silent as a broken network does.
type Proxy struct {
	listener net.Listener
	target   string
	latency  time.Duration
	workers  sync.WaitGroup

	mu     sync.Mutex
	links  []*link
	frozen bool
	closed bool
}

// A link is one relayed connection.
type link struct {
	ends   []net.Conn
	silent atomic.Bool
}

// NewProxy starts a proxy in front of the server.
func (s *Server) NewProxy() *Proxy { return s.NewDistantProxy(0) }

// NewDistantProxy starts a proxy that adds at least latency to each round trip.
func (s *Server) NewDistantProxy(latency time.Duration) *Proxy {
	p := &Proxy{listener: expect.Must(net.Listen("tcp", "127.0.0.1:0")), target: s.Addr(), latency: latency}
	p.workers.Go(p.accept)
	s.t.Cleanup(p.close)
	return p
}

// Addr implements [Host].
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Sever leaves every present connection half-open: it passes nothing more, and
// neither end is told. New connections work.
func (p *Proxy) Sever() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.links {
		l.silent.Store(true)
	}
}

// Freeze is [Proxy.Sever], and new connections are accepted and never answered.
func (p *Proxy) Freeze() {
	p.setFrozen(true)
	p.Sever()
}

// Thaw lets new connections work again.
func (p *Proxy) Thaw() { p.setFrozen(false) }

func (p *Proxy) setFrozen(frozen bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.frozen = frozen
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.connect(client)
	}
}

func (p *Proxy) connect(client net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := &link{ends: []net.Conn{client}}
	p.links = append(p.links, l)
	if p.closed {
		l.close()
		return
	}
	if p.frozen {
		return
	}
	server, err := net.Dial("tcp", p.target)
	if err != nil {
		l.close()
		return
	}
	l.ends = append(l.ends, server)
	p.workers.Go(func() { l.relay(server, client, p.latency) })
	p.workers.Go(func() { l.relay(client, server, 0) })
}

func (l *link) relay(to io.Writer, from io.Reader, delay time.Duration) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		time.Sleep(delay)
		if l.silent.Load() {
			return
		}
		if err == nil {
			_, err = to.Write(buffer[:n])
		}
		if err != nil {
			l.close()
			return
		}
	}
}

func (l *link) close() {
	for _, end := range l.ends {
		_ = end.Close()
	}
}

func (p *Proxy) close() {
	_ = p.listener.Close()
	p.mu.Lock()
	p.closed = true
	for _, l := range p.links {
		l.close()
	}
	p.mu.Unlock()
	p.workers.Wait()
}
