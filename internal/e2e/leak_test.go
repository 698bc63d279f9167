package e2e

import (
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// A command is a run of signet that may fail, or be interrupted.
type command struct {
	cmd            *exec.Cmd
	stdout, stderr expect.Buffer
	exited         chan struct{}
}

// begin starts a command as the user of a data directory. The end of the test kills it.
func begin(t *testing.T, dir string, args ...string) *command {
	t.Helper()
	c := &command{cmd: exec.CommandContext(t.Context(), binary, args...), exited: make(chan struct{})}
	c.cmd.Env, c.cmd.Stdout, c.cmd.Stderr = environment(dir), &c.stdout, &c.stderr
	expect.OK(t, c.cmd.Start())
	go func() { _ = c.cmd.Wait(); close(c.exited) }()
	t.Cleanup(func() { <-c.exited })
	return c
}

// begin starts a command that works on the store itself.
func (d *deployment) begin(host pgtest.Host, args ...string) *command {
	d.t.Helper()
	return begin(d.t, d.t.TempDir(), append(args, d.via(host)...)...)
}

// checkStatus waits for the command to exit, and ends the test unless it has this status.
func (c *command) checkStatus(t *testing.T, want int) *command {
	t.Helper()
	<-c.exited
	if got := c.cmd.ProcessState.ExitCode(); got != want {
		t.Fatalf("%q: got status %d, want %d\n%s", c.cmd.Args[1:], got, want, c.output())
	}
	return c
}

func (c *command) output() string { return c.stdout.String() + c.stderr.String() }

// checkNames checks that the command has told its user of a server.
func (c *command) checkNames(r *replica) {
	r.t.Helper()
	expect.Contains(r.t, c.stderr.String(), expect.Must(os.Hostname()), string(r.dir))
}

// newRootKey returns a root key file in a folder of its own.
func newRootKey(t *testing.T) string {
	path, key := filepath.Join(t.TempDir(), "root.key"), make([]byte, 32)
	expect.Must(rand.Read(key))
	expect.OK(t, os.WriteFile(path, []byte(base64.StdEncoding.EncodeToString(key)), 0o600))
	return path
}

func copyFile(t *testing.T, from, to string) {
	t.Helper()
	expect.OK(t, os.WriteFile(to, expect.Must(os.ReadFile(from)), 0o600))
}

// copyAway returns a copy of a file, in a folder of its own.
func copyAway(t *testing.T, file string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), filepath.Base(file))
	copyFile(t, file, path)
	return path
}

func (r *replica) checkRevoked(a artifact) {
	r.t.Helper()
	expect.Refused(r.t, r.tryOpen(a), client.ErrKeyDisabled, "revoked")
}

// checkOutOfService checks that a replica is not ready, and does not use a signing key.
func (r *replica) checkOutOfService(signed artifact) {
	r.t.Helper()
	expect.Equal(r.t, "readiness", r.status("/readyz"), http.StatusServiceUnavailable)
	expect.Refused(r.t, expect.Err(r.trySign(signed.key)), client.ErrStoreUnavailable)
	expect.Refused(r.t, r.tryOpen(signed), client.ErrStoreUnavailable)
}

// startOnACopy starts a server on SQLite with its own copy of the root key, as
// systemd's LoadCredential does.
func startOnACopy(t *testing.T, dir, rootKey string, flags ...string) *replica {
	t.Helper()
	return startReplica(t, binary, dir, append(flags, "--root-key-file", copyAway(t, rootKey)))
}

func TestALeakStopsAServerThatLacksTheNewRootKey(t *testing.T) {
	t.Parallel()
	dir, rootKey := t.TempDir(), newRootKey(t)
	r := startOnACopy(t, dir, rootKey)
	r.create("receipts", "ES256")
	r.create("cards", "A256KW")
	signed, encrypted := r.sign("receipts"), r.encrypt("cards")

	rotation := begin(t, dir, "root-key", "rotate", "--revoke-keys", "--root-key-file", rootKey).checkStatus(t, 0)
	r.checkOutOfService(signed)
	expect.Refused(t, expect.Err(r.tryEncrypt("cards")), client.ErrStoreUnavailable)
	expect.Refused(t, r.tryOpen(encrypted), client.ErrStoreUnavailable)
	rotation.checkNames(r)
	expect.Contains(t, strings.ToLower(rotation.stderr.String()), "restart")

	r.stop()
	r = startOnACopy(t, dir, rootKey)
	r.awaitHealthy()
	r.checkRevoked(signed)
	r.checkOpens(r.sign("receipts"))
	r.checkNeverForked()
}

