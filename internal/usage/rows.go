package usage

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// This file is the stored format: for each part, a sealed JSON array of entries.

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
func boxOf(dataKey seal.Box, at store.Record) (seal.Box, error) {
	purpose := binary.BigEndian.AppendUint64([]byte("signet usage 1:"), uint64(at.Seq))
	return dataKey.Derive(string(binary.BigEndian.AppendUint32(purpose, at.Version)))
}

// Seal returns the record of a part with the given content.
func Seal(dataKey seal.Box, part uint32, content []byte) (store.Record, error) {
	var random [8]byte
	rand.Read(random[:])
	record := store.Record{Name: store.UsageName, Version: part, Seq: ^int64(binary.BigEndian.Uint64(random[:]) >> 1)}
	box, err := boxOf(dataKey, record)
	if err == nil {
		record.Sealed = box.Seal(content, nil)
	}
	return record, err
}

func unseal(dataKey seal.Box, record store.Record) ([]byte, error) {
	box, err := boxOf(dataKey, record)
	if err != nil {
		return nil, err
	}
	return box.Unseal(record.Sealed, nil)
}

// PlainRecords visits each row that can be read, with its content in place of Sealed.
func PlainRecords(tx store.Reader, dataKey seal.Box, visit func(store.Record) error) error {
	stamps, err := tx.UsageStamps()
	if err != nil {
		return err
	}
	for part := range stamps {
		record, err := tx.UsageRecord(part)
		if err != nil {
			return err
		}
		if record.Sealed, err = unseal(dataKey, record); err != nil {
			continue // A server reports it. It must not stand in the way of a backup.
		}
		if err := visit(record); err != nil {
			return err
		}
	}
	return nil
}

// readRow takes a row that cannot be read as empty, since no key depends on it.
func (l *Ledger) readRow(tx store.Reader, dataKey seal.Box, part uint32) (row, error) {
	record, err := tx.UsageRecord(part)
	if err != nil || record.Seq == 0 {
		return row{}, err
	}
	r := row{stamp: record.Seq}
	if content, err := unseal(dataKey, record); err != nil || json.Unmarshal(content, &r.entries) != nil {
		l.Log.Warn("a row of usage counts is damaged, and its keys count from zero again; rotate any dir or GCMKW key whose counts were lost", "row", part)
		r.entries = nil
	}
	return r, nil
}

func (r *row) write(tx store.Writer, dataKey seal.Box, part uint32) error {
	content, err := json.Marshal(r.entries)
	if err != nil {
		return err
	}
	record, err := Seal(dataKey, part, content)
	if err != nil {
		return err
	}
	r.stamp = record.Seq
	return tx.Put(record)
}

var errResealed = errors.New("the store has a new data key, which this server has not read yet")

// dataKeyIn returns the data key, if it is that of the store as tx sees it. With
// another, every row would look damaged.
func (l *Ledger) dataKeyIn(tx store.Reader) (seal.Box, error) {
	known := l.DataKey()
	head, err := tx.Head()
	if err == nil && !bytes.Equal(head.Envelope, known.Envelope) {
		err = errResealed
	}
	return known.Box, err
}
