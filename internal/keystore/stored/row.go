package stored

import (
	"encoding/binary"
	"fmt"

	"github.com/go-json-experiment/json"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/signet-kms/signet/internal/store"
)

// JSON is how records are written and read.
var JSON = json.JoinOptions(jsonv1.FormatDurationAsNano(true), json.RejectUnknownMembers(true))

// headPurpose is the same in every format, so that any release can tell a newer store
// from a damaged one.
const headPurpose = "signet record 1:"

// place is what a row is bound to. The head has the empty name.
func (s *State) place(row store.Record) []byte {
	purpose := s.Format.Layout().Purpose
	if row.Name == "" {
		purpose = headPurpose
	}
	b := binary.BigEndian.AppendUint64([]byte(purpose), uint64(row.Seq))
	return append(binary.BigEndian.AppendUint32(b, row.Number), row.Name...)
}

// Seal returns a row with this content.
func (s *State) Seal(row store.Record, content []byte) store.Record {
	row.Sealed = s.Box.Seal(content, s.place(row))
	return row
}

// Unseal returns the content of a row.
func (s *State) Unseal(row store.Record) ([]byte, error) {
	content, err := s.Box.Unseal(row.Sealed, s.place(row))
	if err != nil {
		return nil, Damaged("%s was edited or moved", describe(row))
	}
	return content, nil
}

// Decode reads the record in a row.
func (s *State) Decode(row store.Record, record any, options ...json.Options) error {
	content, err := s.Unseal(row)
	if err == nil && json.Unmarshal(content, record, JSON, json.JoinOptions(options...)) != nil {
		// The parser's own error could quote a key.
		return fmt.Errorf("%s was written by a newer Signet", describe(row))
	}
	return err
}

// Put writes a record as a row.
func (s *State) Put(tx store.Writer, table store.Table, row store.Record, record any) error {
	content, err := json.Marshal(record, JSON)
	if err != nil {
		return err
	}
	return tx.Put(table, s.Seal(row, content))
}

// HeadRow returns the head as a row like the others.
func (s *State) HeadRow() store.Record { return store.Record{Seq: s.Row.Seq, Sealed: s.Row.Sealed} }

// PutHead writes a record as the head.
func (s *State) PutHead(tx store.Writer, record any) error {
	content, err := json.Marshal(record, JSON)
	if err != nil {
		return err
	}
	s.Row.Sealed = s.Seal(s.HeadRow(), content).Sealed
	return tx.SetHead(s.Row)
}

// EachContent visits every row of keys and versions, with its content in place of Sealed.
func (s *State) EachContent(tx store.Reader, visit func(table string, row store.Record) error) error {
	for name, table := range s.Format.Layout().Tables {
		err := tx.Records(table, 0, func(row store.Record) (err error) {
			if row.Sealed, err = s.Unseal(row); err != nil {
				return err
			}
			return visit(name, row)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func describe(row store.Record) string {
	switch {
	case row.Name == "":
		return "the head row"
	case row.Number == 0:
		return fmt.Sprintf("the row of key %q", row.Name)
	}
	return fmt.Sprintf("the row of key %q, version %d", row.Name, row.Number)
}
