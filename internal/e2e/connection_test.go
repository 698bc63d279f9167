package e2e

import (
	"net/http"
	"slices"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

func TestAPausedStandbyIsNotUsed(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	a := d.start(d.primary)
	a.create("receipts", "ES256")
	signed := a.sign("receipts")
	standby := d.primary.NewStandby()
	standby.PauseReplay()
	running := d.start(standby, d.primary)
	a.disable(signed.key)

	started := d.start(standby, d.primary)
	expect.Refused(t, expect.Err(started.trySign("receipts")), client.ErrKeyDisabled)
	running.awaitRefusal(signed, client.ErrKeyDisabled)
	expect.Refused(t, expect.Err(running.trySign("receipts")), client.ErrKeyDisabled)
	expect.Fails(t, expect.Err(tryServe(t, t.TempDir(), d.via(standby)...)), "is a standby")

	d.primary.Stop()
	running.awaitError()
	expect.Refused(t, running.tryCreate(t.Context(), "cards", "A256KW"), client.ErrStoreUnavailable)
	expect.Equal(t, "strict readiness", running.status("/readyz?strict"), http.StatusServiceUnavailable)
	expect.Refused(t, expect.Err(running.trySign("receipts")), client.ErrKeyDisabled)
}

func TestAStandbyCanBeBackedUpAndVerified(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	d.start(d.primary).create("cards", "A256KW")
	standby := d.primary.NewStandby()
	d.primary.Stop()
	d.checkOpens(standby)
}

func TestAReplicaGetsPastASilentNetwork(t *testing.T) {
	t.Parallel()
	for name, silence := range map[string]func(*pgtest.Proxy){
		"half-open connections": (*pgtest.Proxy).Sever,
		"a silent first host":   (*pgtest.Proxy).Freeze,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newDeployment(t)
			d.database += "&connect_timeout=3600"
			first := d.primary.NewProxy()
			a, b := d.start(first, d.primary), d.start(d.primary)
			a.create("receipts", "ES256")
			signed := a.sign("receipts")
			silence(first)
			b.disable(signed.key)
			a.awaitRefusal(signed, client.ErrKeyDisabled)
			a.create("cards", "A256KW")
			d.start(first, d.primary).checkOpens(a.encrypt("cards"))
		})
	}
}

func TestACutOffReplicaStopsAndRecovers(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	proxy := d.primary.NewProxy()
	a := startReplica(t, binary, t.TempDir(), append(d.via(proxy), "--set", "max_stale=5s"))
	a.create("receipts", "ES256")
	signed := a.sign("receipts")
	proxy.Freeze()
	expect.Refused(t, a.tryCreate(t.Context(), "cards", "A256KW"), client.ErrStoreUnavailable)
	a.awaitRefusal(signed, client.ErrStoreUnavailable)
	proxy.Thaw()
	a.create("cards", "A256KW")
	a.checkOpens(signed)

	proxy.Freeze()
	expect.Equal(t, "the exit status", a.stop(), 0)
}

func TestReplicasBehindAPooler(t *testing.T) {
	t.Parallel()
	for _, mode := range pgtest.PoolModes {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			d := newDeployment(t)
			standby := d.primary.NewStandby()
			d.primary.SetSynchronous(true)
			pooler := d.primary.NewPooler(mode)
			a, b := d.start(pooler), d.start(pooler)
			a.create("orders", "A256KW")
			b.create("receipts", "ES256")
			signed := a.sign("receipts")
			b.disable(signed.key)
			a.awaitRefusal(signed, client.ErrKeyDisabled)
			made := slices.Concat(rotateOrders(a), rotateOrders(b))
			d.signet(pooler, "root-key", "rotate")
			made = append(made, rotateOrders(a)...)
			b.checkOpens(made...) // Otherwise B may still be confirming that write, and keep the next from starting.

			standby.Stop()
			expect.Refused(t, a.tryCreate(t.Context(), "cards", "A256KW"), client.ErrStoreUnavailable)
			d.awaitEvents("cards", 1)
			expect.Fails(t, expect.Err(b.tryEncrypt("cards")))
			standby.Resume()
			b.create("later", "A256KW")

			standby.Promote()
			pooler.Repoint(standby)
			d.primary.Stop()
			made = slices.Concat(made, rotateOrders(a), rotateOrders(b))
			for _, r := range []*replica{a, b, d.start(pooler)} {
				r.checkOpens(made...)
				r.checkNeverForked()
			}
			d.checkOpens(pooler)
		})
	}
}
