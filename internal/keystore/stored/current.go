package stored

import (
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/usage"
)

// Current is the present format: a table for each kind of thing, and a row for each thing.
var Current Format = current{}

type current struct{}

var layout = Layout{
	Number: store.Format, Purpose: "signet record 3:",
	Tables: map[string]store.Table{"keys": store.Keys, "versions": store.Versions},
	Usage:  usage.Place{Table: store.Usage, FirstStamp: 1},
}

// A headRecord repeats the format number, since the one in the schema is not sealed.
type headRecord struct {
	Format int `json:"format"`
	Head
}

func (current) Layout() *Layout                             { return &layout }
func (current) Weight(k *key.Key) int64                     { return k.Seq }
func (current) Durable(tx store.Reader) (int64, error)      { return tx.Durable() }
func (current) MarkDurable(tx store.Writer, s *State) error { return tx.SetDurable(s.Row.Seq) }

func (current) ReadHead(_ store.Reader, s *State) error {
	var record headRecord
	if err := s.Decode(s.HeadRow(), &record); err != nil {
		return err
	}
	if s.Head = record.Head; record.Format != layout.Number {
		return Damaged("its format number was edited")
	}
	return nil
}

func (current) PutHead(tx store.Writer, s *State) error {
	return s.PutHead(tx, headRecord{layout.Number, s.Head})
}

func (current) ReadParts(tx store.Reader, s *State, after int64, _ func(string) *key.Key) (Changes, error) {
	changes := Changes{}
	for _, table := range []store.Table{store.Keys, store.Versions} {
		if err := s.Records(tx, table, after, func(row store.Record) error { return changes.Add(s, row) }); err != nil {
			return nil, err
		}
	}
	return changes, nil
}

func (current) PutKey(tx store.Writer, s *State, k *key.Key, versions []*key.Version) error {
	if k.Deleted {
		if err := tx.DeleteNumbered(store.Versions, k.Name); err != nil {
			return err
		}
	}
	for _, v := range versions {
		if err := s.Put(tx, store.Versions, store.Record{Name: k.Name, Number: v.Number, Seq: v.Seq}, Version(v.VersionRecord)); err != nil {
			return err
		}
	}
	return s.Put(tx, store.Keys, store.Record{Name: k.Name, Seq: k.Seq}, KeyOf(k.Record))
}
