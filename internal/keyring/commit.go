package keyring

import (
	"context"
	"errors"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/store"
)

// errRaced reports that the ring must read the store before it can write.
var errRaced = errors.New("the key changed meanwhile")

// commit writes e and swaps it in.
func (r *Ring) commit(ctx context.Context, e *edit) error {
	return r.write(ctx, e.Name, e.old, func(tx store.Writer, s state) (headRecord, error) {
		head, err := e.put(tx, s)
		if err != nil {
			return head, err
		}
		event, err := e.event()
		if err != nil {
			return head, err
		}
		head.Audit, err = head.Audit.Append(tx, event)
		return head, err
	})
}

// write runs one transaction on the latest state of the store, provided that the
// named key is still old. Put writes rows and returns the new head.
func (r *Ring) write(ctx context.Context, name string, old *Key, put func(store.Writer, state) (headRecord, error)) error {
	if err := r.takeTurn(ctx); err != nil {
		return err
	}
	defer r.turn.Release(1)
	// A caller that hangs up must not leave the outcome in doubt.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	var written *reading
	began := r.Now()
	err := r.Store.Update(ctx, func(tx store.Writer) error {
		latest := r.state
		switch news, err := r.readNews(ctx, tx); {
		case errors.Is(err, errForked):
			return errRaced
		case err != nil:
			return err
		case !r.shelf.holds(name, old) || news != nil && (news.whole || news.keys[name] != nil):
			return errRaced
		case news != nil:
			latest = news.state
		}
		head, err := put(tx, latest)
		if err != nil {
			return err
		}
		if err := latest.putNextHead(tx, head); err != nil {
			return err
		}
		// Reading the write back keeps any fault, of the schema or of this code,
		// from committing a store that does not open.
		written, err = r.readNews(ctx, tx)
		if err == nil && (written == nil || written.row.Seq != latest.row.Seq+1) {
			return damaged("it does not keep what is written to it")
		}
		return err
	})
	switch {
	case err == nil:
		r.install(written)
		r.matched(began)
		r.markDurable(ctx, written.row)
		return nil
	case errors.Is(err, errRaced):
		return err
	case errors.Is(err, store.ErrUncertain):
		return errors.Join(store.ErrUncertain, fault.StoreUnavailable.Because(err,
			"the store failed while committing, so the change may have been made; retry with the same request_id"))
	}
	return fault.StoreUnavailable.Because(err, "the store is unavailable, and nothing was changed")
}

// put writes the edit's rows as the write that follows s.
func (e *edit) put(tx store.Writer, s state) (headRecord, error) {
	head := s.head
	e.Seq, e.Updated = s.row.Seq+1, e.now()
	if !e.exists() {
		e.Born = e.Seq
	}
	if e.Created.IsZero() && !e.Deleted {
		e.Created = e.Updated
	}
	if e.Deleted {
		if err := tx.DeleteVersions(e.Name); err != nil {
			return head, err
		}
	}
	if e.annexChanged {
		e.annex.Born, e.annexSeq = e.Born, e.Seq
		if err := putAnnex(tx, s.box, e.Name, e.Seq, e.annex); err != nil {
			return head, err
		}
	}
	for _, v := range e.touched {
		e.Sum += e.Seq - v.Seq
		v.Seq = e.Seq
	}
	head.Sum += e.summand() - e.old.summand()
	return head, putKey(tx, s.box, e.Key, e.touched)
}

// event returns the edit as the audit chain records it.
func (e *edit) event() (event audit.Event, err error) {
	event = e.change.event(e.now(), e.Key, e.touched)
	if e.exists() && !e.Deleted {
		event.Changes = e.old.changesTo(e.Policy)
	}
	if e.change.RequestID != "" {
		event.Result, err = encodeResult(e.result())
	}
	return event, err
}
