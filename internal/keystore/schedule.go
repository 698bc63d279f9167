package keystore

import (
	"context"
	"sync"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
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
}

func (s *scheduler) run(ctx context.Context) {
	var chores sync.WaitGroup
	defer chores.Wait()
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
	due := map[string][]string{}
	for _, name := range s.keys.deadlines.take(s.keys.Now()) {
		if entry := s.keys.cache.entry(name); entry != nil {
			due[entry.Provider] = append(due[entry.Provider], name)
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

// maintain takes one step with a key. What fails is tried again.
func (s *scheduler) maintain(ctx context.Context, name string) {
	const retryAfter = 5 * time.Second
	ks := s.keys
	if ctx.Err() != nil {
		return
	}
	_, err := ks.Apply(ctx, Request{Key: name, Principal: audit.Schedule}, key.Maintain())
	switch k := ks.cache.lookup(name); {
	case ctx.Err() != nil || k == nil || k.Deleted:
	case err != nil:
		ks.Log.Error("a scheduled change failed and will be retried", "key", name, fault.Attr(err))
		ks.deadlines.set(name, ks.Now().Add(retryAfter))
	case !k.Deadline().IsZero():
		ks.deadlines.set(name, k.Deadline())
	}
}
