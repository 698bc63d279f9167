package cluster

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// patience only keeps a broken test from hanging.
const patience = 4 * time.Minute

var bin = must(filepath.Abs("../../../bin"))

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text, phrase string) {
	t.Helper()
	if !strings.Contains(text, phrase) {
		t.Fatalf("%q does not say %q", text, phrase)
	}
}

func eventually(t *testing.T, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !happened(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

// shortDir returns a folder whose path leaves room for a socket's name.
func shortDir(t *testing.T) string {
	dir := must(os.MkdirTemp("", "cluster")) //nolint:usetesting // See above.
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	ok(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func freePort() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
}

// command inherits no proxy, kubeconfig or credential, and dies with the test binary.
func command(ctx context.Context, dir, program string, args ...string) *exec.Cmd {
	if !filepath.IsAbs(program) {
		program = filepath.Join(bin, program)
	}
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir, "PATH=" + bin + ":/usr/bin:/bin"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var messages strings.Builder
	cmd.Stderr = &messages
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &messages)
	}
	return strings.TrimSpace(string(out))
}

func refused(t *testing.T, cmd *exec.Cmd, phrase string) {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err == nil {
		t.Fatalf("%s succeeded, and should have said %q", cmd, phrase)
	}
	contains(t, string(out), phrase)
}

type process struct {
	cmd   *exec.Cmd
	log   string
	ended chan struct{}
}

// start runs a command until it is stopped or the test ends, and shows its log if the test fails.
func start(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	log := must(os.Create(filepath.Join(t.TempDir(), "log")))
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	ok(t, cmd.Start())
	p := &process{cmd, log.Name(), make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		close(p.ended)
	}()
	t.Cleanup(func() {
		p.stop(syscall.SIGKILL)
		if text := p.logged(); t.Failed() {
			t.Logf("the log of %s ends:\n%s", cmd.Path, text[max(0, len(text)-2000):])
		}
	})
	return p
}

func (p *process) logged() string { return string(must(os.ReadFile(p.log))) }

func (p *process) stop(signal syscall.Signal) {
	_ = p.cmd.Process.Signal(signal) // It may have ended already.
	<-p.ended
}

func (p *process) await(t *testing.T, ready func() bool) *process {
	t.Helper()
	eventually(t, p.cmd.Path, func() bool {
		select {
		case <-p.ended:
			t.Fatalf("%s has ended", p.cmd.Path)
		default:
		}
		return ready()
	})
	return p
}

func (p *process) awaitLog(t *testing.T, phrase string) *process {
	t.Helper()
	return p.await(t, func() bool { return strings.Contains(p.logged(), phrase) })
}
