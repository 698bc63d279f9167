package e2e

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// A deployment is a database and a root key, for replicas that reach the
// database by various hosts.
type deployment struct {
	t        *testing.T
	primary  *pgtest.Server
	database string
	rootKey  string
}

func newDeployment(t *testing.T) *deployment {
	primary := pgtest.Start(t)
	return &deployment{t, primary, primary.NewDatabase(), filepath.Join(t.TempDir(), "root.key")}
}

// via returns the flags that name the store on some hosts.
func (d *deployment) via(hosts ...pgtest.Host) []string {
	return []string{"--store", pgtest.Via(d.database, hosts...), "--root-key-file", d.rootKey}
}

// signet runs a command that works on the store itself.
func (d *deployment) signet(host pgtest.Host, args ...string) string {
	d.t.Helper()
	return run(d.t, d.t.TempDir(), "", binary, append(args, d.via(host)...)...)
}

// checkOpens runs the commands that read the whole store.
func (d *deployment) checkOpens(host pgtest.Host) {
	d.t.Helper()
	expect.Contains(d.t, d.signet(host, "audit", "verify"), "verified")
	expect.Contains(d.t, d.signet(host, "backup", filepath.Join(d.t.TempDir(), "backup")), "backed up")
}

// awaitEvents waits until the primary shows that many changes to a key.
func (d *deployment) awaitEvents(key string, count int) {
	d.t.Helper()
	query := fmt.Sprintf("SELECT count(*) FROM signet_events WHERE name = '%s'", key)
	expect.Eventually(d.t, "the primary to show the change", func() bool { return pgtest.Value[int](d.t, d.database, query) == count })
}

// recoverFrom merges into the store each file of lost writes that a replica saved.
func (d *deployment) recoverFrom(r *replica, host pgtest.Host) {
	d.t.Helper()
	for _, file := range r.lostFiles() {
		d.signet(host, "recover", file)
	}
}

// A replica is a server, and a client of it that retries nothing.
type replica struct {
	*process
	*client.Client
	t *testing.T
}

func (d *deployment) start(hosts ...pgtest.Host) *replica {
	d.t.Helper()
	return startReplica(d.t, binary, d.t.TempDir(), d.via(hosts...))
}

func startReplica(t *testing.T, program, dir string, flags []string, options ...client.Option) *replica {
	t.Helper()
	cmd := exec.Command(program, append([]string{"serve"}, flags...)...)
	cmd.Env = environment(dir)
	p, err := launch(t, cmd, dir)
	expect.OK(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the log of %s:\n%s", p.addr, p.log)
		}
	})
	return &replica{p, p.admin(t, append(options, client.WithAttempts(1))...), t}
}

// untilAvailable repeats a call, with one request ID, while the store is unavailable.
func untilAvailable(t *testing.T, call func(context.Context) error) {
	t.Helper()
	ctx := client.ContextWithRequestID(t.Context(), rand.Text())
	expect.Eventually(t, "the store", func() bool {
		err := call(ctx)
		if !errors.Is(err, client.ErrStoreUnavailable) {
			expect.OK(t, err)
		}
		return err == nil
	})
}

func (r *replica) tryCreate(ctx context.Context, key, algorithm string) error {
	return expect.Err(r.CreateKey(ctx, key, client.KeySpec{Algorithm: algorithm}, nil))
}

func (r *replica) tryRotate(ctx context.Context, key string) error {
	return expect.Err(r.RotateKey(ctx, key, &client.RotateOptions{Immediate: true}))
}

func (r *replica) create(key, algorithm string) {
	r.t.Helper()
	untilAvailable(r.t, func(ctx context.Context) error { return r.tryCreate(ctx, key, algorithm) })
}

func (r *replica) rotate(key string) {
	r.t.Helper()
	untilAvailable(r.t, func(ctx context.Context) error { return r.tryRotate(ctx, key) })
}

func (r *replica) disable(key string) {
	r.t.Helper()
	untilAvailable(r.t, func(ctx context.Context) error {
		return expect.Err(r.DisableKeyVersion(ctx, key, client.VersionSelector{All: true, Force: true}))
	})
}

// An artifact is a JWS or JWE whose content is the name of its key.
type artifact struct{ key, object string }

func (r *replica) tryEncrypt(key string) (artifact, error) {
	object, err := r.Encrypt(r.t.Context(), key, []byte(key), nil)
	return artifact{key, object}, err
}

func (r *replica) trySign(key string) (artifact, error) {
	object, err := r.Sign(r.t.Context(), key, []byte(key), nil)
	return artifact{key, object}, err
}

func (r *replica) encrypt(key string) artifact {
	r.t.Helper()
	a, err := r.tryEncrypt(key)
	expect.OK(r.t, err)
	return a
}

func (r *replica) sign(key string) artifact {
	r.t.Helper()
	a, err := r.trySign(key)
	expect.OK(r.t, err)
	return a
}

func (r *replica) tryOpen(a artifact) error {
	content, err := open(r.t.Context(), r.Client, a.key, a.object)
	if err == nil && content != a.key {
		err = fmt.Errorf("the content is %q", content)
	}
	return err
}

// checkOpens verifies or decrypts each artifact.
func (r *replica) checkOpens(artifacts ...artifact) {
	r.t.Helper()
	for _, a := range artifacts {
		if err := r.tryOpen(a); err != nil {
			r.t.Fatalf("%s cannot open what %q made: %v", r.addr, a.key, err)
		}
	}
}

func (r *replica) awaitRefusal(a artifact, reason error) {
	r.t.Helper()
	expect.Eventually(r.t, fmt.Sprint(a.key, " to give ", reason), func() bool { return errors.Is(r.tryOpen(a), reason) })
}

func (r *replica) status(path string) int {
	r.t.Helper()
	resp, err := http.Get("http://" + r.httpAddr + path)
	expect.OK(r.t, err)
	expect.OK(r.t, resp.Body.Close())
	return resp.StatusCode
}

// awaitHealthy waits until the replica is ready and can read its store.
func (r *replica) awaitHealthy() {
	r.t.Helper()
	expect.Eventually(r.t, "a healthy replica", func() bool { return r.status("/readyz?strict") == http.StatusOK })
}

// awaitError waits for an error in the log that has each phrase.
func (r *replica) awaitError(phrases ...string) {
	r.t.Helper()
	expect.Eventually(r.t, fmt.Sprintf("an error that says %q", phrases), func() bool {
		for line := range strings.Lines(r.log.String()) {
			lacks := func(phrase string) bool { return !strings.Contains(line, phrase) }
			if !lacks("level=ERROR") && !slices.ContainsFunc(phrases, lacks) {
				return true
			}
		}
		return false
	})
}

// lostFiles are where the replica has saved what the store lost.
func (r *replica) lostFiles() []string {
	return expect.Must(filepath.Glob(filepath.Join(string(r.dir), "lost-*.signet")))
}

// awaitFork waits until the replica has reported lost writes, and saved them.
func (r *replica) awaitFork() {
	r.t.Helper()
	r.awaitError("history", "signet recover")
	expect.Eventually(r.t, "a file of the lost writes", func() bool { return len(r.lostFiles()) > 0 })
}

// checkNeverForked checks that the replica has asked nothing of its operator.
func (r *replica) checkNeverForked() {
	r.t.Helper()
	expect.Equal(r.t, "files of lost writes", len(r.lostFiles()), 0)
	expect.Equal(r.t, "the log asks for recovery", strings.Contains(r.log.String(), "signet recover"), false)
}
