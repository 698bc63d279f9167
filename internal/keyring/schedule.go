package keyring

import (
	"context"
	"sync"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
)

// A schedule knows when each key next needs attention.
type schedule struct {
	mu    sync.Mutex
	due   map[string]time.Time
	first time.Time     // no later than the earliest of due; zero if none
	wake  chan struct{} // says that first has moved forward
}

// never is the deadline of a key that has none.
var never time.Time

// set records a key's deadline.
func (s *schedule) set(name string, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if at.IsZero() {
		delete(s.due, name)
		return
	}
	if s.due == nil {
		s.due = map[string]time.Time{}
	}
	s.due[name] = at
	if s.first.IsZero() || at.Before(s.first) {
		s.first = at
		nudge(s.wake)
	}
}

// take returns the keys whose time has come.
func (s *schedule) take(now time.Time) (names []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.first.IsZero() || now.Before(s.first) {
		return nil
	}
	s.first = time.Time{}
	for name, at := range s.due {
		if reached(at, now) {
			names = append(names, name)
			delete(s.due, name)
		} else {
			s.first = earliest(s.first, at)
		}
	}
	return names
}

// wait returns how long nothing is due. It is never long, since the wall clock
// can jump.
func (s *schedule) wait(now time.Time) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return earliest(s.first, now.Add(time.Minute)).Sub(now)
}

// earliest returns the earlier of two times, of which zero means never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func reached(at, now time.Time) bool { return !at.IsZero() && !now.Before(at) }

// deadline returns when k next changes by itself, or zero.
func (k *Key) deadline() time.Time {
	first := k.NextRotation()
	for _, v := range k.versions {
		if v.State == DestroyScheduled || v.awaitsPurge() {
			first = earliest(first, v.DestroyAt)
		}
	}
	return first
}

// Run follows the store and carries out scheduled changes, until ctx ends.
func (r *Ring) Run(ctx context.Context) {
	var chores sync.WaitGroup
	defer chores.Wait()
	chores.Go(func() { r.poll(ctx) })
	for {
		r.startDue(ctx, &chores)
		select {
		case <-ctx.Done():
			return
		case <-r.schedule.wake:
		case <-time.After(r.schedule.wait(r.Now())):
		}
	}
}

// startDue gives each provider's keys a line of their own, so that one that
// hangs holds up no other.
func (r *Ring) startDue(ctx context.Context, chores *sync.WaitGroup) {
	due := map[string][]string{}
	for _, name := range r.schedule.take(r.Now()) {
		if s := r.shelf.slot(name); s != nil {
			due[s.Provider] = append(due[s.Provider], name)
		}
	}
	for provider, names := range due {
		chores.Go(func() {
			if unlock, err := r.maintaining.lock(ctx, provider); err == nil {
				defer unlock()
				r.maintain(ctx, names)
			}
		})
	}
}

// maintain takes one step with each key. What fails is tried again.
func (r *Ring) maintain(ctx context.Context, names []string) {
	const retryAfter = 5 * time.Second
	for _, name := range names {
		_, err := r.changeExisting(ctx, Change{Key: name, Principal: audit.Schedule}, func(e *edit) error { return e.maintain(ctx) })
		switch k := r.shelf.lookup(name); {
		case ctx.Err() != nil:
			return
		case k == nil || k.Deleted:
		case err != nil:
			r.Log.Error("a scheduled change failed and will be retried", "key", name, fault.Attr(err))
			r.schedule.set(name, r.Now().Add(retryAfter))
		case !k.deadline().IsZero():
			r.schedule.set(name, k.deadline())
		}
	}
}

// maintain takes one step that is due. Every replica tries; whoever comes second
// finds nothing left to do.
func (e *edit) maintain(ctx context.Context) error {
	if e.destroyDue(); len(e.touched) > 0 {
		e.change.action = "destroyed"
		return nil
	}
	if !reached(e.NextRotation(), e.now()) {
		err := e.purge(ctx)
		e.change.action, e.idle = "purge", len(e.touched) == 0
		return err
	}
	// An imported key has no next version yet, and nobody is there to warn
	// its verifiers.
	if e.change.action = actionRotate; e.Next == 0 {
		if err := e.prepareNext(ctx); err != nil {
			return err
		}
	}
	err := e.rotate(ctx, Rotation{})
	e.idle = e.idle && len(e.touched) == 0
	return err
}
