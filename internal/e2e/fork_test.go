package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A fork is a failover to a standby that lacks some acknowledged writes.
type fork struct {
	// lose makes the writes that are lost, and returns what they were used for.
	lose func(a *replica) []artifact
	// diverge writes to the new primary before the first replica reads it.
	diverge func(b *replica) []artifact
	// afterOutage has the first replica find the store down before it finds it changed.
	afterOutage bool
}

func createCards(a *replica) []artifact {
	a.create("cards", "A256KW")
	return []artifact{a.encrypt("cards")}
}

func createTwoKeys(b *replica) []artifact {
	b.create("first", "A256KW")
	b.create("second", "A256KW")
	return []artifact{b.encrypt("first"), b.encrypt("second")}
}

func rotateOrders(r *replica) []artifact {
	r.rotate("orders")
	return []artifact{r.encrypt("orders")}
}

func TestAForkedHistory(t *testing.T) {
	t.Parallel()
	for name, f := range map[string]fork{
		"the store is ahead":    {lose: createCards, diverge: createTwoKeys},
		"after an outage":       {lose: createCards, diverge: createTwoKeys, afterOutage: true},
		"both made one version": {lose: rotateOrders, diverge: rotateOrders},
		"both made one name":    {lose: createCards, diverge: createCards},
		"the store is behind": {
			lose: func(a *replica) []artifact {
				a.create("receipts", "ES256")
				return slices.Concat(createCards(a), rotateOrders(a), []artifact{a.sign("receipts")})
			},
			diverge: func(*replica) []artifact { return nil },
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f.test(t)
		})
	}
}

func (f fork) test(t *testing.T) {
	d := newDeployment(t)
	standby := d.primary.NewStandby()
	toStandby := standby.NewProxy()
	a := d.start(d.primary, toStandby)
	a.create("orders", "A256KW")
	common := a.encrypt("orders")
	standby.CatchUp(d.primary)
	standby.Stop()
	lost := f.lose(a)

	if f.afterOutage {
		toStandby.Freeze()
		d.primary.Stop()
		a.awaitError()
	} else {
		expect.OK(t, a.cmd.Process.Signal(syscall.SIGSTOP))
		d.primary.Stop()
	}
	standby.Resume()
	standby.Promote()
	b := d.start(standby)
	kept := append(f.diverge(b), common)
	toStandby.Thaw()
	expect.OK(t, a.cmd.Process.Signal(syscall.SIGCONT))

	a.awaitFork()
	checkForked(a, lost)
	a.checkOpens(common)
	d.checkOpens(standby)

	// However far the store moves on, it is not the history that A saw.
	for i := range 4 {
		b.create(fmt.Sprint("later", i), "A256KW")
	}
	kept = append(kept, b.encrypt("later3"))
	checkForked(a, lost)
	c := d.start(standby)
	c.checkOpens(kept...)

	expect.Equal(t, "files of lost writes", len(a.lostFiles()), 1)
	d.recoverFrom(a, standby)
	a.awaitHealthy()
	all := slices.Concat(lost, kept)
	a.rotate(lost[0].key)
	all = append(all, a.encrypt(lost[0].key))
	for _, r := range []*replica{a, b, c, d.start(standby)} {
		r.checkOpens(all...)
	}
	b.checkNeverForked()
	c.checkNeverForked()
	d.checkOpens(standby)
}

// checkForked checks that a replica still reads with the versions that the store
// lost, and builds nothing on them.
func checkForked(r *replica, lost []artifact) {
	t, ctx := r.t, r.t.Context()
	t.Helper()
	expect.Equal(t, "readiness", r.status("/readyz"), http.StatusServiceUnavailable)
	expect.Refused(t, r.tryCreate(ctx, "another", "A256KW"), client.ErrStoreUnavailable)
	for _, a := range lost {
		use := r.tryEncrypt
		if strings.Count(a.object, ".") == 2 {
			use = r.trySign
		}
		for _, err := range []error{
			expect.Err(use(a.key)),
			r.tryRotate(ctx, a.key),
			expect.Err(r.UpdateKey(ctx, a.key, client.KeyUpdate{Policy: client.KeyPolicy{RotationPeriod: 1000 * time.Hour}, Fields: []string{"rotation_period"}})),
			expect.Err(r.DisableKeyVersion(ctx, a.key, client.VersionSelector{All: true, Force: true})),
			expect.Err(r.DestroyKeyVersion(ctx, a.key, client.VersionSelector{All: true, Force: true})),
		} {
			expect.Refused(t, err, client.ErrStoreUnavailable)
		}
	}
	r.checkOpens(lost...)
}

func TestLostWritesOutlastMaxStaleAndTheirReplica(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	standby := d.primary.NewStandby()
	a := startReplica(t, binary, t.TempDir(), append(d.via(d.primary, standby), "--set", "max_stale=5s"))
	standby.CatchUp(d.primary)
	standby.Stop()
	lost := createCards(a)
	d.primary.Stop()
	standby.Resume()
	standby.Promote()

	a.awaitFork()
	a.awaitRefusal(lost[0], client.ErrStoreUnavailable)
	a.kill()
	restarted := startReplica(t, binary, string(a.dir), d.via(d.primary, standby))
	d.recoverFrom(a, standby)
	restarted.awaitHealthy()
	restarted.checkOpens(lost...)
	d.checkOpens(standby)
}
