package keystore

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
)

// A replica is one process's copy of a store, and what it knows of that store.
type replica struct {
	Options
	id     string
	shared store.Shared // nil if no other server writes to the store

	cache     keyCache
	deadlines deadlines
	meter     *meter

	// storeLock is held while reading from or writing to the store, and guards what follows.
	storeLock *semaphore.Weighted
	state     stored.State
	partial   bool                // the cache is not exactly the keys of state
	withheld  map[string]*key.Key // if so, the keys that it does not have as the store showed them
	trail     audit.Trail
	saw       int64 // the last write that the store showed
	earlier   earlierRun
	forgetful bool // the last write could not be recorded in Dir

	known  atomic.Pointer[stored.State] // state, for those who do not hold the lock, or else the head that was last opened
	loaded atomic.Bool                  // it has a state
	leak   atomic.Pointer[store.Event]  // see leak.go
	doubt  atomic.Pointer[doubt]        // nil if all that was read is durable
	fork   atomic.Pointer[fork]         // nil while the store has the replica's history

	freshness freshness
	reloading sync.Mutex
}

func newReplica(options Options) *replica {
	r := &replica{Options: options, storeLock: semaphore.NewWeighted(1)}
	r.shared, _ = options.Store.(store.Shared)
	r.deadlines.wake = make(chan struct{}, 1)
	return r
}

// load reads the store for the first time, and starts it if it is new.
func (r *replica) load(ctx context.Context) error {
	err := r.catchUp(ctx, r.Store.View)
	if errors.Is(err, ErrEmptyStore) && !r.MustExist {
		if err = r.Store.Update(ctx, func(tx store.Writer) error { return r.startStore(ctx, tx) }); err == nil {
			err = r.catchUp(ctx, r.Store.View)
		}
	}
	if err != nil && r.known.Load() != nil {
		_ = r.noteFailure(err) // There is no caller to tell.
		return nil
	}
	return err
}

// startStore writes the first head, unless another replica was first.
func (r *replica) startStore(ctx context.Context, tx store.Writer) error {
	row, err := tx.Head()
	if err != nil || row.Seq != 0 {
		return err
	}
	if err := legacy.Discard(tx, row); err != nil {
		return err
	}
	first, err := stored.New(ctx, r.RootKey, rand.Text())
	if err != nil {
		return err
	}
	return first.Format.PutHead(tx, &first)
}

// A viewer is [store.Store.View].
type viewer func(context.Context, func(store.Reader) error) error

// catchUp takes in what was written since the replica last looked, as far as it is
// durable, or none of it if any fails a check.
func (r *replica) catchUp(ctx context.Context, view viewer) error {
	var news *reading
	var marked int64
	err := view(ctx, func(tx store.Reader) (err error) {
		news, err = r.readNews(ctx, tx)
		if errors.Is(err, errForked) && r.loaded.Load() {
			news, err = r.examineFork(ctx, tx)
		}
		switch {
		case err != nil && r.loaded.Load():
			r.lookForLeak(tx)
		case err != nil:
		case news == nil:
			err = r.checkLeakIsIn(tx, &r.state)
		default:
			if err = r.checkLeakIsIn(tx, &news.State); err == nil && r.shared != nil {
				marked, err = news.Format.Durable(tx)
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	if !r.loaded.Load() {
		marked = max(marked, r.earlier.durable)
	}
	if news != nil && r.shared != nil && marked < news.Row.Seq {
		if err := r.confirmDurable(ctx, news); err != nil {
			r.takeWhatIsSafe(ctx, news, marked)
			return err
		}
	}
	if news != nil {
		r.install(news)
	}
	if r.leak.Swap(nil) != nil {
		r.noteSeen()
	}
	r.doubt.Store(nil)
	r.leaveFork(news != nil && news.anew)
	return nil
}

// install makes a durable reading the one that operations see.
func (r *replica) install(g *reading) {
	if g.whole {
		for k := range r.cache.all {
			if g.keys[k.Name] == nil {
				r.cache.remove(k.Name)
				r.deadlines.set(k.Name, never)
			}
		}
	}
	for name, k := range g.keys {
		r.cache.put(k)
		r.deadlines.set(name, k.Deadline())
	}
	r.advance(g, g.State)
	r.partial, r.withheld = false, nil
}

// advance makes s, which is on the way to g, the replica's state.
func (r *replica) advance(g *reading, s stored.State) {
	const longestTrail = 1 << 20
	if g.anew {
		r.trail = audit.Trail{}
	}
	for number, mark := range g.trail.All {
		if number > r.trail.End() && number <= s.Audit.Count {
			r.trail.Add(number, mark)
		}
	}
	if end := r.trail.End(); end-r.trail.After > longestTrail {
		r.trail = r.trail.Between(end-longestTrail/2, end)
	}
	r.state = s
	r.known.Store(&s)
	r.loaded.Store(true)
	r.noteSeen()
}
