package e2e

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/transittest"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
)

// The released commits.
const firstRelease, previousRelease = "778c352", "f5e7495"

// buildReleased returns the binary of a release, and the RPCs that it has.
func buildReleased(t *testing.T, commit string) (program string, rpcs []string) {
	needTool(t, "git")
	needTool(t, "tar")
	dir := t.TempDir()
	archive := filepath.Join(dir, "source.tar")
	if out, err := exec.CommandContext(t.Context(), "git", "-C", root, "archive", "-o", archive, commit).CombinedOutput(); err != nil {
		expect.Missing(t, "the released commit %s is not in this checkout: %v\n%s", commit, err, out)
	}
	run(t, "", dir, "tar", "-xf", archive)
	program = filepath.Join(dir, "signet")
	// Without -trimpath, each run's folder would miss the build cache.
	goTool(t, dir, nil, "build", "-trimpath", "-buildvcs=false", "-o", program, "./cmd/signet")
	service := expect.Must(os.ReadFile(filepath.Join(dir, "proto/signet/v1/service.proto")))
	for _, match := range regexp.MustCompile(`(?m)^\s*rpc (\w+)`).FindAllSubmatch(service, -1) {
		rpcs = append(rpcs, string(match[1]))
	}
	expect.Equal(t, "the release has RPCs", len(rpcs) > 0, true)
	return program, rpcs
}

// recordRPCs notes the name of each RPC that a client calls.
func recordRPCs(called map[string]bool) client.Option {
	return client.WithDialOptions(
		grpc.WithChainUnaryInterceptor(func(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
			called[path.Base(method)] = true
			return invoke(ctx, method, req, reply, conn, options...)
		}),
		grpc.WithChainStreamInterceptor(func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, start grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
			called[path.Base(method)] = true
			return start(ctx, desc, conn, method, options...)
		}),
	)
}

