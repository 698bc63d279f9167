package keystore

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/server/provider"
)

// deadlines knows when each key next needs attention.
type deadlines struct {
	mu    sync.Mutex
	due   map[string]time.Time
	first time.Time     // no later than the earliest of due; zero if none
	wake  chan struct{} // says that first has moved forward
}

// never is the deadline of a key that has none.
var never time.Time

// set records a key's deadline.
func (s *deadlines) set(name string, at time.Time) {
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
		signal(s.wake)
	}
}

// take returns the keys whose time has come.
func (s *deadlines) take(now time.Time) (names []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.first.IsZero() || now.Before(s.first) {
		return nil
	}
	s.first = time.Time{}
	for name, at := range s.due {
		if key.Reached(at, now) {
			names = append(names, name)
			delete(s.due, name)
		} else {
			s.first = key.Earliest(s.first, at)
		}
	}
	return names
}

// wait returns how long nothing is due. It is never long, since the wall clock
// can jump.
func (s *deadlines) wait(now time.Time) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return key.Earliest(s.first, now.Add(time.Minute)).Sub(now)
}

// A scheduler carries out the changes whose time has come.
type scheduler struct {
	keys      *Keystore
	providers nameLocks
	backoff   sync.Map // the last wait of each key whose steps fail
}

func (s *scheduler) run(ctx context.Context) {
	var chores sync.WaitGroup
	defer func() {
		chores.Wait()
		m := s.keys.materials
		m.discard(ctx, m.spares.take(func(spare) bool { return true }))
	}()
	for {
		s.startDue(ctx, &chores)
		select {
		case <-ctx.Done():
			return
		case <-s.keys.deadlines.wake:
		case <-time.After(s.keys.deadlines.wait(s.keys.Now())):
		}
	}
}

// startDue gives each provider's keys a line of their own, so that one that
// hangs holds up no other.
func (s *scheduler) startDue(ctx context.Context, chores *sync.WaitGroup) {
	m, now := s.keys.materials, s.keys.Now()
	if old := m.spares.take(func(m spare) bool { return now.Sub(m.lastTry) >= spareLifetime }); old != nil {
		chores.Go(func() { m.discard(ctx, old) })
	}
	due := map[string][]string{}
	for _, name := range s.keys.deadlines.take(now) {
		if k := s.keys.cache.lookup(name); k != nil {
			due[k.Provider] = append(due[k.Provider], name)
		}
	}
	for provider, names := range due {
		chores.Go(func() {
			unlock, err := s.providers.lock(ctx, provider)
			if err != nil {
				return
			}
			defer unlock()
			for _, name := range names {
				s.maintain(ctx, name)
			}
		})
	}
}

// maintain takes one step with a key. What fails is tried again, less and less often.
func (s *scheduler) maintain(ctx context.Context, name string) {
	const shortestWait, longestWait = 5 * time.Second, 5 * time.Minute
	ks := s.keys
	if ctx.Err() != nil {
		return
	}
	err := s.step(ctx, Request{Key: name, Principal: audit.Schedule})
	last, _ := s.backoff.LoadAndDelete(name)
	k := ks.cache.lookup(name)
	if ctx.Err() != nil || k == nil || k.Deleted {
		return
	}
	next := k.Deadline()
	if err != nil {
		wait, _ := last.(time.Duration)
		wait = min(max(2*wait, shortestWait), longestWait)
		s.backoff.Store(name, wait)
		if !next.After(ks.Now()) { // Otherwise the store holds the wait, for every replica.
			next = ks.Now().Add(wait)
		}
		ks.Log.Error("a scheduled change failed and will be retried", "key", name, "retry_at", next.UTC().Format(time.RFC3339), fault.Attr(err))
	}
	ks.deadlines.set(name, next)
}

func (s *scheduler) step(ctx context.Context, req Request) error {
	ks := s.keys
	unlock, err := ks.editing.lock(ctx, req.Key)
	if err != nil {
		return err
	}
	defer unlock()
	result, err := ks.applyNow(ctx, req, key.Maintain())
	if err == nil && !result.Claim.IsZero() {
		if _, err = ks.applyNow(ctx, req, key.RotateAsClaimed(result.Claim)); err != nil {
			s.keepPending(ctx, req, result.Key.Spec.Provider)
		}
	}
	return ks.materials.settle(ctx, req.Key, err)
}

// keepPending moves a key's spares into the store, where any replica finds them.
// Only a handle that is not the material itself may lie there unused: nothing would
// revoke it after a leak.
func (s *scheduler) keepPending(ctx context.Context, req Request, name string) {
	m := s.keys.materials
	if _, external := m.Providers[name].(provider.Lister); !external {
		return
	}
	made := m.spares.take(func(m spare) bool { return m.key == req.Key && m.provider == name && !m.imported })
	if made = slices.DeleteFunc(made, func(s spare) bool { return m.isStored(s.handle) }); len(made) == 0 {
		return
	}
	var pending []key.Pending
	for _, m := range made {
		pending = append(pending, key.Pending{Label: m.spec.Label, Handle: m.handle})
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout) // A shutdown must not lose them.
	defer cancel()
	switch _, err := s.keys.applyNow(ctx, req, key.KeepPending(pending)); {
	case errors.Is(err, store.ErrUncertain):
		m.forget(made)
	case err != nil || !m.isStored(made[0].handle):
		m.spares.put(made...)
	}
}
