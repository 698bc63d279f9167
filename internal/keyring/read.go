package keyring

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// This file reads rows and checks them. It takes nothing about the schema on
// trust: not that a row is unique, nor that a query keeps to its condition.

// Failures to open a store.
var (
	ErrEmptyStore = errors.New("the store is empty")
	ErrDamaged    = store.ErrDamaged
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// rootKeyTimeout bounds the wait for a root key that a provider holds.
const rootKeyTimeout = 30 * time.Second

// A state is a store as one write left it, apart from its keys.
type state struct {
	row      store.Head
	head     headRecord
	box      seal.Box
	annex    storeAnnex
	annexSeq int64
	// partial says that the ring lacks some of this state's keys.
	partial bool
}

// A reading is a state, with the keys that changed on the way to it.
type reading struct {
	state
	keys  map[string]*Key
	whole bool // keys holds every key
}

// readAll returns everything in the store, whatever the ring holds.
func (r *Ring) readAll(ctx context.Context, tx store.Reader) (*reading, error) {
	row, err := tx.Head()
	if err != nil {
		return nil, err
	}
	return r.read(ctx, tx, row, true)
}

// read returns what was written after the ring's state, or all there is.
func (r *Ring) read(ctx context.Context, tx store.Reader, row store.Head, whole bool) (_ *reading, err error) {
	if row.Seq == 0 {
		if err := tx.Records(0, func(store.Record) error { return damaged("it has keys but no head row") }); err != nil {
			return nil, err
		}
		return nil, ErrEmptyStore
	}
	from := r.state
	if whole {
		from = state{}
	}
	next := &reading{state: state{row: row, box: r.state.box, annex: from.annex, annexSeq: from.annexSeq}, keys: map[string]*Key{}, whole: whole}
	if r.state.row.Seq == 0 || !bytes.Equal(row.Envelope, r.state.row.Envelope) {
		limited, cancel := context.WithTimeout(ctx, rootKeyTimeout)
		defer cancel()
		if next.box, err = seal.Open(limited, r.RootKey, row.Envelope); err != nil {
			return nil, fmt.Errorf("cannot unseal the store: %w", err)
		}
	}
	if next.head, err = unsealHead(next.box, row); err != nil {
		return nil, err
	}
	if err := tx.Records(from.row.Seq, func(row store.Record) error { return next.add(row, from) }); err != nil {
		return nil, err
	}
	next.head.Audit.Earlier = next.annex.AuditKeys
	sum := from.head.Sum - from.annexSeq + next.annexSeq
	for _, k := range next.keys {
		var old *Key
		if !whole {
			old = r.shelf.lookup(k.Name)
		}
		if err := r.assemble(k, old); err != nil {
			return nil, err
		}
		sum += k.summand() - old.summand()
	}
	if sum != next.head.Sum {
		return nil, damaged("a key was removed, or replaced by an older copy")
	}
	return next, nil
}

// add takes in one row that was written after from.
func (g *reading) add(row store.Record, from state) error {
	if row.Seq <= from.row.Seq || row.Seq > g.row.Seq {
		return damaged("%s is out of step", describe(row))
	}
	name, isAnnex := annexOwner(row)
	if isAnnex && name == "" {
		if g.annexSeq != from.annexSeq {
			return repeated(row)
		}
		g.annex, g.annexSeq = storeAnnex{}, row.Seq
		return unsealAnnex(g.box, row, &g.annex)
	}
	k := g.keys[name]
	if k == nil {
		k = &Key{Name: name}
		g.keys[name] = k
	}
	switch {
	case isAnnex && k.annex != nil, !isAnnex && row.Version == 0 && k.Seq != 0:
		return repeated(row)
	case isAnnex:
		k.annex, k.annexSeq = new(keyAnnex), row.Seq
		return unsealAnnex(g.box, row, k.annex)
	case row.Version == 0:
		k.Seq = row.Seq
		return unsealRecord(g.box, row, &k.keyRecord)
	}
	v := &Version{Number: row.Version, Seq: row.Seq}
	k.versions = append(k.versions, v)
	return unsealVersion(g.box, row, v)
}

func repeated(row store.Record) error { return damaged("%s is there more than once", describe(row)) }

// summand is what k, which may be nil, adds to the head's sum.
func (k *Key) summand() int64 {
	if k == nil {
		return 0
	}
	return k.Seq + k.annexSeq
}

// assemble completes k, which holds only its changed rows, from old.
func (r *Ring) assemble(k, old *Key) (err error) {
	if k.Seq == 0 || k.annexSeq > k.Seq {
		return damaged("the row of key %q is missing, or was replaced by an older copy", k.Name)
	}
	if k.suite, err = k.resolve(); err != nil {
		return fmt.Errorf("key %q was written by a newer Signet: %w", k.Name, err)
	}
	k.sharePolicy()
	if err := r.follow(k, old); err != nil {
		return fmt.Errorf("key %q: %w", k.Name, err)
	}
	switch {
	case k.annex != nil:
	case old != nil:
		k.annex, k.annexSeq = old.annex, old.annexSeq
	default:
		k.annex = noAnnex
	}
	if k.annex.Versions != nil && (k.annex.Born != k.Born || k.Deleted) {
		k.annex = new(*k.annex)
		k.annex.Versions = nil
	}
	return k.assembleVersions(old)
}

func (k *Key) assembleVersions(old *Key) error {
	changed, known := k.versions, 0
	k.versions = make([]*Version, k.Count)
	for _, v := range changed {
		switch {
		case v.Number > k.Count || v.Seq > k.Seq || v.Seq < k.Born:
			return damaged("version %d does not belong to key %q as it stands", v.Number, k.Name)
		case k.versions[v.Number-1] != nil:
			return repeated(store.Record{Name: k.Name, Version: v.Number})
		}
		k.versions[v.Number-1] = v
	}
	if old != nil && old.Born == k.Born && !k.Deleted {
		known = min(len(old.versions), len(k.versions))
		k.byID, k.anyID, k.sharedID = old.byID, old.anyID, old.sharedID
		for i, v := range old.versions[:known] {
			if k.versions[i] == nil {
				k.versions[i] = v
			}
		}
	}
	if slices.Contains(k.versions, nil) || sumOf(k.versions) != k.Sum {
		return damaged("a version of key %q was removed, or replaced by an older copy", k.Name)
	}
	k.index(known)
	return nil
}

func sumOf(versions []*Version) (sum int64) {
	for _, v := range versions {
		sum += v.Seq
	}
	return sum
}
