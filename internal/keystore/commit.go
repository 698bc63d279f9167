package keystore

import (
	"cmp"
	"context"
	"errors"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
)

// errRaced reports that the replica must read the store before it can write.
var errRaced = errors.New("the key changed meanwhile")

// A writer adds to the latest state of the store.
type writer struct {
	stored.Writer
	cache *keyCache
	news  map[string]*key.Key // what others have written since the replica last looked
}

// isLatest reports whether k, which may be nil, is still the key of that name.
func (w *writer) isLatest(name string, k *key.Key) bool {
	return w.cache.isCurrent(name, k) && w.news[name] == nil
}

// writeKey is [replica.write], provided that the named key is still old.
func (r *replica) writeKey(ctx context.Context, name string, old *key.Key, put func(*writer) error) error {
	return r.write(ctx, func(w *writer) error {
		if !w.isLatest(name, old) {
			return errRaced
		}
		return put(w)
	})
}

// write runs one transaction, in which put must write something.
func (r *replica) write(ctx context.Context, put func(*writer) error) error {
	if err := r.lockStore(ctx); err != nil {
		return err
	}
	defer r.storeLock.Release(1)
	// A caller that hangs up must not leave the outcome in doubt.
	ctx = context.WithoutCancel(ctx)
	patient, cancel := store.WithPatience(ctx, storeTimeout)
	defer cancel()
	var written *reading
	began, stopLooking := r.Now(), r.stayFresh(ctx)
	err := r.Store.Update(patient, func(tx store.Writer) error {
		w := &writer{Writer: stored.Writer{State: r.state, Tx: tx}, cache: &r.cache}
		switch news, err := r.readNews(ctx, tx); {
		case errors.Is(err, errForked), r.partial, r.leak.Load() != nil, err == nil && news != nil && news.whole:
			return errRaced
		case err != nil:
			return err
		case news != nil:
			w.State, w.news = news.State, news.keys
		}
		if err := put(w); err != nil {
			return err
		}
		err := w.Finish()
		if err != nil {
			return err
		}
		// Reading the write back keeps any fault, of the schema or of this code,
		// from committing a store that does not open.
		written, err = r.readNews(ctx, tx)
		if err == nil && (written == nil || written.Row.Seq != w.Row.Seq) {
			return stored.Damaged("it does not keep what is written to it")
		}
		return err
	})
	stopLooking()
	switch {
	case err == nil:
		r.install(written)
		r.doubt.Store(nil)
		r.markFresh(began)
		written.MarkDurable(ctx, r.Store)
		return nil
	case errors.Is(err, errRaced), errors.Is(err, fault.NotAllowed):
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
