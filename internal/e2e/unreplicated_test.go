package e2e

import (
	"context"
	"errors"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// An unreplicated is a deployment whose synchronous standby is stopped.
type unreplicated struct {
	*deployment
	standby *pgtest.Server
	a, b    *replica
	made    []artifact
}

func stopSynchronousStandby(t *testing.T) *unreplicated {
	u := &unreplicated{deployment: newDeployment(t)}
	u.standby = u.primary.NewStandby()
	u.primary.SetSynchronous(true)
	u.a, u.b = u.start(u.primary, u.standby), u.start(u.primary, u.standby)
	u.a.create("orders", "A256KW")
	u.made = []artifact{u.a.encrypt("orders"), u.b.encrypt("orders")}
	u.standby.Stop()
	return u
}

// createCards sends the same request each time.
func (u *unreplicated) createCards(r *replica) error {
	return r.tryCreate(client.ContextWithRequestID(u.t.Context(), "create-cards"), "cards", "A256KW")
}

// interrupt does something to the primary while a change waits for the standby.
func (u *unreplicated) interrupt(change func() error, interruption func()) error {
	result := make(chan error, 1)
	go func() { result <- change() }()
	u.primary.AwaitWaitingCommit()
	interruption()
	return <-result
}

// checkCardsUnused checks that a key which only the primary holds is neither
// acknowledged nor used, and stops no other key. It returns the replicas.
func (u *unreplicated) checkCardsUnused() []*replica {
	u.t.Helper()
	u.awaitEvents("cards", 1)
	expect.Refused(u.t, u.createCards(u.a), client.ErrStoreUnavailable)
	expect.Refused(u.t, u.createCards(u.b), client.ErrStoreUnavailable)
	replicas := []*replica{u.a, u.b, u.start(u.primary, u.standby)}
	for _, r := range replicas {
		err := expect.Err(r.tryEncrypt("cards"))
		if !errors.Is(err, client.ErrStoreUnavailable) && !errors.Is(err, client.ErrKeyNotFound) {
			u.t.Fatalf("encrypting with a key that only the primary holds: got %v, want a refusal", err)
		}
		u.made = append(u.made, r.encrypt("orders"))
		r.checkOpens(u.made...)
	}
	return replicas
}

// checkCarriesOn checks that the request succeeds now, with no operator.
func (u *unreplicated) checkCarriesOn(replicas []*replica, primary *pgtest.Server) {
	u.t.Helper()
	untilAvailable(u.t, func(context.Context) error { return u.createCards(u.a) })
	for _, r := range replicas {
		r.awaitHealthy()
		untilAvailable(u.t, func(context.Context) error { return u.createCards(r) })
		u.made = append(u.made, r.encrypt("cards"))
	}
	for _, r := range append(replicas, u.start(primary)) {
		r.checkOpens(u.made...)
		r.checkNeverForked()
	}
	u.checkOpens(primary)
}

func (u *unreplicated) failOver() {
	u.primary.Stop()
	u.standby.Resume()
	u.standby.Promote()
}

func TestAnUnreplicatedCommit(t *testing.T) {
	t.Parallel()
	for name, endWait := range map[string]func(*pgtest.Server){
		"the wait times out":    func(*pgtest.Server) {},
		"the wait is cancelled": (*pgtest.Server).CancelWaitingCommits,
		"the primary restarts":  func(pg *pgtest.Server) { pg.Stop(); pg.Resume() },
	} {
		for _, ending := range []string{"returns", "is promoted"} {
			t.Run(name+" and the standby "+ending, func(t *testing.T) {
				t.Parallel()
				u := stopSynchronousStandby(t)
				err := u.interrupt(func() error { return u.createCards(u.a) }, func() { endWait(u.primary) })
				expect.Refused(t, err, client.ErrStoreUnavailable)
				replicas := u.checkCardsUnused()
				if ending == "returns" {
					u.standby.Resume()
					u.checkCarriesOn(replicas, u.primary)
					return
				}
				u.failOver()
				u.checkCarriesOn(replicas, u.standby)
			})
		}
	}
}

func TestAnUnreplicatedRotationEncryptsNothing(t *testing.T) {
	t.Parallel()
	u := stopSynchronousStandby(t)
	err := u.interrupt(func() error { return u.a.tryRotate(t.Context(), "orders") }, u.primary.CancelWaitingCommits)
	expect.Refused(t, err, client.ErrStoreUnavailable)
	u.awaitEvents("orders", 2)
	// An unknown key makes a replica read the store.
	replicas := []*replica{u.a, u.b, u.start(u.primary, u.standby)}
	for _, r := range replicas {
		expect.Fails(t, expect.Err(r.tryEncrypt("absent")))
		a, err := r.tryEncrypt("orders")
		if !errors.Is(err, client.ErrStoreUnavailable) {
			expect.OK(t, err)
			u.made = append(u.made, a)
		}
	}
	u.failOver()
	u.checkCarriesOn(replicas, u.standby)
}

func TestAnUnreplicatedCommitHidesNoEarlierDisable(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	standby := d.primary.NewStandby()
	d.primary.SetSynchronous(true)
	proxy := d.primary.NewProxy()
	a := d.start(d.primary)
	a.create("receipts", "ES256")
	b := startReplica(t, binary, t.TempDir(), append(d.via(proxy), "--set", "max_stale=15s"))
	signed := b.sign("receipts")

	// B first reads the acknowledged disable together with the unreplicated write.
	proxy.Freeze()
	a.disable("receipts")
	standby.Stop()
	expect.Refused(t, a.tryCreate(t.Context(), "cards", "A256KW"), client.ErrStoreUnavailable)
	d.awaitEvents("cards", 1)
	proxy.Thaw()
	b.awaitError("synchronous standby")
	expect.Eventually(t, "the disable, or the end of max_stale", func() bool { return b.tryOpen(signed) != nil })
	expect.Fails(t, expect.Err(b.trySign("receipts")))
}
