package e2e

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// A workload creates keys, rotates them and encrypts, through several replicas.
type workload struct {
	t       *testing.T
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	// rounds counts, for each replica, the rounds in which every step succeeded.
	rounds []atomic.Int64

	mu   sync.Mutex
	made []artifact
}

// startWorkload needs the key "shared", which every replica rotates.
func startWorkload(t *testing.T, replicas []*replica) *workload {
	const maxRounds = 1000
	w := &workload{t: t, rounds: make([]atomic.Int64, len(replicas))}
	w.ctx, w.cancel = context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(func() { w.stop() })
	for i, r := range replicas {
		w.workers.Go(func() {
			for n := 0; n < maxRounds && w.round(r, fmt.Sprint("key-", i, "-", n)); n++ {
				w.rounds[i].Add(1)
			}
		})
	}
	return w
}

// round reports whether the workload goes on.
func (w *workload) round(r *replica, key string) bool {
	for i, step := range []func(context.Context) error{
		func(ctx context.Context) error { return r.tryCreate(ctx, key, "A256KW") },
		func(context.Context) error { return w.encrypt(r, key) },
		func(ctx context.Context) error { return r.tryRotate(ctx, key) },
		func(context.Context) error { return w.encrypt(r, key) },
		func(ctx context.Context) error { return r.tryRotate(ctx, "shared") },
	} {
		ctx := client.ContextWithRequestID(w.ctx, fmt.Sprint(key, "-", i))
		for done := false; !done; time.Sleep(20 * time.Millisecond) {
			err := step(ctx)
			done = err == nil
			// Encryption goes on while changes fail.
			for _, err := range []error{err, w.encrypt(r, "shared")} {
				if w.ctx.Err() != nil {
					return false
				}
				if err != nil && !errors.Is(err, client.ErrStoreUnavailable) {
					w.t.Errorf("%s wrongly refused step %d of %s: %v", r.addr, i, key, err)
					return false
				}
			}
		}
	}
	return true
}

func (w *workload) encrypt(r *replica, key string) error {
	a, err := r.tryEncrypt(key)
	if err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.made = append(w.made, a)
	}
	return err
}

// awaitProgress waits until each replica has begun and ended a whole round.
func (w *workload) awaitProgress() {
	w.t.Helper()
	var goals []int64
	for i := range w.rounds {
		goals = append(goals, w.rounds[i].Load()+2)
	}
	for i, goal := range goals {
		expect.Eventually(w.t, "traffic", func() bool { return w.rounds[i].Load() >= goal })
	}
}

// stop returns all that was encrypted.
func (w *workload) stop() []artifact {
	w.cancel()
	w.workers.Wait()
	return w.made
}

func startOnAPair(d *deployment, standby *pgtest.Server) []*replica {
	replicas := []*replica{d.start(d.primary, standby), d.start(standby, d.primary), d.start(d.primary, standby)}
	replicas[0].create("shared", "A256KW")
	return replicas
}

func TestSynchronousFailoverUnderTraffic(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	standby := d.primary.NewStandby()
	d.primary.SetSynchronous(true)
	replicas := startOnAPair(d, standby)
	w := startWorkload(t, replicas)
	w.awaitProgress()
	d.primary.Stop()
	standby.Promote()
	w.awaitProgress()

	made := w.stop()
	for _, r := range append(replicas, d.start(d.primary, standby)) {
		r.checkOpens(made...)
		r.checkNeverForked()
	}
	d.checkOpens(standby)
}

func TestAsynchronousFailoverUnderTraffic(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	standby := d.primary.NewStandby()
	replicas := startOnAPair(d, standby)
	w := startWorkload(t, replicas)
	w.awaitProgress()
	standby.CatchUp(d.primary)
	standby.Stop()
	w.awaitProgress()
	d.primary.Stop()
	standby.Resume()
	standby.Promote()

	// A replica that saw none of the loss gives the same numbers to other versions.
	late := d.start(d.primary, standby)
	var made []artifact
	for range 3 {
		late.rotate("shared")
		made = append(made, late.encrypt("shared"))
	}
	for _, r := range replicas {
		r.awaitFork()
	}
	d.checkOpens(standby)
	for _, r := range replicas {
		d.recoverFrom(r, standby)
	}
	w.awaitProgress()

	made = append(made, w.stop()...)
	for _, r := range append(replicas, late, d.start(d.primary, standby)) {
		r.awaitHealthy()
		r.checkOpens(made...)
	}
	late.checkNeverForked()
	d.checkOpens(standby)
}
