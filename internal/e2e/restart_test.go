package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// A lossy is a deployment with an asynchronous standby, and a replica that knows both hosts.
type lossy struct {
	*deployment
	standby *pgtest.Server
	flags   []string
	a       *replica
}

func newLossy(t *testing.T, flags ...string) *lossy {
	l := &lossy{deployment: newDeployment(t)}
	l.standby = l.primary.NewStandby()
	l.flags = append(l.via(l.primary, l.standby), flags...)
	l.a = startReplica(t, binary, t.TempDir(), l.flags)
	return l
}

// part stops the standby, so that a failover loses every later write.
func (l *lossy) part() {
	l.standby.CatchUp(l.primary)
	l.standby.Stop()
}

func (l *lossy) failOver() {
	l.primary.Stop()
	l.standby.Resume()
	l.standby.Promote()
}

// restart stops the replica if it runs, and starts it on the same data directory.
func (l *lossy) restart() {
	l.t.Helper()
	l.a.stop()
	l.a = startReplica(l.t, binary, string(l.a.dir), l.flags)
}

// recoverA merges what the replica saved, waits until it resumes, and returns all
// that the command printed.
func (l *lossy) recoverA() string {
	l.t.Helper()
	files := l.a.lostFiles()
	if len(files) != 1 {
		l.t.Fatalf("files of lost writes: got %q, want one", files)
	}
	output := l.begin(l.standby, "recover", files[0]).checkStatus(l.t, 0).output()
	l.a.awaitHealthy()
	return output
}

// revokeUnreplicated revokes a version on the primary alone, and returns what it had signed.
func (l *lossy) revokeUnreplicated() artifact {
	l.a.create("receipts", "ES256")
	signed := l.a.sign("receipts")
	l.part()
	expect.Must(l.a.RevokeKeyVersion(l.t.Context(), "receipts", client.VersionSelector{Version: 1}))
	return signed
}

func TestALostRevocationOutlastsARestart(t *testing.T) {
	t.Parallel()
	l := newLossy(t)
	signed := l.revokeUnreplicated()
	l.failOver()
	l.a.awaitFork()

	for range 2 { // The first restart must not use up what protects the key.
		l.restart()
		l.a.checkOutOfService(signed)
	}
	l.recoverA()
	l.a.checkRevoked(signed)
}

func TestAReplicaKilledBeforeAFailoverNoticesTheLoss(t *testing.T) {
	t.Parallel()
	l := newLossy(t)
	signed := l.revokeUnreplicated()
	l.a.kill()
	l.failOver()

	l.restart()
	l.a.checkOutOfService(signed)
	seen := filepath.Join(string(l.a.dir), "store.seen")
	expect.OK(t, expect.Err(os.Stat(seen)))
	expect.Eventually(t, "the log to name "+seen, func() bool { return strings.Contains(l.a.log.String(), seen) })

	// The lost writes were saved nowhere, so the operator can only accept the loss.
	expect.OK(t, os.Remove(seen))
	l.a.awaitHealthy()
	l.a.checkOpens(l.a.sign("receipts"))
}

func TestAReplicaStoppedDuringAnOutageSavesItsKeys(t *testing.T) {
	t.Parallel()
	l := newLossy(t)
	signed := l.revokeUnreplicated()
	lost := createCards(l.a)
	l.primary.Stop()
	l.a.stop()
	expect.Equal(t, "files of lost writes", len(l.a.lostFiles()), 1)
	l.failOver()

	l.recoverFrom(l.a, l.standby)
	l.restart()
	l.a.awaitHealthy()
	l.a.checkRevoked(signed)
	l.a.checkOpens(lost...)
}
