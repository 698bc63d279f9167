//go:build unix

package pgtest

import (
	"fmt"
	"os/exec"
	"syscall"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// PoolModes are the modes of pgbouncer that allow transactions.
var PoolModes = []string{"session", "transaction"}

// A Pooler is a pgbouncer that has its default settings, but for its mode.
type Pooler struct {
	folder
	mode    string
	port    int
	running *exec.Cmd
}

// NewPooler starts a pgbouncer in front of every database of the server. It
// skips the test if pgbouncer is absent.
func (s *Server) NewPooler(mode string) *Pooler {
	s.t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		expect.Missing(s.t, "pgbouncer is not installed")
	}
	p := &Pooler{folder: newFolder(s.t), mode: mode, port: freePort(s.t)}
	p.write("users", fmt.Sprintf("%q %q\n", "signet", s.password))
	p.configure(s)
	p.running = p.command(program, "pgbouncer.ini")
	expect.OK(s.t, p.running.Start())
	s.t.Cleanup(func() {
		_ = p.running.Process.Kill()
		_ = p.running.Wait()
	})
	p.awaitServer(s)
	return p
}

// Addr implements [Host].
func (p *Pooler) Addr() string { return fmt.Sprint("127.0.0.1:", p.port) }

// Repoint leads the pooler to another server. In transaction mode, its clients
// stay connected.
func (p *Pooler) Repoint(s *Server) {
	p.t.Helper()
	p.configure(s)
	expect.OK(p.t, p.running.Process.Signal(syscall.SIGHUP))
	p.awaitServer(s)
}

// configure names each database, because a reload leaves the pools that
// pgbouncer made for "*" with their old server.
func (p *Pooler) configure(s *Server) {
	target := fmt.Sprintf(" = host=127.0.0.1 port=%d\n", s.port)
	databases := "*" + target
	for _, name := range Value[[]string](p.t, s.url("postgres"), "SELECT array_agg(datname::text) FROM pg_database") {
		databases += name + target
	}
	p.write("pgbouncer.ini", fmt.Sprintf(`[databases]
%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_file = users
pool_mode = %s
`, databases, p.port, p.mode))
}

func (p *Pooler) awaitServer(s *Server) {
	p.t.Helper()
	url := Via(s.url("postgres"), p)
	expect.Eventually(p.t, "pgbouncer to reach its server", func() bool {
		return Exec(p.t, url, "SELECT 1") == nil && Value[int](p.t, url, "SELECT inet_server_port()") == s.port
	})
}
