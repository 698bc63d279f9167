//go:build unix

package pgtest

import (
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A folder is the temporary home of a program that refuses to run as root.
type folder struct {
	t     testing.TB
	dir   string
	owner *syscall.Credential // nil for the user of the test
}

func newFolder(t testing.TB) folder {
	f := folder{t: t, dir: expect.Must(os.MkdirTemp("", "pgtest"))} //nolint:usetesting // The parent of t.TempDir is closed to another user.
	t.Cleanup(func() { _ = os.RemoveAll(f.dir) })
	if os.Getuid() == 0 {
		u := expect.Must(user.Lookup("nobody"))
		uid, gid := expect.Must(strconv.Atoi(u.Uid)), expect.Must(strconv.Atoi(u.Gid))
		f.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	f.handOver(f.dir)
	return f
}

func (f folder) handOver(path string) {
	if f.owner != nil {
		expect.OK(f.t, os.Chown(path, int(f.owner.Uid), int(f.owner.Gid)))
	}
}

func (f folder) write(name, text string) {
	path := filepath.Join(f.dir, name)
	expect.OK(f.t, os.WriteFile(path, []byte(text), 0o600))
	f.handOver(path)
}

func (f folder) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...) //nolint:gosec // These are PostgreSQL's own programs, and pgbouncer.
	cmd.Dir, cmd.SysProcAttr = f.dir, &syscall.SysProcAttr{Credential: f.owner}
	return cmd
}
