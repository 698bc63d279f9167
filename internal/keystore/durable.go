package keystore

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
)

// A database that waits for a standby shows a write all the same if the wait is
// cancelled, or if it restarts. So that a write can be read does not make it
// durable. A commit that returns does: it is in the log after all that came
// before it. Whoever learns that way that a write is durable marks it, to spare
// the other replicas a commit of their own.

var errNotDurable = errors.New("the database shows a write that it has not yet made as durable as it is set to; is a synchronous standby down?")

// A doubt is a reading that is not known to be durable.
type doubt struct {
	*reading
	sortedAt int64           // the durable write that its keys were sorted by; 0 if they were not
	touched  map[string]bool // the keys that someone may or may not have changed
}

// confirmDurable returns nil once news is durable.
func (r *replica) confirmDurable(ctx context.Context, news *reading) error {
	// The replica cannot poll meanwhile, and the other keys must not go stale for that.
	limited, cancel := context.WithTimeout(ctx, min(storeTimeout, cmp.Or(r.MaxStale/3, storeTimeout)))
	defer cancel()
	err := r.Store.Update(limited, func(tx store.Writer) error {
		// A failover may have come between the read and this.
		row, err := tx.Head()
		if err != nil {
			return err
		}
		if found, err := news.Audit.EndIsIn(tx); err != nil || !found || row.Seq < news.Row.Seq {
			return errors.Join(errors.New("the store changed its history while it was read"), err)
		}
		return tx.SetHead(row)
	})
	if err != nil {
		return fmt.Errorf("%w (%w)", errNotDurable, err)
	}
	news.MarkDurable(ctx, r.Store)
	return nil
}

// takeWhatIsSafe takes in the part of news that holds whether or not a failover loses
// the rest: the keys whose last write is durable, and those that only the scheduler has
// changed since. The scheduler builds only on what is durable and withdraws nothing, so
// all that such a key must do without is a primary that is itself in doubt.
func (r *replica) takeWhatIsSafe(ctx context.Context, news *reading, marked int64) {
	durable := marked
	if !r.Forked() {
		durable = max(marked, r.state.Row.Seq)
	}
	if d := r.doubt.Load(); d != nil && d.reading == news && d.sortedAt == durable {
		return
	}
	d := &doubt{reading: news, touched: map[string]bool{}}
	defer r.doubt.Store(d)
	state, scheduled, err := r.lookBack(ctx, news, durable)
	sorted := err == nil
	for name, k := range news.keys {
		switch {
		case sorted && k.Seq <= durable:
			r.cache.put(k)
			delete(r.withheld, name)
			continue
		case sorted && scheduled[k.Seq]:
			r.cache.put(k.WithoutNewPrimary())
		case k.Seq > r.state.Row.Seq:
			d.touched[name] = true
		}
		if sorted {
			r.withhold(k)
		}
	}
	if sorted {
		r.advance(news, state)
		r.partial, d.sortedAt = true, durable
	}
}

// withhold keeps a key that is not to be used for a file of lost keys, which stands for
// the replica's whole history and so must lack none of its versions.
func (r *replica) withhold(k *key.Key) {
	if r.withheld == nil {
		r.withheld = map[string]*key.Key{}
	}
	r.withheld[k.Name] = k
}

// lookBack returns the state of the store at a durable write on the way to news, and
// which of the later writes are the scheduler's.
func (r *replica) lookBack(ctx context.Context, news *reading, durable int64) (state stored.State, scheduled map[int64]bool, err error) {
	state, scheduled = news.State, map[int64]bool{}
	state.Row.Seq, state.Row.Sealed = durable, nil
	recovering := r.Forked()
	err = r.viewUnlessStalled(ctx, func(tx store.Reader) (err error) {
		if state.Audit, err = news.Audit.Until(tx, durable-1); err != nil {
			return err
		}
		return news.Audit.Continues(tx, state.Audit, func(e audit.Event, _ []byte) {
			scheduled[e.Number+1] = e.Principal == audit.Schedule
			recovering = recovering || e.Action == key.ActionRecover && r.earlier.recovered
		})
	})
	// A replica whose writes were lost goes on only once their recovery is durable.
	if err == nil && (durable == 0 || recovering) {
		err = errNotDurable
	}
	return state, scheduled, err
}

// awaitsConfirmation reports whether the store shows a change to the named key
// that is not known to be durable.
func (r *replica) awaitsConfirmation(name string) bool {
	d := r.doubt.Load()
	return d != nil && d.touched[name]
}

// markAgain repeats the mark of the replica's state, since a failover can lose a mark and
// keep its write. A replica that starts before there is a new standby has nothing else to go by.
func (r *replica) markAgain(ctx context.Context) {
	if s := r.known.Load(); s.Row.Sealed != nil {
		s.MarkDurable(ctx, r.Store)
	}
}