func TestRollingUpgrade(t *testing.T) {
	t.Parallel()
	released, rpcs := buildReleased(t, previousRelease)

	t.Run("every RPC", func(t *testing.T) {
		t.Parallel()
		d := newDeployment(t)
		flags, oldCalls, newCalls := d.via(d.primary), map[string]bool{}, map[string]bool{}
		old := startReplica(t, released, t.TempDir(), flags, recordRPCs(oldCalls))
		old.create("before", "A256KW")
		made := []artifact{old.encrypt("before")}
		upgraded := startReplica(t, binary, t.TempDir(), flags, recordRPCs(newCalls))
		made = append(made, shareEveryRPC(upgraded, old, "new")...)

		expect.Equal(t, "the exit status", old.stop(), 0)
		old = startReplica(t, released, string(old.dir), flags, recordRPCs(oldCalls))
		made = append(made, shareEveryRPC(old, upgraded, "old")...)
		for _, rpc := range rpcs {
			expect.Equal(t, rpc+" went through both", oldCalls[rpc] && newCalls[rpc], true)
		}

		old.checkOpens(made...)
		upgraded.checkOpens(made...)
		upgraded.checkNeverForked()
		verifyAudit(d, released)
		restoreOldBackup(d, released).checkOpens(made...)

		expect.Equal(t, "the exit status", old.stop(), 0)
		startReplica(t, binary, string(old.dir), flags).checkOpens(made...)
		d.checkOpens(d.primary)
	})

	for name, program := range map[string]string{"old": released, "new": binary} {
		t.Run("the "+name+" binary rotates the root key", func(t *testing.T) {
			t.Parallel()
			d := newDeployment(t)
			old := startReplica(t, released, t.TempDir(), d.via(d.primary))
			upgraded := d.start(d.primary)
			upgraded.create("orders", "A256KW")
			made := []artifact{upgraded.encrypt("orders")}
			run(t, t.TempDir(), "", program, append([]string{"root-key", "rotate"}, d.via(d.primary)...)...)
			made = slices.Concat(made, rotateOrders(old), rotateOrders(upgraded))
			old.checkOpens(made...)
			upgraded.checkOpens(made...)
			upgraded.checkNeverForked()
			d.checkOpens(d.primary)
			expect.Equal(t, "actions", auditedActions(upgraded, "orders"), "create rotate rotate ")
			expect.Equal(t, "actions", auditedActions(old, "orders"), "create rotate rotate ")
			verifyAudit(d, released)
			restoreOldBackup(d, released).checkOpens(made...)
		})
	}

	t.Run("Transit's versions", func(t *testing.T) {
		t.Parallel()
		d := newDeployment(t)
		old, upgraded := startReplica(t, released, t.TempDir(), d.via(d.primary)), d.start(d.primary)
		for name, algorithm := range map[string]string{"aes256": "A256KW", "rsa-encrypt": "RSA-OAEP-256"} {
			k := transittest.Named(name)
			expect.Must(importTransit(t, upgraded.Client, name, []byte(k.Backup), algorithm))
			old.rotate(name)
			upgraded.checkOpens(old.encrypt(name))
			old.checkOpens(upgraded.encrypt(name))
			expect.Must(restoreOldBackup(d, released).Decrypt(t.Context(), name, k.Objects[0].Ciphertext, nil))
		}
		expect.Must(old.GetPublicKeys(t.Context(), "rsa-encrypt"))
	})

	t.Run("several issuers", func(t *testing.T) {
		t.Parallel()
		d, issuer := newDeployment(t), trusttest.Start(t)
		old := startReplica(t, released, t.TempDir(), d.via(d.primary))
		upgraded := d.start(d.primary)
		trust := client.Trust{Issuer: "first", OtherIssuers: []string{"second"}, JWKSURL: issuer.URL + "/keys", CA: issuer.CA}
		expect.Must(upgraded.CreateKey(t.Context(), "k", client.KeySpec{Algorithm: "ES256"}, &client.KeyPolicy{Trust: trust}))
		accepts := func(r *replica, iss string) bool {
			r.create("k"+rand.Text(), "A256KW") // A change makes the replica read all that was written.
			return expect.Err(r.VerifyJWT(t.Context(), "k", issuer.Sign(fmt.Sprintf(`{"iss":%q,"exp":9999999999}`, iss), nil), nil, nil)) == nil
		}
		expect.Equal(t, "the old replica takes both", accepts(old, "first") && accepts(old, "second"), true)
		run(t, string(old.dir), "", released, "key", "update", "k", "--trust-max-stale", "1m")
		expect.Equal(t, "another change keeps the second", accepts(upgraded, "second"), true)
		run(t, string(old.dir), "", released, "key", "update", "k", "--trust-issuer", "third")
		expect.Equal(t, "a new issuer replaces both", accepts(upgraded, "third") && !accepts(upgraded, "second"), true)
	})

	t.Run("a revoked version", func(t *testing.T) {
		t.Parallel()
		d := newDeployment(t)
		old := startReplica(t, released, t.TempDir(), d.via(d.primary))
		old.create("receipts", "ES256")
		old.create("cards", "A256KW")
		revoked := []artifact{old.sign("receipts"), old.encrypt("cards")}
		upgraded := d.start(d.primary)
		for _, a := range revoked {
			run(t, string(upgraded.dir), "", binary, "key", "rotate", a.key, "--revoke")
			expect.Eventually(t, "the old replica to refuse", func() bool { return old.tryOpen(a) != nil })
		}
		current := []artifact{old.sign("receipts"), old.encrypt("cards")}
		check := func(after string, r *replica) {
			t.Helper()
			// A change makes the replica read all that was written.
			r.create("k"+rand.Text(), "A256KW")
			expect.Equal(t, "readiness after "+after, r.status("/readyz?strict"), http.StatusOK)
			r.checkOpens(current...)
			for _, a := range revoked {
				if err := r.tryOpen(a); err == nil || errors.Is(err, client.ErrUnavailable) {
					t.Fatalf("after %s, the revoked version of %q gives %v, want a refusal", after, a.key, err)
				}
			}
		}
		check("the revocation", old)

		for _, command := range []string{"enable --all", "rotate", "destroy 1", "restore 1", "enable --all"} {
			verb, rest, _ := strings.Cut(command, " ")
			for _, a := range revoked {
				cmd := exec.CommandContext(t.Context(), released, append([]string{"key", verb, a.key}, strings.Fields(rest)...)...)
				cmd.Env = environment(string(old.dir))
				// It may be refused, which is status 1, or do nothing.
				if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 0 {
					expect.Equal(t, fmt.Sprintf("the status of %s (%s)", command, out), cmd.ProcessState.ExitCode(), 1)
				}
			}
			check(command, old)
			check(command, upgraded)
		}
		old.kill()
		check("a restart", startReplica(t, released, string(old.dir), d.via(d.primary)))
		verifyAudit(d, released)
		check("a restore", restoreOldBackup(d, released))
		d.checkOpens(d.primary)
	})

	t.Run("there and back, and then the format", func(t *testing.T) {
		t.Parallel()
		testFormatUpgrade(t, released)
	})

	t.Run("SQLite", func(t *testing.T) {
		t.Parallel()
		testSQLiteUpgrade(t, released)
	})
}

// restoreOldBackup has the released binary back up the store, and
// returns a new server on what the new binary restores from that.
func restoreOldBackup(d *deployment, released string) *replica {
	t, dir := d.t, d.t.TempDir()
	t.Helper()
	backup := filepath.Join(t.TempDir(), "backup")
	run(t, t.TempDir(), "", released, append([]string{"backup", backup}, d.via(d.primary)...)...)
	run(t, dir, "", binary, "restore", backup, "--backup-key-file", d.rootKey)
	run(t, dir, "", binary, "audit", "verify")
	return startReplica(t, binary, dir, nil)
}

func verifyAudit(d *deployment, program string) {
	d.t.Helper()
	expect.Contains(d.t, run(d.t, d.t.TempDir(), "", program, append([]string{"audit", "verify"}, d.via(d.primary)...)...), "verified")
}

func collect[T any](items iter.Seq2[T, error]) (all []T, err error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}
