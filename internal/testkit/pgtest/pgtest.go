//go:build unix

// Package pgtest runs a private PostgreSQL on loopback, for the length of a
// test, with standbys, a pooler and a proxy that can be frozen.
package pgtest

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/url"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A Server is a database cluster in a temporary folder.
type Server struct {
	folder
	bin      string
	port     int
	password string
	running  *exec.Cmd
}

// Start makes and starts a cluster. It skips the test if PostgreSQL is absent.
func Start(t testing.TB) *Server {
	t.Helper()
	expect.Long(t)
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}
	if len(found) == 0 {
		expect.Missing(t, "PostgreSQL is not installed")
	}
	// The other programs are beside initdb itself, not beside a link to it.
	initdb := expect.Must(filepath.EvalSymlinks(found[len(found)-1]))
	s := newServer(t, filepath.Dir(initdb), rand.Text())
	s.write("password", s.password)
	s.run("initdb", "-D", "data", "-U", "signet", "-A", "password", "--pwfile", "password", "--no-sync", "--no-locale", "-E", "UTF8")
	s.port = freePort(t)
	s.Resume()
	return s
}

func newServer(t testing.TB, bin, password string) *Server {
	s := &Server{folder: newFolder(t), bin: bin, password: password}
	t.Cleanup(s.Stop)
	return s
}

// run runs one of PostgreSQL's programs to its end.
func (s *Server) run(name string, args ...string) {
	s.t.Helper()
	if out, err := s.command(filepath.Join(s.bin, name), args...).CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s", name, err, out)
	}
}

func freePort(t testing.TB) int {
	free := expect.Must(net.Listen("tcp", "127.0.0.1:0"))
	expect.OK(t, free.Close())
	return free.Addr().(*net.TCPAddr).Port
}

// Resume starts a stopped server, and waits until it answers.
func (s *Server) Resume() {
	s.t.Helper()
	s.running = s.command(filepath.Join(s.bin, "postgres"), "-D", "data", "-h", "127.0.0.1", "-p", strconv.Itoa(s.port), "-k", "", "-c", "shared_buffers=16MB")
	expect.OK(s.t, s.running.Start())
	expect.Eventually(s.t, "PostgreSQL to start", func() bool { return Exec(s.t, s.url("postgres"), "SELECT 1") == nil })
}

// Stop ends the server without a checkpoint, as a crash would.
func (s *Server) Stop() {
	if s.running != nil {
		_ = s.running.Process.Signal(syscall.SIGQUIT)
		_ = s.running.Wait()
		s.running = nil
	}
}

// NewDatabase returns the URL of an empty database.
func (s *Server) NewDatabase() string {
	name := "t" + strings.ToLower(rand.Text())
	expect.OK(s.t, Exec(s.t, s.url("postgres"), "CREATE DATABASE "+name))
	return s.url(name)
}

// Addr implements [Host].
func (s *Server) Addr() string { return fmt.Sprint("127.0.0.1:", s.port) }

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://signet:%s@%s/%s?sslmode=disable", s.password, s.Addr(), database)
}

// Set changes a setting of the whole server, also for open sessions.
func (s *Server) Set(name, value string) {
	s.t.Helper()
	s.exec(fmt.Sprintf("ALTER SYSTEM SET %s = '%s'", name, value))
	s.exec("SELECT pg_reload_conf()")
	s.await(fmt.Sprintf("current_setting('%s') = '%s'", name, value))
}

func (s *Server) exec(statement string) {
	s.t.Helper()
	expect.OK(s.t, Exec(s.t, s.url("postgres"), statement))
}

// await waits until an SQL expression is true.
func (s *Server) await(condition string) {
	s.t.Helper()
	expect.Eventually(s.t, condition, func() bool { return Value[bool](s.t, s.url("postgres"), "SELECT ("+condition+") IS TRUE") })
}

// A Host is something that a URL can name.
type Host interface{ Addr() string }

// Via returns the URL of the same database on other hosts.
func Via(database string, hosts ...Host) string {
	var addrs []string
	for _, host := range hosts {
		addrs = append(addrs, host.Addr())
	}
	u := expect.Must(url.Parse(database))
	u.Host = strings.Join(addrs, ",")
	return u.String()
}

// Exec runs statements in a database.
func Exec(t testing.TB, url, statements string) error {
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		return err
	}
	defer conn.Close(t.Context())
	return expect.Err(conn.Exec(t.Context(), statements))
}

// Value returns the one value that a query selects.
func Value[T any](t testing.TB, url, query string) (value T) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	expect.OK(t, err)
	defer conn.Close(t.Context())
	expect.OK(t, conn.QueryRow(t.Context(), query, pgx.QueryExecModeSimpleProtocol).Scan(&value))
	return value
}
