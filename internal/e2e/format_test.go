package e2e

import (
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// This file tests the move from one format of the store to the next.

func (r *replica) importLeaked(secret []byte) error {
	return expect.Err(r.ImportKey(r.t.Context(), "leaked", secret, &client.ImportOptions{Spec: client.KeySpec{Algorithm: "HS256"}, Format: client.ImportRaw}))
}

func (r *replica) revokeAll(key string) {
	r.t.Helper()
	succeeds(r.t)(r.RevokeKeyVersion(r.t.Context(), key, client.VersionSelector{All: true}))
}

func (r *replica) firstVersion(key string) *client.KeyVersion {
	return expect.Must(collect(r.ListKeyVersions(r.t.Context(), key)))[0]
}

// refusal runs a command that must fail, and returns what it printed.
func refusal(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Env = environment(dir)
	out, _ := cmd.CombinedOutput()
	expect.Equal(t, "the status of "+string(out), cmd.ProcessState.ExitCode(), 1)
	return string(out)
}

func testFormatUpgrade(t *testing.T, released string) {
	d, secret := newDeployment(t), []byte(rand.Text()+rand.Text())
	flags := d.via(d.primary)
	old := startReplica(t, released, t.TempDir(), flags)
	a := d.start(d.primary)
	a.create("orders", "A256KW")
	made := []artifact{a.encrypt("orders")}
	expect.OK(t, a.importLeaked(secret))
	leaked := a.sign("leaked")
	a.revokeAll("leaked")
	check := func(r *replica) {
		t.Helper()
		made = append(made, rotateOrders(r)...)
		r.checkOpens(made...)
		expect.Refused(t, r.tryOpen(leaked), client.ErrKeyDisabled, "revoked")
		expect.Refused(t, r.importLeaked(secret), client.ErrNotAllowed, "revoked")
		expect.Equal(t, "writes", r.firstVersion("orders").Writes, 1)
	}

	// The way back is to start the previous release again, which also takes a new backup.
	a.stop()
	old.stop()
	old = startReplica(t, released, string(a.dir), flags)
	check(old)
	backup, restored := filepath.Join(t.TempDir(), "backup"), t.TempDir()
	d.signet(d.primary, "backup", backup)
	run(t, restored, "", released, "restore", backup, "--backup-key-file", d.rootKey)
	startReplica(t, released, restored, nil).checkOpens(made...)

	a, b := d.start(d.primary), d.start(d.primary)
	expect.Contains(t, d.signet(d.primary, "store", "status"), "format: 2", "signet store upgrade", "127.0.0.1: it runs an earlier release")
	expect.Contains(t, refusal(t, t.TempDir(), binary, append([]string{"store", "upgrade"}, flags...)...), "still connected from 127.0.0.1")
	old.stop()
	expect.Eventually(t, "its connections to end", func() bool { return !strings.Contains(d.signet(d.primary, "store", "status"), "earlier release") })
	etag := expect.Must(a.GetKey(t.Context(), "leaked")).ETag
	for range 2 {
		expect.Contains(t, d.signet(d.primary, "store", "upgrade", "--json"), `"format": 3`)
	}
	for _, r := range []*replica{a, b, d.start(d.primary)} {
		check(r)
		r.checkNeverForked()
		expect.Equal(t, "the etag", expect.Must(r.GetKey(t.Context(), "leaked")).ETag, etag)
	}
	expect.Eventually(t, "the servers to be listed", func() bool {
		status := d.signet(d.primary, "store", "status")
		return strings.Count(status, "up to date") == 3 && strings.Contains(status, string(a.dir)) && strings.Contains(status, "format: 3")
	})
	expect.Equal(t, "upgrades", pgtest.Value[int](t, d.database, `SELECT count(*) FROM signet_events WHERE name = ''`), 1)
	expect.Equal(t, "keys", pgtest.Value[string](t, d.database, `SELECT string_agg(name, ' ' ORDER BY name) FROM signet_keys`), "leaked orders")
	expect.Equal(t, "the old table is gone", pgtest.Value[bool](t, d.database, `SELECT to_regclass('signet_records') IS NULL`), true)
	expect.Contains(t, refusal(t, t.TempDir(), released, append([]string{"serve"}, flags...)...), "newer Signet")
	d.checkOpens(d.primary)
}

func testSQLiteUpgrade(t *testing.T, released string) {
	dir := t.TempDir()
	old := startReplica(t, released, dir, nil)
	old.create("orders", "A256KW")
	made := old.encrypt("orders")

	// A command leaves the store of a running server as it is.
	run(t, dir, "", binary, "root-key", "rotate")
	expect.Contains(t, refusal(t, dir, binary, "store", "upgrade"), "another Signet process")
	old.rotate("orders")
	old.stop()

	upgraded := startReplica(t, binary, dir, nil)
	upgraded.checkOpens(made)
	expect.Contains(t, upgraded.log.String(), "upgraded", upgraded.dir.DatabaseCopy())
	expect.Equal(t, "the copy's mode", expect.Must(os.Stat(upgraded.dir.DatabaseCopy())).Mode().Perm(), 0o600)
	upgraded.stop()

	expect.Contains(t, run(t, dir, "", binary, "store", "status"), "format: 3", upgraded.dir.DatabaseCopy())
	expect.Contains(t, refusal(t, dir, released, "serve"), "newer Signet")

	// The manual's way back must also work after a crash, which leaves a log beside the store.
	upgraded = startReplica(t, binary, dir, nil)
	upgraded.rotate("orders")
	upgraded.kill()
	manual := expect.Must(os.ReadFile(root + "/docs/upgrading.md"))
	run(t, dir, dir, "bash", "-euc", string(regexp.MustCompile("(?s)```text\n(.*?)```").FindSubmatch(manual)[1]))
	startReplica(t, released, dir, nil).checkOpens(made)
}

// The first release shows a revocation only in its audit event.
func TestARevocationOfTheFirstReleaseHolds(t *testing.T) {
	t.Parallel()
	expect.Long(t)
	first, _ := buildReleased(t, firstRelease)
	eachStore(t, func(t *testing.T, flags ...string) {
		dir, secret := t.TempDir(), []byte(rand.Text()+rand.Text())
		old := startReplica(t, first, dir, flags)
		expect.OK(t, old.importLeaked(secret))
		leaked := old.sign("leaked")
		run(t, dir, "", first, "key", "rotate", "leaked", "--revoke")
		old.stop()
		for range 2 {
			r := startReplica(t, binary, dir, flags)
			run(t, dir, "", binary, "key", "enable", "leaked", "--all")
			expect.Refused(t, r.tryOpen(leaked), client.ErrKeyDisabled, "revoked")
			expect.Refused(t, r.importLeaked(secret), client.ErrNotAllowed, "revoked")
			r.stop()
			run(t, dir, "", binary, append([]string{"store", "upgrade"}, flags...)...)
		}
	})
}
