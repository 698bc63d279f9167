package stored

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
)

// This file reads rows and checks them. It takes nothing about the schema on
// trust: not that a row is unique, nor that a query keeps to its condition.

// Changes are rows, by key.
type Changes map[string]*key.Parts

// Records visits the rows of a table that were written after a sequence number.
func (s *State) Records(tx store.Reader, table store.Table, after int64, visit func(store.Record) error) error {
	return tx.Records(table, after, func(row store.Record) error {
		if row.Seq <= after || row.Seq > s.Row.Seq || row.Name == "" {
			return Damaged("%s is out of step", describe(row))
		}
		return visit(row)
	})
}

// Of returns the parts of the named key.
func (c Changes) Of(name string) *key.Parts {
	if c[name] == nil {
		c[name] = &key.Parts{Name: name}
	}
	return c[name]
}

// Add takes in the row of a key or of a version.
func (c Changes) Add(s *State, row store.Record, options ...json.Options) error {
	parts := c.Of(row.Name)
	if row.Number != 0 {
		v := &key.Version{Number: row.Number, Seq: row.Seq}
		parts.Versions = append(parts.Versions, v)
		return s.Decode(row, (*Version)(&v.VersionRecord), options...)
	}
	if parts.Seq != 0 {
		return Repeated(row)
	}
	var record Key
	err := s.Decode(row, &record, options...)
	parts.Seq, parts.Record = row.Seq, record.Record()
	return err
}

// Repeated refuses a row that has a twin.
func Repeated(row store.Record) error { return Damaged("%s is there more than once", describe(row)) }

// ReadAll returns every key, deleted ones included.
func (s *State) ReadAll(tx store.Reader) (map[string]*key.Key, error) {
	return s.ReadSince(tx, new(State), func(string) *key.Key { return nil })
}

// ReadSince returns the keys that have changed since an earlier state of the same
// format. Old returns a key as it was in that state, or nil.
func (s *State) ReadSince(tx store.Reader, from *State, old func(name string) *key.Key) (map[string]*key.Key, error) {
	changes, err := s.Format.ReadParts(tx, s, from.Row.Seq, old)
	if err != nil {
		return nil, err
	}
	keys, sum := make(map[string]*key.Key, len(changes)), from.Sum
	for name, parts := range changes {
		k, err := assemble(parts, old(name))
		if err != nil {
			return nil, err
		}
		keys[k.Name] = k
		sum += s.weight(k) - s.weight(old(name))
		delete(changes, name) // A large store must not be in memory twice.
	}
	if sum != s.Sum {
		return nil, Damaged("a key was removed, or replaced by an older copy")
	}
	return keys, nil
}

// weight is what k, which may be nil, adds to the head's sum.
func (s *State) weight(k *key.Key) int64 {
	if k == nil {
		return 0
	}
	return s.Format.Weight(k)
}

// assemble returns the key that parts make of old, which may be nil.
func assemble(parts *key.Parts, old *key.Key) (*key.Key, error) {
	if parts.Seq == 0 {
		return nil, Damaged("the row of key %q is missing, or was replaced by an older copy", parts.Name)
	}
	slices.SortFunc(parts.Versions, func(a, b *key.Version) int { return cmp.Compare(a.Number, b.Number) })
	for i, v := range parts.Versions {
		switch {
		case v.Number > parts.Record.Count || v.Seq > parts.Seq || v.Seq < parts.Record.Born:
			return nil, Damaged("version %d does not belong to key %q as it stands", v.Number, parts.Name)
		case i > 0 && v.Number == parts.Versions[i-1].Number:
			return nil, Repeated(store.Record{Name: parts.Name, Number: v.Number})
		}
	}
	k, err := key.Assemble(*parts, old)
	switch {
	case errors.Is(err, key.ErrIncomplete):
		return nil, Damaged("key %q: %v", parts.Name, err)
	case err != nil:
		return nil, fmt.Errorf("key %q was written by a newer Signet: %w", parts.Name, err)
	}
	return k, nil
}