func TestMaxStaleStopsAServerThatLacksTheNewRootKey(t *testing.T) {
	expect.Long(t)
	t.Parallel()
	dir, rootKey := t.TempDir(), newRootKey(t)
	r := startOnACopy(t, dir, rootKey, "--set", "max_stale=3s")
	r.create("receipts", "ES256")
	signed := r.sign("receipts")

	begin(t, dir, "root-key", "rotate", "--root-key-file", rootKey).checkStatus(t, 0).checkNames(r)
	r.awaitRefusal(signed, client.ErrStoreUnavailable)
	r.checkOutOfService(signed)

	r.stop()
	r = startOnACopy(t, dir, rootKey)
	r.awaitHealthy()
	r.checkOpens(signed, r.sign("receipts"))
	r.checkNeverForked()
}

func TestRootKeyRotationNamesAReplicaThatIsCutOff(t *testing.T) {
	t.Parallel()
	for name, leaked := range map[string]bool{"as a routine": false, "after a leak": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newDeployment(t)
			proxy := d.primary.NewProxy()
			following := d.start(d.primary)
			following.create("receipts", "ES256")
			cutOff, old := d.start(proxy), copyAway(t, d.rootKey)
			signed := cutOff.sign("receipts")
			proxy.Freeze()

			var rotation *command
			if leaked {
				rotation = d.begin(d.primary, "root-key", "rotate", "--revoke-keys").checkStatus(t, 1)
				following.checkRevoked(signed)
			} else {
				rotation = d.begin(d.primary, "root-key", "rotate").checkStatus(t, 0)
				following.checkOpens(signed)
			}
			rotation.checkNames(cutOff)
			expect.Equal(t, "the replica that follows is named", strings.Contains(rotation.stderr.String(), string(following.dir)), false)
			following.checkOpens(following.sign("receipts"))
			checkSealedUnder(t, d.database, d.rootKey, old)
		})
	}
}

// checkSealedUnder checks that one root key opens a store, and that another does not.
func checkSealedUnder(t *testing.T, store, rootKey, other string) {
	t.Helper()
	verify := func(rootKey string) *command {
		return begin(t, t.TempDir(), "audit", "verify", "--store", store, "--root-key-file", copyAway(t, rootKey))
	}
	expect.Contains(t, verify(other).checkStatus(t, 1).output(), "root key")
	verify(rootKey).checkStatus(t, 0)
}

func TestARootKeyThatIsNotYetRenamed(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	r := d.start(d.primary)
	r.create("receipts", "ES256")
	old, next, elsewhere := copyAway(t, d.rootKey), newRootKey(t), copyAway(t, d.rootKey)
	copyFile(t, next, d.rootKey+".new")
	copyFile(t, next, elsewhere+".new")
	d.signet(d.primary, "root-key", "rotate")
	backup := filepath.Join(t.TempDir(), "backup")
	run(t, t.TempDir(), "", binary, "backup", backup, "--store", d.database, "--root-key-file", elsewhere)

	t.Run("seals a backup", func(t *testing.T) {
		expect.Contains(t, begin(t, t.TempDir(), "restore", backup, "--backup-key-file", old).checkStatus(t, 1).output(), "root key")
		begin(t, t.TempDir(), "restore", backup, "--backup-key-file", next).checkStatus(t, 0)
	})
	t.Run("seals a restored store", func(t *testing.T) {
		restored := d.primary.NewDatabase()
		run(t, t.TempDir(), "", binary, "restore", backup, "--store", restored, "--root-key-file", elsewhere)
		checkSealedUnder(t, restored, next, old)
	})
}
