package keystore

import (
	"cmp"
	"context"
	"errors"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
)

// errRaced reports that the replica must read the store before it can write.
var errRaced = errors.New("the key changed meanwhile")

// write runs one transaction on the latest state of the store, provided that the
// named key is still old. Put writes rows and returns the new head.
func (r *replica) write(ctx context.Context, name string, old *key.Key, put func(store.Writer, state) (headRecord, error)) error {
	if err := r.lockStore(ctx); err != nil {
		return err
	}
	defer r.storeLock.Release(1)
	// A caller that hangs up must not leave the outcome in doubt.
	ctx, cancel := store.WithPatience(context.WithoutCancel(ctx), storeTimeout)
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
		case !r.cache.isCurrent(name, old) || news != nil && (news.whole || news.keys[name] != nil):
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
		r.markFresh(began)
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

var errRolledBack = errors.New("only trying")

// checkWritable begins a write, and takes it back.
func (r *replica) checkWritable(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	err := r.Store.Update(ctx, func(tx store.Writer) error {
		head, err := tx.Head()
		if err == nil {
			err = tx.SetHead(head)
		}
		return cmp.Or(err, errRolledBack)
	})
	if !errors.Is(err, errRolledBack) {
		return fault.StoreUnavailable.Because(err, "the store cannot be written, and nothing was changed")
	}
	return nil
}
