package keystore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/trust"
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
	// partial says that the replica lacks some of this state's keys.
	partial bool
}

// A reading is a state, with the keys that changed on the way to it.
type reading struct {
	state
	keys  map[string]*key.Key
	whole bool // keys holds every key
}

// readAll returns everything in the store, whatever the replica holds.
func (r *replica) readAll(ctx context.Context, tx store.Reader) (*reading, error) {
	row, err := tx.Head()
	if err != nil {
		return nil, err
	}
	return r.read(ctx, tx, row, true)
}

// read returns what was written after the replica's state, or all there is.
func (r *replica) read(ctx context.Context, tx store.Reader, row store.Head, whole bool) (_ *reading, err error) {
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
	next := &reading{state: state{row: row, box: r.state.box, annex: from.annex, annexSeq: from.annexSeq}, keys: map[string]*key.Key{}, whole: whole}
	rows := changedRows{}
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
	if err := tx.Records(from.row.Seq, func(row store.Record) error { return rows.add(row, next, from) }); err != nil {
		return nil, err
	}
	next.head.Audit.Earlier = next.annex.AuditKeys
	sum := from.head.Sum - from.annexSeq + next.annexSeq
	for name, parts := range rows {
		var old *key.Key
		if !whole {
			old = r.cache.lookup(name)
		}
		k, err := r.assemble(parts, old)
		if err != nil {
			return nil, err
		}
		next.keys[name] = k
		sum += partOfSum(k) - partOfSum(old)
		delete(rows, name) // A large store must not be in memory twice.
	}
	if sum != next.head.Sum {
		return nil, damaged("a key was removed, or replaced by an older copy")
	}
	return next, nil
}

// changedRows are the rows of a reading, by key.
type changedRows map[string]*key.Parts

// add takes in one row that was written between from and g.
func (rows changedRows) add(row store.Record, g *reading, from state) error {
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
	parts := rows[name]
	if parts == nil {
		parts = &key.Parts{Name: name}
		rows[name] = parts
	}
	switch {
	case isAnnex && parts.Annex != nil, !isAnnex && row.Version == 0 && parts.Seq != 0:
		return repeated(row)
	case isAnnex:
		parts.Annex, parts.AnnexSeq = new(key.Annex), row.Seq
		return unsealAnnex(g.box, row, parts.Annex)
	case row.Version == 0:
		parts.Seq = row.Seq
		return unsealRecord(g.box, row, &parts.Record)
	}
	v := &key.Version{Number: row.Version, Seq: row.Seq}
	parts.Versions = append(parts.Versions, v)
	return unsealVersion(g.box, row, v)
}

func repeated(row store.Record) error { return damaged("%s is there more than once", describe(row)) }

// partOfSum is what k, which may be nil, adds to the head's sum.
func partOfSum(k *key.Key) int64 {
	if k == nil {
		return 0
	}
	return k.Seq + k.AnnexSeq
}

// assemble returns the key that parts make of old, which may be nil.
func (r *replica) assemble(parts *key.Parts, old *key.Key) (*key.Key, error) {
	if parts.Seq == 0 || parts.AnnexSeq > parts.Seq {
		return nil, damaged("the row of key %q is missing, or was replaced by an older copy", parts.Name)
	}
	slices.SortFunc(parts.Versions, func(a, b *key.Version) int { return cmp.Compare(a.Number, b.Number) })
	for i, v := range parts.Versions {
		switch {
		case v.Number > parts.Record.Count || v.Seq > parts.Seq || v.Seq < parts.Record.Born:
			return nil, damaged("version %d does not belong to key %q as it stands", v.Number, parts.Name)
		case i > 0 && v.Number == parts.Versions[i-1].Number:
			return nil, repeated(store.Record{Name: parts.Name, Version: v.Number})
		}
	}
	k, err := key.Assemble(*parts, old)
	switch {
	case errors.Is(err, key.ErrIncomplete):
		return nil, damaged("key %q: %v", parts.Name, err)
	case err != nil:
		return nil, fmt.Errorf("key %q was written by a newer Signet: %w", parts.Name, err)
	}
	if err := r.connectIssuer(k, old); err != nil {
		return nil, fmt.Errorf("key %q: %w", k.Name, err)
	}
	return k, nil
}

// connectIssuer connects k to its issuer. What old has fetched is kept if the issuer
// is the same.
func (r *replica) connectIssuer(k, old *key.Key) (err error) {
	switch {
	case !k.IsTrust():
	case old != nil && old.Issuer != nil && old.Alg == k.Alg && old.Trust.Equal(k.Trust):
		k.Issuer = old.Issuer
	default:
		k.Issuer, err = trust.New(k.Alg, k.Trust, trust.Options{
			Limits: r.Limits.Limits, MaxSize: r.Limits.KeyFile, MinRSABits: r.Limits.MinRSABits, MaxRSABits: r.Limits.MaxRSABits,
			Log: r.Log.With("key", k.Name), Now: r.Now,
		})
	}
	return err
}
