package keyring

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/store"
)

// Recover merges the keys that a server saved into the store that lost them, in
// one transaction. Running it again changes nothing.
func Recover(ctx context.Context, options Options, content io.Reader) (s Summary, err error) {
	head, keys, err := readLost(content)
	if err != nil {
		return s, err
	}
	err = options.Store.Update(ctx, func(tx store.Writer) error {
		if err := startStore(ctx, tx, options.RootKey, head.StoreID); err != nil {
			return err
		}
		r, err := openWithin(ctx, tx, options)
		if err != nil {
			return err
		}
		if slices.Contains(r.state.annex.Recovered, head.History) {
			s = r.summary()
			s.Notes = []string{"These keys were recovered before, so nothing was changed."}
			// A run whose commit was in doubt must not be confirmed by one that writes nothing.
			return tx.SetHead(r.state.row)
		}
		var notes []string
		for _, lost := range keys {
			merged, err := r.recoverKey(ctx, lost)
			if err != nil {
				return fmt.Errorf("key %q: %w", lost.Name, err)
			}
			notes = append(notes, merged...)
		}
		if r.id != head.StoreID {
			notes = append(notes, "The keys came from another store than this one. Delete store.id in the data directory of each server that saved them, and restart it.")
		}
		next := r.state
		next.annex.Recovered = append(slices.Clip(next.annex.Recovered), head.History)
		if err := next.conclude(tx, r.Now(), "recover", true); err != nil {
			return err
		}
		if err := r.Sync(ctx); err != nil {
			return err
		}
		s = r.summary()
		s.Notes = notes
		return nil
	})
	return s, err
}

// recoverKey merges one key, and says what that changed.
func (r *Ring) recoverKey(ctx context.Context, lost *Key) (notes []string, err error) {
	name := lost.Name
	if stored := r.shelf.lookup(name); stored != nil && sameKey(stored, lost) {
		return nil, nil
	}
	for n := 1; !lost.Deleted && !canMerge(r.shelf.lookup(name), lost); n++ {
		const longest = 128
		suffix := ".recovered-" + strconv.Itoa(n)
		name = lost.Name[:min(len(lost.Name), longest-len(suffix))] + suffix
	}
	later, err := r.changesSince(ctx, lost)
	if err != nil {
		return nil, err
	}
	result, err := r.change(ctx, Change{Key: name, Principal: audit.Operator, action: "recover"}, func(e *edit) error {
		if name != lost.Name && !e.exists() {
			e.warn("It was %q, but that name now has a key which cannot take its versions.", lost.Name)
		}
		return e.merge(lost, later)
	})
	for _, warning := range result.Warnings {
		notes = append(notes, fmt.Sprintf("Key %q: %s", name, warning))
	}
	return notes, err
}

func sameKey(a, b *Key) bool {
	if a.Seq != b.Seq || !a.Updated.Equal(b.Updated) {
		return false
	}
	first, errFirst := json.Marshal(a.pack(), recordOptions, json.Deterministic(true))
	second, errSecond := json.Marshal(b.pack(), recordOptions, json.Deterministic(true))
	return errFirst == nil && errSecond == nil && bytes.Equal(first, second)
}

// changesSince finds what the store's own history has decided about a key, and
// that the lost one is too old to know of.
func (r *Ring) changesSince(ctx context.Context, lost *Key) (later laterChanges, err error) {
	later.enabled = map[uint32]bool{}
	newer := func(at time.Time) bool { return at.After(lost.Updated) }
	err = r.walkBack(ctx, lost.Name, func(e audit.Event) bool {
		switch {
		case e.Action == actionDelete:
			later.deleted = !lost.Deleted && e.Time.After(lost.Created)
			return false
		case e.Action == actionUpdate && newer(e.Time):
			later.updated = true
		case e.Action == actionEnable && newer(e.Time):
			for _, v := range e.Versions {
				later.enabled[v.Number] = true
			}
		}
		return true
	})
	return later, err
}
