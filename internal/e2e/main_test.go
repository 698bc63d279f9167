package e2e

import (
	"bytes"
	"errors"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// root is the top of the repository.
const root = "../.."

// binary is the signet command, built once for all the tests.
var binary string

func TestMain(m *testing.M) {
	dir := expect.Must(os.MkdirTemp("", "signet"))
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "signet")
	if out, err := exec.Command("go", "build", "-o", binary, root+"/cmd/signet").CombinedOutput(); err != nil {
		log.Panicf("building signet: %v\n%s", err, out)
	}
	m.Run()
}

// environment is that of a user whose data directory is dir, and whose server
// listens on free loopback ports.
func environment(dir string) []string {
	return []string{
		"PATH=" + filepath.Dir(binary) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"SIGNET_DATA_DIR=" + dir, "SIGNET_LISTEN=127.0.0.1:0", "SIGNET_HTTP_LISTEN=127.0.0.1:0",
	}
}

// A process is a running `signet serve`.
type process struct {
	cmd            *exec.Cmd
	dir            datadir.Dir
	addr, httpAddr string
	log            *expect.Buffer
	exited         chan struct{}
}

var serving = regexp.MustCompile(`msg=serving grpc=(\S+) http=(\S+)`)

// launch starts a server and waits until it serves or exits.
func launch(t testing.TB, cmd *exec.Cmd, dir string) (*process, error) {
	p := &process{cmd: cmd, dir: datadir.Dir(dir), log: new(expect.Buffer), exited: make(chan struct{})}
	cmd.Stderr = p.log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() { _ = cmd.Wait(); close(p.exited) }()
	t.Cleanup(p.kill)
	expect.Eventually(t, "the server to start", func() bool {
		select {
		case <-p.exited:
			return true
		default:
			return serving.MatchString(p.log.String())
		}
	})
	addresses := serving.FindStringSubmatch(p.log.String())
	if addresses == nil {
		return nil, errors.New(p.log.String())
	}
	p.addr, p.httpAddr = addresses[1], addresses[2]
	return p, nil
}

// serve starts `signet serve` on a data directory.
func serve(t testing.TB, dir string, args ...string) *process {
	t.Helper()
	p, err := tryServe(t, dir, args...)
	expect.OK(t, err)
	return p
}

func tryServe(t testing.TB, dir string, args ...string) (*process, error) {
	return tryServeWith(t, dir, nil, args...)
}

// tryServeWith adds variables to the server's environment.
func tryServeWith(t testing.TB, dir string, variables []string, args ...string) (*process, error) {
	cmd := exec.Command(binary, append([]string{"serve"}, args...)...)
	cmd.Env = append(environment(dir), variables...)
	return launch(t, cmd, dir)
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	<-p.exited
}

// stop ends the server as an init system does, and returns its exit status.
func (p *process) stop() int {
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) token() string {
	return strings.TrimSpace(string(expect.Must(os.ReadFile(p.dir.AdminToken()))))
}

// admin returns a client that has the admin token.
func (p *process) admin(t testing.TB, options ...client.Option) *client.Client {
	c := expect.Must(client.New(p.addr, append(options, client.WithToken(p.token()))...))
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func needTool(t testing.TB, program string) {
	if _, err := exec.LookPath(program); err != nil {
		expect.Missing(t, "%s is not installed", program)
	}
}

// run runs a program as the user of a data directory, and returns its output.
func run(t testing.TB, dir, workDir, program string, args ...string) string {
	t.Helper()
	needTool(t, program)
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Env, cmd.Dir = environment(dir), workDir
	return outputOf(t, cmd)
}

// outputOf returns the standard output of a command that must succeed.
func outputOf(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s%s", cmd.Args, err, out, &stderr)
	}
	return string(out)
}

// freeAddress returns one on loopback, for a program that cannot pick its own.
func freeAddress(t testing.TB) string {
	listener := expect.Must(net.Listen("tcp", "127.0.0.1:0"))
	expect.OK(t, listener.Close())
	return listener.Addr().String()
}
