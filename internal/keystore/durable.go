package keystore

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
)

// A database that waits for a standby shows a write all the same if the wait is
// cancelled, or if it restarts. So that a write can be read does not make it
// durable. A commit that returns does: it is in the log after all that came
// before it. Whoever learns that way that a head is durable marks it, to spare
// the other replicas a commit of their own.

var errNotDurable = errors.New("the database shows a write that it has not yet made as durable as it is set to; is a synchronous standby down?")

// An unconfirmedReading is not known to be durable. Operations go on with the
// keys as they were before it.
type unconfirmedReading struct {
	*reading
	mark    store.Head
	touched map[string]bool // the keys that it may have changed
}

// confirmDurable returns nil once news is durable.
func (r *replica) confirmDurable(ctx context.Context, news *reading, mark store.Head) error {
	// The replica cannot poll meanwhile, and the other keys must not go stale for that.
	limited, cancel := context.WithTimeout(ctx, min(storeTimeout, cmp.Or(r.MaxStale/3, storeTimeout)))
	defer cancel()
	err := r.Store.Update(limited, func(tx store.Writer) error {
		// A failover may have come between the read and this.
		row, err := tx.Head()
		if err != nil {
			return err
		}
		if found, err := news.head.Audit.EndIsIn(tx); err != nil || !found || row.Seq < news.row.Seq {
			return errors.Join(errors.New("the store changed its history while it was read"), err)
		}
		return tx.SetHead(row)
	})
	if err == nil {
		r.markDurable(limited, news.row)
		return nil
	}
	known := r.state.row.Seq
	if known == 0 {
		known = mark.Seq
	}
	touched := map[string]bool{}
	for name, k := range news.keys {
		if k.Seq > known {
			touched[name] = true
		}
	}
	r.unconfirmed.Store(&unconfirmedReading{news, mark, touched})
	return fmt.Errorf("%w (%w)", errNotDurable, err)
}

func (r *replica) markDurable(ctx context.Context, row store.Head) {
	if r.shared != nil {
		_ = r.shared.MarkDurable(ctx, row) // Without the mark, readers find out for themselves.
	}
}

// startFromMark lets a server start while the last writes are unconfirmed, with
// the keys that those did not touch. It reports whether there was a mark to go by.
func (r *replica) startFromMark() bool {
	waiting := r.unconfirmed.Load()
	head, err := unsealHead(waiting.box, waiting.mark)
	if err != nil || head.ID != waiting.head.ID || waiting.mark.Seq > waiting.row.Seq {
		return false
	}
	head.Audit.Earlier = waiting.head.Audit.Earlier
	waiting.mark.Envelope = waiting.row.Envelope
	durable := &reading{state: state{row: waiting.mark, head: head, box: waiting.box, annex: waiting.annex, partial: true}, keys: map[string]*key.Key{}, whole: true}
	for name, k := range waiting.keys {
		if !waiting.touched[name] {
			durable.keys[name] = k
		}
	}
	r.install(durable)
	r.unconfirmed.Store(waiting)
	return true
}

// awaitsConfirmation reports whether the store shows a change to the named key
// that is not known to be durable.
func (r *replica) awaitsConfirmation(name string) bool {
	waiting := r.unconfirmed.Load()
	return waiting != nil && waiting.touched[name]
}
