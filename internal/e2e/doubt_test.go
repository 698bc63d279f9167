package e2e

import (
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

func (r *replica) primary(key string) *client.KeyVersion {
	r.t.Helper()
	k, err := r.GetKey(r.t.Context(), key)
	expect.OK(r.t, err)
	return k.Primary
}

func TestAScheduledRotationInDoubtStopsNoKey(t *testing.T) {
	t.Parallel()
	// A write in doubt holds up later ones, so each key needs a store of its own.
	for algorithm, use := range map[string]func(*replica, string) artifact{
		"A256KW": (*replica).encrypt,
		"ES256": func(r *replica, key string) artifact {
			expect.Equal(r.t, "the status of the JWK Set", r.status("/v1/keys/"+key+"/jwks.json"), http.StatusOK)
			return r.sign(key)
		},
	} {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			const maxStale = 3 * time.Second
			d, ctx := newDeployment(t), t.Context()
			d.primary.SetSynchronous(true)
			standby := d.primary.NewStandby() // Once promoted, it waits for a standby too.
			flags := append(d.via(d.primary, standby), "--set", "max_stale="+maxStale.String(), "--set", "jwks_max_age=1s")
			a := startReplica(t, binary, t.TempDir(), flags)
			expect.Must(a.CreateKey(ctx, "orders", client.KeySpec{Algorithm: algorithm}, &client.KeyPolicy{RotationPeriod: 5 * time.Second}))
			made := []artifact{use(a, "orders")}
			before := a.primary("orders").Version
			d.primary.Stop()
			standby.Promote()
			promoted := &deployment{t, standby, pgtest.Via(d.database, standby), d.rootKey}
			promoted.awaitEvents("orders", before+1)

			outlastMaxStale := func(replicas ...*replica) {
				for end := time.Now().Add(maxStale + 2*time.Second); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
					for _, r := range replicas {
						made = append(made, use(r, "orders"))
						r.checkOpens(made[0], made[len(made)-1])
					}
				}
			}
			outlastMaxStale(a)
			b := startReplica(t, binary, t.TempDir(), flags)
			outlastMaxStale(a, b)

			standby.SetSynchronous(false)
			a.awaitHealthy()
			expect.Eventually(t, "the rotation", func() bool { return a.primary("orders").Version > before })
			for _, r := range []*replica{a, b, d.start(standby)} {
				r.awaitHealthy()
				r.checkOpens(append(made, use(r, "orders"))...)
				r.checkNeverForked()
			}
		})
	}
}

func TestARootKeyRotationInDoubt(t *testing.T) {
	t.Parallel()
	for _, ending := range []string{"returns", "is promoted"} {
		t.Run("the standby "+ending, func(t *testing.T) {
			t.Parallel()
			u := stopSynchronousStandby(t)
			old := copyAway(t, u.rootKey)
			// The name tells the command's commit from those of the replicas.
			rotation := begin(t, t.TempDir(), "root-key", "rotate", "--store", u.database+"&application_name=rotation", "--root-key-file", u.rootKey)
			expect.Eventually(t, "the command's commit to wait", func() bool {
				return pgtest.Value[bool](t, u.database, "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE application_name = 'rotation' AND wait_event = 'SyncRep')")
			})
			expect.OK(t, rotation.cmd.Process.Signal(os.Interrupt))
			<-rotation.exited
			u.primary.Stop()
			u.primary.Resume()

			replicas := []*replica{u.a, u.b, u.start(u.primary, u.standby)}
			for _, r := range replicas {
				u.made = append(u.made, r.encrypt("orders"))
				r.checkOpens(u.made...)
			}
			primary := u.primary
			if ending == "returns" {
				u.standby.Resume()
			} else {
				u.failOver()
				primary = u.standby
			}
			u.checkCarriesOn(replicas, primary)

			u.signet(primary, "root-key", "rotate")
			checkSealedUnder(t, pgtest.Via(u.database, primary), u.rootKey, old)
			u.made = append(u.made, rotateOrders(u.a)...)
			u.checkCarriesOn(replicas, primary)
		})
	}
}
