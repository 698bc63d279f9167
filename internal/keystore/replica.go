package keystore

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// A replica is one process's copy of a store, and what it knows of that store.
type replica struct {
	Options
	id     string
	shared store.Shared // nil if no other server writes to the store

	cache     keyCache
	deadlines deadlines

	// storeLock is held while reading from or writing to the store, and guards state.
	storeLock *semaphore.Weighted
	state     state

	unconfirmed atomic.Pointer[unconfirmedReading] // nil if all that was read is durable
	fork        atomic.Pointer[fork]               // nil while the store has the replica's history
	chain       atomic.Pointer[audit.Chain]        // that of state
	dataKey     atomic.Pointer[seal.DataKey]       // that of state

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
		err = r.Store.Update(ctx, func(tx store.Writer) error { return startStore(ctx, tx, r.RootKey, rand.Text()) })
		if err == nil {
			err = r.catchUp(ctx, r.Store.View)
		}
	}
	if errors.Is(err, errNotDurable) && r.startFromMark() {
		_ = r.noteFailure(err) // There is no caller to tell.
		return nil
	}
	return err
}

// startStore writes the first head, unless another replica was first.
func startStore(ctx context.Context, tx store.Writer, root seal.RootKey, id string) error {
	row, err := tx.Head()
	if err != nil || row.Seq != 0 {
		return err
	}
	box, envelope, err := seal.New(ctx, root)
	if err != nil {
		return err
	}
	return state{row: store.Head{Envelope: envelope}, box: box}.putNextHead(tx, headRecord{ID: id, Audit: audit.NewChain()})
}

// A viewer is [store.Store.View].
type viewer func(context.Context, func(store.Reader) error) error

// catchUp takes in what was written since the replica last looked: all of it once
// it is durable, or none if any of it fails a check.
func (r *replica) catchUp(ctx context.Context, view viewer) error {
	var news *reading
	var mark store.Head
	err := view(ctx, func(tx store.Reader) (err error) {
		news, err = r.readNews(ctx, tx)
		if errors.Is(err, errForked) {
			news, err = r.examineFork(ctx, tx)
		}
		if news != nil && r.shared != nil {
			mark, err = tx.DurableHead()
		}
		return err
	})
	if err != nil {
		return err
	}
	if news == nil {
		r.leaveFork()
		r.unconfirmed.Store(nil)
		return nil
	}
	if r.shared != nil && !sameHead(mark, news.row) {
		if err := r.confirmDurable(ctx, news, mark); err != nil {
			return err
		}
	}
	r.install(news)
	return nil
}

// readNews returns what follows the replica's state, or nil if nothing does. It
// proves that the store's history continues the one that the replica has seen.
func (r *replica) readNews(ctx context.Context, tx store.Reader) (*reading, error) {
	row, err := tx.Head()
	if err != nil {
		return nil, err
	}
	if r.state.row.Seq == 0 {
		return r.read(ctx, tx, row, true)
	}
	if waiting := r.unconfirmed.Load(); waiting != nil && sameHead(row, waiting.row) && r.fork.Load() == nil {
		return waiting.reading, nil
	}
	if sameHead(row, r.state.row) && !r.state.partial {
		return nil, nil
	}
	// This comes first: the rows of another history would only look damaged.
	seen := r.state.head.Audit
	switch found, err := seen.EndIsIn(tx); {
	case err != nil:
		return nil, err
	case !found || row.Seq <= r.state.row.Seq && !sameHead(row, r.state.row):
		return nil, errForked
	}
	news, err := r.read(ctx, tx, row, r.state.partial)
	if err != nil {
		return nil, err
	}
	if news.head.ID != r.state.head.ID {
		return nil, damaged("it was replaced by another store")
	}
	if err := news.head.Audit.Continues(tx, seen); errors.Is(err, audit.ErrBroken) {
		return nil, damaged("%v", err)
	} else if err != nil {
		return nil, err
	}
	return news, nil
}

func sameHead(a, b store.Head) bool { return a.Seq == b.Seq && bytes.Equal(a.Sealed, b.Sealed) }

// install makes a durable reading the one that operations see.
func (r *replica) install(g *reading) {
	r.unconfirmed.Store(nil)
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
	r.state = g.state
	r.chain.Store(new(g.head.Audit))
	r.dataKey.Store(&seal.DataKey{Box: g.box, Envelope: g.row.Envelope})
	r.leaveFork()
}
