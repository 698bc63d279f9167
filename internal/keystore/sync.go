package keystore

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// This file keeps the replica in step with what other processes write.

const (
	pollEvery    = time.Second
	pollsPerMark = 5
	// SpreadsWithin bounds the time that a write takes to reach a server which
	// can read the store.
	SpreadsWithin = 2 * pollEvery
	// The least time between two reloads for callers, with the store up and down.
	reloadEvery, reloadEveryDown = 10 * time.Millisecond, 250 * time.Millisecond
	reloadPatience               = 2 * time.Second
)

// freshness is how well the replica knows the store.
type freshness struct {
	opened  time.Time
	seen    atomic.Int64            // when the replica last matched the store, after opened
	read    atomic.Int64            // when it last did, but for keys that await confirmation
	tried   atomic.Int64            // when that was last attempted
	seq     atomic.Int64            // the write that it was at
	failure atomic.Pointer[failure] // nil if the last attempt to read the store worked

	// The failure that was last logged. The replica's turn guards these.
	loggedKind, loggedText string
	loggedAt               time.Time

	mu      sync.Mutex
	pending *reload // has not begun to read, so it will see all that is written by now
	last    time.Time
}

// A failure is why the replica cannot follow the store.
type failure struct {
	refusal error // what a caller may be told
	saw     int64 // the last write that the store showed
}

type reload struct {
	done chan struct{}
	err  error
}

// Age returns how long ago the replica last matched the store.
func (r *replica) Age() time.Duration {
	return r.Now().Sub(r.freshness.opened) - time.Duration(r.freshness.seen.Load())
}

// StoreUp reports whether the last attempt to read the store worked.
func (r *replica) StoreUp() bool { return r.freshness.failure.Load() == nil }

// CheckFresh refuses to go on from keys that another process may have disabled
// long ago.
func (r *replica) CheckFresh() error {
	if !r.loaded.Load() {
		return fault.StoreUnavailable.Errorf("%v before it was restarted; the server's log says how to recover", errForked)
	}
	if r.leak.Load() != nil {
		return fault.StoreUnavailable.Errorf("every key has been revoked, and this server cannot follow the store; its log says why")
	}
	if r.Now().Sub(r.freshness.opened)-time.Duration(r.freshness.read.Load()) > r.MaxStale {
		return fault.StoreUnavailable.Errorf("the store has been unavailable for longer than this server may work without it")
	}
	return nil
}

// CacheFor returns how long what the replica publishes now may be cached. Time for
// which a replica has been cut off counts as spent.
func (r *replica) CacheFor() time.Duration {
	if r.shared == nil || r.Age() <= r.publishLag() {
		return r.MaxAge
	}
	return max(0, r.MaxAge-r.Age()).Truncate(time.Second)
}

// publishLag bounds the time from an edit to every replica's publishing it.
func (r *replica) publishLag() time.Duration {
	if r.shared == nil {
		return 0
	}
	return SpreadsWithin
}

// markFresh notes that the replica held all that the store did at some time.
func (r *replica) markFresh(at time.Time) {
	r.freshness.seq.Store(r.state.Row.Seq)
	r.freshness.seen.Store(int64(at.Sub(r.freshness.opened)))
	r.freshness.read.Store(int64(at.Sub(r.freshness.opened)))
	if r.freshness.failure.Swap(nil) != nil {
		r.freshness.loggedKind = ""
		r.Log.Info("the store is available again")
	}
}

// lockStore waits for the store, but not behind a queue of calls that time out.
func (r *replica) lockStore(ctx context.Context) error {
	limited, cancel := context.WithTimeout(ctx, 2*storeTimeout)
	defer cancel()
	if err := r.storeLock.Acquire(limited, 1); err == nil || ctx.Err() != nil {
		return err
	}
	return fault.StoreUnavailable.Errorf("the store is not answering, and nothing was changed")
}

// Sync reads what others have written.
func (r *replica) Sync(ctx context.Context) error {
	if err := r.lockStore(ctx); err != nil {
		return err
	}
	defer r.storeLock.Release(1)
	began := r.Now()
	err := r.catchUp(ctx, r.viewUnlessStalled)
	if ctx.Err() == nil {
		defer r.freshness.tried.Store(int64(began.Sub(r.freshness.opened)))
	}
	switch {
	case err == nil:
		r.markFresh(began)
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, errNotDurable) && !r.Forked():
		r.freshness.read.Store(int64(began.Sub(r.freshness.opened)))
	}
	return r.noteFailure(err)
}

// stayFresh stands in for the poll until it is stopped, since a write that is held up keeps
// the poll out. It reads only the head: while that stays the same, no key is stale.
func (r *replica) stayFresh(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	known := []store.Head{r.state.Row}
	if d := r.doubt.Load(); d != nil && !r.Forked() { // The keys that it touched are held back already.
		known = append(known, d.Row)
	}
	var looking sync.WaitGroup
	looking.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pollEvery):
			}
			began := r.Now()
			_ = r.Store.View(ctx, func(tx store.Reader) error { // The write will report an outage.
				head, err := tx.Head()
				if err == nil && slices.ContainsFunc(known, func(h store.Head) bool { return sameHead(head, h) }) {
					r.freshness.read.Store(int64(began.Sub(r.freshness.opened)))
				}
				return err
			})
		}
	})
	return func() {
		cancel()
		looking.Wait()
	}
}

