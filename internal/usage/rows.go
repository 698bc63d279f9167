package usage

import (
	"crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// This file is the stored format: for each part, a sealed JSON array of entries.

// A Place is where a format keeps the rows, and the key that seals them. A record's
// Number is its part, and its Seq a random stamp.
type Place struct {
	Table      store.Table
	Name       string
	FirstStamp int64 // the lowest of 2⁶² stamps, none of which is 0
	DataKey    seal.Box
}

// A row is one part as the store holds it.
type row struct {
	stamp   int64   // new with each write; 0 if there is no such row
	entries []entry // sorted by ID
}

type entry struct {
	ID
	Totals
	// Reserved is what running processes have charged ahead, and what those that crashed had.
	Reserved uint64         `json:"reserved,omitzero"`
	Unknown  jsontext.Value `json:",embed"`
}

// Rows are written far more often than one key with random nonces allows, so each
// write has a key of its own.
func (p Place) boxOf(at store.Record) (seal.Box, error) {
	purpose := binary.BigEndian.AppendUint64([]byte("signet usage 1:"), uint64(at.Seq))
	return p.DataKey.Derive(string(binary.BigEndian.AppendUint32(purpose, at.Number)))
}

// seal returns the record of a part with the given content.
func (p Place) seal(part uint32, content []byte) (store.Record, error) {
	var random [8]byte
	rand.Read(random[:])
	record := store.Record{Name: p.Name, Number: part, Seq: p.FirstStamp + int64(binary.BigEndian.Uint64(random[:])>>2)}
	box, err := p.boxOf(record)
	if err == nil {
		record.Sealed = box.Seal(content, nil)
	}
	return record, err
}

func (p Place) unseal(record store.Record) ([]byte, error) {
	box, err := p.boxOf(record)
	if err != nil {
		return nil, err
	}
	return box.Unseal(record.Sealed, nil)
}

// Contents returns the content of each part that can be read. A server reports the
// others. They must not stand in the way of a backup.
func (p Place) Contents(tx store.Reader) (map[uint32][]byte, error) {
	contents := map[uint32][]byte{}
	err := tx.Records(p.Table, p.FirstStamp-1, func(record store.Record) error {
		if record.Name != p.Name {
			return nil
		}
		if content, err := p.unseal(record); err == nil {
			contents[record.Number] = content
		}
		return nil
	})
	return contents, err
}

// Put writes the contents of parts.
func (p Place) Put(tx store.Writer, contents map[uint32][]byte) error {
	for part, content := range contents {
		record, err := p.seal(part, content)
		if err == nil {
			err = tx.Put(p.Table, record)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Raise makes the counts of some versions at least these.
func (p Place) Raise(tx store.Writer, least map[ID]Totals) error {
	if err := tx.LockUsage(); err != nil {
		return err
	}
	contents, err := p.Contents(tx)
	if err != nil {
		return err
	}
	rows := map[uint32]*row{}
	for id, t := range least {
		part := partOf(id.Key)
		if rows[part] == nil {
			rows[part] = new(row)
			_ = json.Unmarshal(contents[part], &rows[part].entries) // A row that is missing or damaged is empty.
		}
		e := rows[part].ownEntry(id)
		e.Totals = Totals{max(e.Writes, t.Writes), max(e.Reads, t.Reads), max(e.Refused, t.Refused), max(e.Last, t.Last)}
	}
	for part, r := range rows {
		if err := r.write(tx, p, part); err != nil {
			return err
		}
	}
	return nil
}

// ownEntry returns the entry of a version, which it adds if need be.
func (r *row) ownEntry(id ID) *entry {
	i, found := r.search(id)
	if !found {
		r.entries = slices.Insert(r.entries, i, entry{ID: id})
	}
	return &r.entries[i]
}

// readRow takes a row that cannot be read as empty, since no key depends on it.
func (l *Ledger) readRow(tx store.Reader, place Place, part uint32) (row, error) {
	record, err := tx.Record(place.Table, place.Name, part)
	if err != nil || record.Seq == 0 {
		return row{}, err
	}
	r := row{stamp: record.Seq}
	if content, err := place.unseal(record); err != nil || json.Unmarshal(content, &r.entries) != nil {
		l.Log.Warn("a row of usage counts is damaged, and its keys count from zero again; rotate any dir or GCMKW key whose counts were lost", "row", part)
		r.entries = nil
	}
	return r, nil
}

func (r *row) write(tx store.Writer, place Place, part uint32) error {
	content, err := json.Marshal(r.entries)
	if err != nil {
		return err
	}
	record, err := place.seal(part, content)
	if err != nil {
		return err
	}
	r.stamp = record.Seq
	return tx.Put(place.Table, record)
}
