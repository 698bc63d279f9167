package e2e

import (
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A serviceDir is the data directory of a service that runs as nobody.
type serviceDir struct {
	t        *testing.T
	path     string
	uid, gid int
}

// newServiceDir returns an empty one. It skips the test unless that runs as root.
func newServiceDir(t *testing.T) serviceDir {
	if os.Getuid() != 0 {
		t.Skip("only root can give a file away")
	}
	nobody := expect.Must(user.Lookup("nobody"))
	s := serviceDir{t, t.TempDir(), expect.Must(strconv.Atoi(nobody.Uid)), expect.Must(strconv.Atoi(nobody.Gid))}
	expect.OK(t, os.Chown(s.path, s.uid, s.gid))
	return s
}

// newServedDir returns one that a server has used.
func newServedDir(t *testing.T) serviceDir {
	s := newServiceDir(t)
	r := startReplica(t, binary, s.path, nil)
	r.create("receipts", "ES256")
	r.stop()
	for _, entry := range expect.Must(os.ReadDir(s.path)) {
		expect.OK(t, os.Chown(s.file(entry.Name()), s.uid, s.gid))
	}
	return s
}

func (s serviceDir) file(name string) string { return filepath.Join(s.path, name) }

func (s serviceDir) stat(name string) (*syscall.Stat_t, fs.FileMode) {
	info := expect.Must(os.Lstat(s.file(name)))
	return info.Sys().(*syscall.Stat_t), info.Mode()
}

// checkKeepsOwner runs a command as root, and checks that every file is the service's.
func (s serviceDir) checkKeepsOwner(args ...string) {
	s.t.Helper()
	run(s.t, s.path, "", binary, args...)
	for _, entry := range expect.Must(os.ReadDir(s.path)) {
		stat, _ := s.stat(entry.Name())
		expect.Equal(s.t, "the owner of "+entry.Name(), int(stat.Uid), s.uid)
	}
}

func TestRootKeyRotationKeepsTheOwner(t *testing.T) {
	t.Parallel()
	for name, prepare := range map[string]func(serviceDir){
		"the command makes the key": func(serviceDir) {},
		"root has put it there":     func(s serviceDir) { copyFile(s.t, newRootKey(s.t), s.file("root.key.new")) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const group, mode = 4242, 0o640 // Neither is what a new file would get.
			s := newServedDir(t)
			expect.OK(t, os.Chown(s.file("root.key"), s.uid, group))
			expect.OK(t, os.Chmod(s.file("root.key"), mode))
			prepare(s)
			s.checkKeepsOwner("root-key", "rotate")
			stat, got := s.stat("root.key")
			expect.Equal(t, "the group of root.key", stat.Gid, group)
			expect.Equal(t, "the mode of root.key", got, mode)
		})
	}
}

func TestANewFileGetsTheOwnerOfItsFolder(t *testing.T) {
	t.Parallel()
	t.Run("a root key", func(t *testing.T) {
		s := newServedDir(t)
		s.checkKeepsOwner("root-key", "rotate", "--new-key-file", s.file("next.key"))
	})
	t.Run("a backup", func(t *testing.T) {
		s := newServedDir(t)
		s.checkKeepsOwner("backup", s.file("signet.backup"))
	})
	t.Run("a restored store", func(t *testing.T) {
		s, backup := newServedDir(t), filepath.Join(t.TempDir(), "backup")
		run(t, s.path, "", binary, "backup", backup)
		newServiceDir(t).checkKeepsOwner("restore", backup, "--backup-key-file", s.file("root.key"))
	})
}