// viewUnlessStalled lets a long backlog take its time, provided that it moves.
func (r *replica) viewUnlessStalled(ctx context.Context, read func(store.Reader) error) error {
	ctx, cancel := store.WithPatience(ctx, storeTimeout)
	defer cancel()
	return r.Store.View(ctx, read)
}

// noteFailure logs why the store cannot be followed, and returns what a caller
// may be told. A new cause is logged even in the middle of an outage.
func (r *replica) noteFailure(err error) error {
	refusal := errStoreDown
	switch {
	case errors.Is(err, errForked):
		refusal = fault.StoreUnavailable.Errorf("%v, so nothing was changed; the server's log says how to recover", errForked)
	case errors.Is(err, errLostLeak):
		refusal = fault.StoreUnavailable.Errorf("%v", errLostLeak)
	case errors.Is(err, errNotDurable):
		refusal = fault.StoreUnavailable.Errorf("%v", errNotDurable)
	case errors.Is(err, seal.ErrWrongRootKey):
		refusal = fault.StoreUnavailable.Errorf("the store has been resealed under a root key that this server does not have")
	case errors.Is(err, ErrDamaged):
		refusal = fault.StoreUnavailable.Errorf("%v; the server's log says where", ErrDamaged)
	}
	f := &r.freshness
	f.failure.Store(&failure{refusal, r.saw})
	// The text of an outage may differ with each attempt.
	steady := errors.Is(err, errForked) || r.Now().Sub(f.loggedAt) >= 10*time.Second
	if refusal.Error() != f.loggedKind || steady && err.Error() != f.loggedText {
		f.loggedKind, f.loggedText, f.loggedAt = refusal.Error(), err.Error(), r.Now()
		r.Log.Error("cannot follow the store; changes fail, and operations go on from memory for max_stale at most", "error", err.Error())
	}
	return refusal
}

var errStoreDown = fault.StoreUnavailable.Errorf("the store is unavailable, and nothing was changed")

// Reload is Sync for a caller whose request came at some time. It is
// shared, and limited in rate.
func (r *replica) Reload(ctx context.Context, since time.Time) error {
	f := &r.freshness
	switch done := f.tried.Load() > int64(since.Sub(f.opened)); {
	case r.shared == nil || done && r.StoreUp():
		return nil
	case done:
		return errStoreDown
	}
	f.mu.Lock()
	if f.pending == nil {
		f.pending = &reload{done: make(chan struct{})}
		go r.runReload(context.WithoutCancel(ctx), f.pending)
	}
	pending := f.pending
	f.mu.Unlock()
	select {
	case <-pending.done:
		return pending.err
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(reloadPatience):
		return errStoreDown
	}
}

func (r *replica) runReload(ctx context.Context, mine *reload) {
	f, pause := &r.freshness, reloadEvery
	r.reloading.Lock()
	defer r.reloading.Unlock()
	if !r.StoreUp() {
		pause = reloadEveryDown
	}
	time.Sleep(pause - time.Since(f.last))
	f.mu.Lock()
	f.pending, f.last = nil, time.Now()
	f.mu.Unlock()
	mine.err = r.Sync(ctx)
	close(mine.done)
}

// RetryIfStale runs an operation. If it is refused for a reason that another
// replica's change could remove, the replica reloads and runs it again.
func RetryIfStale[T any](ctx context.Context, r *Keystore, since time.Time, operation func() (T, error)) (T, error) {
	seq := r.freshness.seq.Load()
	result, refusal := operation()
	if refusal == nil || r.shared == nil {
		return result, refusal
	}
	switch fault.ReasonOf(refusal) {
	case fault.KeyNotFound, fault.UnknownKeyID:
		// Without the store, nobody can say that the key does not exist.
		if r.Reload(ctx, since) != nil && ctx.Err() == nil {
			return result, fault.StoreUnavailable.Errorf("%v as far as this server knows, but the store is unavailable", refusal)
		}
	case fault.KeyDisabled, fault.NotAllowed, fault.AlgorithmMismatch, fault.SignatureInvalid, fault.DecryptionFailed:
		if r.StoreUp() {
			_ = r.Reload(ctx, since) // The refusal stands.
		}
	default:
		return result, refusal
	}
	if r.freshness.seq.Load() == seq {
		return result, refusal
	}
	return operation()
}

// poll follows the store until ctx ends.
func (r *replica) poll(ctx context.Context) {
	changed := make(chan struct{}, 1)
	if r.shared != nil {
		var watcher sync.WaitGroup
		defer watcher.Wait()
		watcher.Go(func() { r.shared.Watch(ctx, func() { signal(changed) }) })
	}
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for polls := 0; ; polls++ {
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-ticker.C:
		}
		wasUp := r.StoreUp()
		// Sync logs the start of an outage.
		if r.Sync(ctx) == nil && (!wasUp || polls%pollsPerMark == 0) {
			r.markAgain(ctx)
		}
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
