package stored

import (
	"context"
	"errors"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// A backup has the head, the content of every row as its store's format has it, and every
// audit event. So a release that can read a store can read its backups too.

type backupHead struct {
	Seq     int64          `json:"seq"`
	Content jsontext.Value `json:"content"`
}

type backupRecord struct {
	Table   string `json:"table,omitzero"`
	Name    string `json:"name"`
	Number  uint32 `json:"version"`
	Seq     int64  `json:"seq"`
	Content []byte `json:"content"`
}

type backupEvent struct {
	Number int64  `json:"number"`
	Name   string `json:"name"`
	Body   []byte `json:"body"`
	MAC    []byte `json:"mac"`
}

// WriteBackup writes the content of a backup.
func (s *State) WriteBackup(tx store.Reader, w io.Writer) error {
	out := jsontext.NewEncoder(w)
	head, err := s.Unseal(s.HeadRow())
	if err != nil {
		return err
	}
	if err := putEntry(out, "head", backupHead{s.Row.Seq, head}); err != nil {
		return err
	}
	counts, err := s.Usage().Contents(tx)
	if err != nil {
		return err
	}
	for part, content := range counts {
		if err := putEntry(out, "record", backupRecord{Name: s.Usage().Name, Number: part, Content: content}); err != nil {
			return err
		}
	}
	err = s.EachContent(tx, func(table string, row store.Record) error {
		return putEntry(out, "record", backupRecord{table, row.Name, row.Number, row.Seq, row.Sealed})
	})
	if err != nil {
		return err
	}
	return tx.Events(store.EventQuery{}, func(row store.Event) error { return putEntry(out, "event", backupEvent(row)) })
}

// A Backup is the store that was backed up, to be read like any other.
type Backup struct {
	store.Reader // for the events
	State        State
	Counts       map[uint32][]byte // the usage, by part
	rows         map[store.Table][]store.Record
}

// ReadBackup appends a backup's events to tx, and keeps the rest in memory. FormatOf
// returns the format with a number, which is 0 if the head has none.
func ReadBackup(ctx context.Context, tx store.Writer, content io.Reader, root seal.RootKey, formatOf func(int) Format) (*Backup, error) {
	b := &Backup{Reader: tx, Counts: map[uint32][]byte{}, rows: map[store.Table][]store.Record{}}
	var err error
	if b.State, err = New(ctx, root, ""); err != nil {
		return nil, err
	}
	err = EachEntry(content, func(entry Entry) error {
		switch entry.Kind {
		case "head":
			return b.takeHead(entry, formatOf)
		case "record":
			return b.takeRecord(entry)
		case "event":
			var event backupEvent
			if err := entry.Decode(&event); err != nil {
				return err
			}
			return tx.Append(store.Event(event))
		}
		return errors.New("this is not a backup; if it is the keys that a server saved, `signet recover` reads it")
	})
	if err != nil {
		return nil, err
	}
	return b, b.State.Format.ReadHead(b, &b.State)
}

func (b *Backup) takeHead(entry Entry, formatOf func(int) Format) error {
	var head backupHead
	var content struct {
		Format int            `json:"format"`
		Rest   jsontext.Value `json:",embed"`
	}
	if entry.Decode(&head) != nil || (Entry{value: head.Content}).Decode(&content) != nil || content.Format > store.Format {
		return ErrUnreadable
	}
	s := &b.State
	s.Format, s.Row.Seq = formatOf(content.Format), head.Seq
	s.Row.Sealed = s.Seal(s.HeadRow(), head.Content).Sealed
	return nil
}

func (b *Backup) takeRecord(entry Entry) error {
	var r backupRecord
	if err := entry.Decode(&r); err != nil {
		return err
	}
	layout := b.State.Format.Layout()
	switch table, known := layout.Tables[r.Table]; {
	case r.Name == layout.Usage.Name:
		b.Counts[r.Number] = r.Content
	case known:
		b.rows[table] = append(b.rows[table], b.State.Seal(store.Record{Name: r.Name, Number: r.Number, Seq: r.Seq}, r.Content))
	default:
		return ErrUnreadable
	}
	return nil
}

// Records implements [store.Reader].
func (b *Backup) Records(table store.Table, after int64, visit func(store.Record) error) error {
	for _, row := range b.rows[table] {
		if row.Seq <= after {
			continue
		}
		if err := visit(row); err != nil {
			return err
		}
	}
	return nil
}

// Record implements [store.Reader].
func (b *Backup) Record(table store.Table, name string, number uint32) (store.Record, error) {
	for _, row := range b.rows[table] {
		if row.Name == name && row.Number == number {
			return row, nil
		}
	}
	return store.Record{}, nil
}
