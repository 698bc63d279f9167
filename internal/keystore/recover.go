package keystore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// ErrLostReseal reports a store that is back under a root key that was rotated away.
var ErrLostReseal = errors.New("the store has also lost a rotation of the root key")

// Recover merges the keys that a server saved into the store that lost them, in
// one transaction. Running it again changes nothing.
//
// Earlier, unless it is nil, is the root key from before a rotation that was lost
// too. The store is then resealed first, so that nothing newer comes under that key.
func Recover(ctx context.Context, options Options, earlier seal.RootKey, content io.Reader) (s Summary, err error) {
	head, keys, err := readLost(content)
	if err != nil {
		return s, err
	}
	err = options.Store.Update(ctx, func(tx store.Writer) error {
		if err := startStore(ctx, tx, options.RootKey, head.StoreID); err != nil {
			return err
		}
		r, err := openWithin(ctx, tx, options)
		resealed := errors.Is(err, seal.ErrWrongRootKey) && earlier != nil
		if resealed {
			old := options
			old.RootKey = earlier
			if err := reseal(ctx, tx, old, options.RootKey, false); err != nil {
				return err
			}
			r, err = openWithin(ctx, tx, options)
		}
		if err != nil {
			return err
		}
		if !resealed && head.Reseals > len(r.state.annex.AuditKeys) && !opens(ctx, options.RootKey, head.Envelope) {
			return ErrLostReseal
		}
		notes, err := r.recoverHistory(ctx, tx, head, keys)
		if resealed {
			notes = append(notes, "The store is resealed under the configured root key. Restart any replica that has the earlier one.")
		}
		s = r.summary()
		s.Notes = notes
		return err
	})
	return s, err
}

func opens(ctx context.Context, root seal.RootKey, envelope []byte) bool {
	_, err := root.Unwrap(ctx, envelope)
	return err == nil
}

func (ks *Keystore) recoverHistory(ctx context.Context, tx store.Writer, head *lostHead, keys []*key.Key) (notes []string, err error) {
	if slices.Contains(ks.state.annex.Recovered, head.History) {
		// A run whose commit was in doubt must not be confirmed by one that writes nothing.
		return []string{"These keys were recovered before, so nothing was changed."}, tx.SetHead(ks.state.row)
	}
	leaked := ks.state.annex.Leaked
	if head.Leaked.After(leaked) {
		// What the store has made since was under the leaked root key too.
		if notes, err = ks.revokeEveryKey(ctx); err != nil {
			return nil, err
		}
		leaked = head.Leaked
	}
	for _, lost := range keys {
		merged, err := ks.recoverKey(ctx, lost, leaked)
		if err != nil {
			return nil, fmt.Errorf("key %q: %w", lost.Name, err)
		}
		notes = append(notes, merged...)
	}
	if ks.id != head.StoreID {
		notes = append(notes, "The keys came from another store than this one. Delete store.id in the data directory of each server that saved them, and restart it.")
	}
	next := ks.state
	next.annex.Recovered, next.annex.Leaked = append(slices.Clip(next.annex.Recovered), head.History), leaked
	if err := next.putStoreEvent(tx, ks.Now(), "recover", true); err != nil {
		return nil, err
	}
	return notes, ks.Sync(ctx)
}

// recoverKey merges one key, and says what that changed.
func (ks *Keystore) recoverKey(ctx context.Context, lost *key.Key, leaked time.Time) (notes []string, err error) {
	stored := ks.cache.lookup(lost.Name)
	if stored != nil && sameKey(stored, lost) {
		return nil, nil
	}
	later, err := ks.changesSince(ctx, lost)
	if err != nil {
		return nil, err
	}
	if ks.Providers[lost.Provider] != nil {
		later.Leaked = leaked
	}
	apply := func(name string, merge key.Change) error {
		result, err := ks.Apply(ctx, Request{Key: name, Principal: audit.Operator}, merge)
		for _, warning := range result.Warnings {
			notes = append(notes, fmt.Sprintf("Key %q: %s", name, warning))
		}
		return err
	}
	if at, deleted := key.DeletionBefore(stored, lost); deleted {
		later.Replaced = stored != nil && stored.Primary != 0
		if err := apply(lost.Name, key.MergeDeletion(lost, at)); err != nil || lost.Deleted {
			return notes, err
		}
	}
	name := lost.Name
	for n := 1; !key.CanMerge(ks.cache.lookup(name), lost); n++ {
		const longest = 128
		suffix := ".recovered-" + strconv.Itoa(n)
		name = lost.Name[:min(len(lost.Name), longest-len(suffix))] + suffix
	}
	if name != lost.Name {
		later.Banned = stored.Annex.Banned
	}
	err = apply(name, key.Merge(lost, later))
	return notes, err
}

func sameKey(a, b *key.Key) bool {
	if a.Seq != b.Seq || !a.Updated.Equal(b.Updated) {
		return false
	}
	first, errFirst := json.Marshal(packKey(a), recordOptions, json.Deterministic(true))
	second, errSecond := json.Marshal(packKey(b), recordOptions, json.Deterministic(true))
	return errFirst == nil && errSecond == nil && bytes.Equal(first, second)
}

// changesSince finds what the store's own history has decided about a key, and
// that the lost one is too old to know of.
func (r *replica) changesSince(ctx context.Context, lost *key.Key) (later key.LaterChanges, err error) {
	later.Enabled = map[uint32]bool{}
	enabledAll := false
	newer := func(at time.Time) bool { return at.After(lost.Updated) }
	err = r.walkBack(ctx, lost.Name, func(e audit.Event) bool {
		switch {
		case e.Action == key.ActionDelete:
			later.Deleted = !lost.Deleted && e.Time.After(lost.Created)
			return false
		case e.Detail == key.DetailAll && e.Action == key.ActionRevoke:
			later.RevokedAll = latest(later.RevokedAll, e.Time)
		case e.Detail == key.DetailAll && e.Action == key.ActionEnable:
			enabledAll = true
		case e.Detail == key.DetailAll && (e.Action == key.ActionDisable || e.Action == key.ActionDestroy) && !enabledAll:
			later.DisabledAll = latest(later.DisabledAll, e.Time)
		case e.Action == key.ActionUpdate && newer(e.Time):
			later.Updated = true
		}
		if e.Action == key.ActionEnable && newer(e.Time) {
			for _, v := range e.Versions {
				later.Enabled[v.Number] = true
			}
		}
		return true
	})
	return later, err
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
