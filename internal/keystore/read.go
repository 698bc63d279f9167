package keystore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/trust"
)

// Failures to open a store.
var (
	ErrEmptyStore = stored.ErrEmpty
	ErrDamaged    = store.ErrDamaged
)

// A reading is a state of the store, with what happened on the way to it.
type reading struct {
	stored.State
	keys  map[string]*key.Key
	trail audit.Trail
	whole bool // keys holds every key, and not only those that have changed
	anew  bool // it does not continue the replica's history
}

// readNews returns what follows the replica's state, or nil if nothing does. It
// proves that the store's history continues the one that the replica has seen.
func (r *replica) readNews(ctx context.Context, tx store.Reader) (*reading, error) {
	row, err := tx.Head()
	if err != nil {
		return nil, err
	}
	r.saw = row.Seq
	switch d := r.doubt.Load(); {
	case d != nil && sameHead(row, d.Row):
		return d.reading, nil
	case r.state.Row.Seq == 0:
		return r.readAnew(ctx, tx, row)
	case sameHead(row, r.state.Row) && !r.partial:
		return nil, nil
	}
	// This comes first: the rows of another history would only look damaged.
	switch found, err := r.state.Audit.EndIsIn(tx); {
	case err != nil:
		return nil, err
	case !found || row.Seq < r.state.Row.Seq:
		return nil, errForked
	}
	news := new(reading)
	if news.State, err = r.open(ctx, tx, row); err != nil {
		return nil, err
	}
	if news.ID != r.state.ID {
		return nil, stored.Damaged("it was replaced by another store")
	}
	err = news.Audit.Continues(tx, r.state.Audit, func(e audit.Event, mac []byte) { news.trail.Add(e.Number, mac) })
	if errors.Is(err, audit.ErrBroken) {
		return nil, stored.Damaged("%v", err)
	} else if err != nil {
		return nil, err
	}
	news.whole = r.partial || news.Format != r.state.Format
	return news, r.readKeys(tx, news)
}

func sameHead(a, b store.Head) bool {
	return a.Seq == b.Seq && a.Format == b.Format && bytes.Equal(a.Sealed, b.Sealed)
}

func (r *replica) open(ctx context.Context, tx store.Reader, row store.Head) (stored.State, error) {
	return stored.Open(ctx, tx, row, legacy.FormatOf(row.Format), r.RootKey, cmp.Or(r.known.Load(), &r.state))
}

// readAnew returns everything in the store, whatever the replica holds.
func (r *replica) readAnew(ctx context.Context, tx store.Reader, row store.Head) (all *reading, err error) {
	const firstTrail = 4096 // far more events than a standby is ever behind by, but few enough to read at once
	all = &reading{whole: true, anew: true}
	if all.State, err = r.open(ctx, tx, row); err != nil {
		return nil, err
	}
	if !r.loaded.Load() {
		if err := r.checkEarlierRun(tx, &all.State); err != nil {
			return nil, err
		}
	}
	if all.trail, err = all.Audit.Tail(tx, firstTrail); err != nil {
		return nil, err
	}
	if err := r.readKeys(tx, all); err != nil {
		return nil, err
	}
	return all, nil
}

func (r *replica) readKeys(tx store.Reader, into *reading) (err error) {
	if into.whole {
		into.keys, err = into.ReadAll(tx)
	} else {
		into.keys, err = into.ReadSince(tx, &r.state, r.cache.lookup)
	}
	for name, k := range into.keys {
		if err := r.connectIssuer(k); err != nil {
			return fmt.Errorf("key %q: %w", name, err)
		}
	}
	return err
}

// connectIssuer connects k to its issuer. What the replica has fetched is kept if the
// issuer is the same.
func (r *replica) connectIssuer(k *key.Key) (err error) {
	if !k.IsTrust() {
		return nil
	}
	if old := r.cache.lookup(k.Name); old != nil && old.Issuer != nil && old.Alg == k.Alg && old.Trust.Equal(k.Trust) {
		k.Issuer = old.Issuer
		return nil
	}
	k.Issuer, err = trust.New(k.Alg, k.Trust, trust.Options{
		Limits: r.Limits.Limits, MaxSize: r.Limits.KeyFile, MinRSABits: r.Limits.MinRSABits, MaxRSABits: r.Limits.MaxRSABits,
		Log: r.Log.With("key", k.Name), Now: r.Now,
	})
	return err
}
