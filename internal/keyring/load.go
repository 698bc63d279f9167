package keyring

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/signet-kms/signet/internal/audit"

	"github.com/signet-kms/signet/internal/seal"
	"github.com/signet-kms/signet/internal/store"
)

// Failures to open a store.
var (
	ErrEmptyStore = errors.New("the store is empty")
	ErrDamaged    = store.ErrDamaged
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// state is how far the ring has read the store.
type state struct {
	row  store.Head
	head headRecord
	box  seal.Box
}

// advance returns the state after one more write, and its row.
func (s state) advance(head headRecord) (state, error) {
	s.head = head
	s.row.Seq++
	sealed, err := sealRecord(s.box, store.Record{Seq: s.row.Seq}, head)
	s.row.Sealed = sealed.Sealed
	return s, err
}

func (r *Ring) load(ctx context.Context) error {
	err := r.Store.View(ctx, func(tx store.Reader) error { return r.catchUp(ctx, tx) })
	if !errors.Is(err, ErrEmptyStore) || r.MustExist {
		return err
	}
	return r.Store.Update(ctx, func(tx store.Writer) error {
		// Another replica may have been first.
		if err := r.catchUp(ctx, tx); !errors.Is(err, ErrEmptyStore) {
			return err
		}
		box, envelope, err := seal.New(ctx, r.RootKey)
		if err != nil {
			return err
		}
		if r.state, err = (state{row: store.Head{Envelope: envelope}, box: box}).advance(headRecord{ID: rand.Text(), Audit: audit.NewChain()}); err != nil {
			return err
		}
		return tx.SetHead(r.state.row)
	})
}

// catchUp reads what was written since the ring last looked. It takes all of
// it, or none if any of it fails a check.
func (r *Ring) catchUp(ctx context.Context, tx store.Reader) error {
	row, err := tx.Head()
	switch {
	case err != nil:
		return err
	case row.Seq < r.state.row.Seq:
		return damaged("it has gone back from write %d to write %d", r.state.row.Seq, row.Seq)
	case row.Seq == 0:
		if err := tx.Records(0, func(store.Record) error { return damaged("it has keys but no head row") }); err != nil {
			return err
		}
		return ErrEmptyStore
	case row.Seq == r.state.row.Seq && bytes.Equal(row.Sealed, r.state.row.Sealed):
		return nil
	case row.Seq == r.state.row.Seq:
		return damaged("write %d is not the one that this server saw", row.Seq)
	}
	next := state{row: row, box: r.state.box}
	if r.state.row.Seq == 0 || !bytes.Equal(row.Envelope, r.state.row.Envelope) {
		if next.box, err = seal.Open(ctx, r.RootKey, row.Envelope); err != nil {
			return fmt.Errorf("cannot unseal the store: %w", err)
		}
	}
	if err := unsealRecord(next.box, store.Record{Seq: row.Seq, Sealed: row.Sealed}, &next.head); err != nil {
		return err
	}
	if r.id != "" && next.head.ID != r.id {
		return damaged("it was replaced by another store")
	}
	keys, err := r.readKeys(tx, next)
	if err != nil {
		return err
	}
	for name, k := range keys {
		r.install(k, r.state.row.Seq > 0)
		delete(keys, name) // At start-up, so that packing frees it.
	}
	r.state = next
	return nil
}

// readKeys returns the keys that changed between the ring's state and next.
func (r *Ring) readKeys(tx store.Reader, next state) (map[string]*Key, error) {
	keys := map[string]*Key{}
	err := tx.Records(r.state.row.Seq, func(row store.Record) error {
		k := keys[row.Name]
		if k == nil {
			k = &Key{Name: row.Name}
			keys[row.Name] = k
		}
		if row.Version == 0 {
			k.Seq = row.Seq
			return unsealRecord(next.box, row, &k.keyRecord)
		}
		v := &Version{Number: row.Version, Seq: row.Seq}
		k.versions = append(k.versions, v)
		return unsealRecord(next.box, row, &v.versionRecord)
	})
	if err != nil {
		return nil, err
	}
	sum := r.state.head.Sum
	for _, k := range keys {
		old := r.shelf.lookup(k.Name)
		if k.Seq == 0 || k.Seq > next.row.Seq {
			return nil, damaged("the row of key %q is missing or out of step", k.Name)
		}
		if err := r.assemble(k, old); err != nil {
			return nil, err
		}
		if sum += k.Seq; old != nil {
			sum -= old.Seq
		}
	}
	if sum != next.head.Sum {
		return nil, damaged("a key was removed, or replaced by an older copy")
	}
	return keys, nil
}

// assemble completes k, which holds only its changed versions, from old.
func (r *Ring) assemble(k, old *Key) (err error) {
	if k.suite, err = k.resolve(); err != nil {
		return fmt.Errorf("key %q was written by a newer Signet: %w", k.Name, err)
	}
	k.sharePolicy()
	if err := r.follow(k, old); err != nil {
		return fmt.Errorf("key %q: %w", k.Name, err)
	}
	changed, known := k.versions, 0
	k.versions = make([]*Version, k.Count)
	if old != nil && old.Born == k.Born {
		if known = copy(k.versions, old.versions); !k.Deleted {
			k.byID, k.anyID = old.byID, old.anyID
		}
	}
	for _, v := range changed {
		if v.Number > k.Count || v.Seq > k.Seq || v.Seq < k.Born {
			return damaged("version %d does not belong to key %q as it stands", v.Number, k.Name)
		}
		k.versions[v.Number-1] = v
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

// install makes k the key that operations see.
func (r *Ring) install(k *Key, ready bool) {
	r.shelf.put(k, ready)
	r.schedule.set(k.Name, k.deadline())
}
