package cluster

import (
	"context"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
)

// startPostgres returns the URL of a database that needs the password and speaks TLS.
func startPostgres(t *testing.T, password string) string {
	found := must(filepath.Glob("/usr/lib/postgresql/*/bin/initdb"))
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, must(filepath.EvalSymlinks(path)))
	}
	if len(found) == 0 {
		t.Fatal("PostgreSQL is not installed")
	}
	dir, port := shortDir(t), freePort()
	files := []string{dir, write(t, dir, "password", password), write(t, dir, "tls.crt", certificate), write(t, dir, "tls.key", certificateKey)}
	var owner *syscall.Credential
	if os.Geteuid() == 0 { // PostgreSQL does not run as root.
		nobody := must(user.Lookup("nobody"))
		uid, gid := must(strconv.Atoi(nobody.Uid)), must(strconv.Atoi(nobody.Gid))
		owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		for _, file := range files {
			ok(t, os.Chown(file, uid, gid))
		}
	}
	program := func(name string, args ...string) *exec.Cmd {
		// The end of the test's context would kill it, which leaves its shared memory behind.
		cmd := command(context.WithoutCancel(t.Context()), dir, filepath.Join(filepath.Dir(found[len(found)-1]), name), args...)
		cmd.SysProcAttr.Credential = owner
		return cmd
	}
	output(t, program("initdb", "-D", "data", "-U", "signet", "-A", "scram-sha-256", "--pwfile=password", "--no-sync", "--no-locale", "-E", "UTF8"))
	p := start(t, program("postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", dir, "-l", "--ssl_cert_file=../tls.crt", "--ssl_key_file=../tls.key"))
	t.Cleanup(func() { p.stop(syscall.SIGQUIT) })
	p.awaitLog(t, "ready to accept connections")
	return "postgres://signet@127.0.0.1:" + port + "/postgres?sslmode=verify-full"
}
