package keystore

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// A backup is a sealed stream of JSON entries: the head, every record, and
// every audit event.
type backupEntry struct {
	Head   *backupHead   `json:"head,omitzero"`
	Record *backupRecord `json:"record,omitzero"`
	Event  *backupEvent  `json:"event,omitzero"`

	LostHead *lostHead `json:"lost_head,omitzero"`
	LostKey  *lostKey  `json:"lost_key,omitzero"`
}

type backupHead struct {
	Seq     int64      `json:"seq"`
	Content headRecord `json:"content"`
}

type backupRecord struct {
	Name    string `json:"name"`
	Version uint32 `json:"version"`
	Seq     int64  `json:"seq"`
	Content []byte `json:"content"`
}

type backupEvent struct {
	Number int64  `json:"number"`
	Name   string `json:"name"`
	Body   []byte `json:"body"`
	MAC    []byte `json:"mac"`
}

// Backup writes one consistent state of the store to w, sealed under protect.
// It refuses a store whose keys would not open.
func Backup(ctx context.Context, db store.Store, root seal.RootKey, w io.Writer, protect seal.RootKey) (s Summary, err error) {
	err = db.View(ctx, func(tx store.Reader) error {
		r, err := loadWithin(ctx, tx, root)
		if err != nil {
			return err
		}
		s = r.summary()
		return seal.Encrypt(ctx, w, protect, func(w io.Writer) error { return r.dump(tx, jsontext.NewEncoder(w)) })
	})
	return s, err
}

func (r *replica) dump(tx store.Reader, out *jsontext.Encoder) error {
	if err := json.MarshalEncode(out, backupEntry{Head: &backupHead{r.state.row.Seq, r.state.head}}); err != nil {
		return err
	}
	err := r.plainRecords(tx, func(row store.Record) error {
		return json.MarshalEncode(out, backupEntry{Record: &backupRecord{row.Name, row.Version, row.Seq, row.Sealed}})
	})
	if err != nil {
		return err
	}
	return tx.Events(store.EventQuery{}, func(row store.Event) error {
		return json.MarshalEncode(out, backupEntry{Event: (*backupEvent)(&row)})
	})
}

// ErrNotEmpty reports a store that a restore would overwrite.
var ErrNotEmpty = errors.New("the store is not empty, and a restore never overwrites")

// RestoreBackup fills an empty store from the content of a backup, sealed under
// root. It restores all of it or none.
func RestoreBackup(ctx context.Context, db store.Store, root seal.RootKey, content io.Reader) (s Summary, err error) {
	err = db.Update(ctx, func(tx store.Writer) error {
		if err := tx.Records(0, func(store.Record) error { return ErrNotEmpty }); err != nil {
			return err
		}
		if err := tx.Events(store.EventQuery{}, func(store.Event) error { return ErrNotEmpty }); err != nil {
			return err
		}
		var restored state
		if restored.box, restored.row.Envelope, err = seal.New(ctx, root); err != nil {
			return err
		}
		if err := restored.fill(tx, content); err != nil {
			return err
		}
		if err := restored.putStoreEvent(tx, time.Now(), "restore-backup", false); err != nil {
			return err
		}
		s, err = cancelDestructions(ctx, tx, root)
		return err
	})
	return s, err
}

// cancelDestructions opens a restored store, and so checks every key. It then calls off each
// destruction, whose time may have come: that would take the very version that
// the backup was restored for.
func cancelDestructions(ctx context.Context, tx store.Writer, root seal.RootKey) (Summary, error) {
	r, err := openWithin(ctx, tx, offline(root))
	if err != nil {
		return Summary{}, err
	}
	var names []string
	for k := range r.cache.existing {
		if slices.ContainsFunc(k.Versions(), func(v *key.Version) bool { return v.State == key.DestroyScheduled }) {
			names = append(names, k.Name)
		}
	}
	for _, name := range names {
		if _, err := r.Apply(ctx, Request{Key: name, Principal: audit.Operator}, key.Restore(key.Target{All: true})); err != nil {
			return Summary{}, err
		}
	}
	s := r.summary()
	s.NotDestroyed = names
	return s, nil
}

func (s *state) fill(tx store.Writer, content io.Reader) error {
	return eachEntry(content, func(entry backupEntry) error {
		switch record := entry.Record; {
		case entry.Head != nil:
			s.row.Seq, s.head = entry.Head.Seq, entry.Head.Content
			return nil
		case record != nil:
			return s.putPlain(tx, store.Record{Name: record.Name, Version: record.Version, Seq: record.Seq, Sealed: record.Content})
		case entry.Event != nil:
			return tx.Append(store.Event(*entry.Event))
		}
		return errors.New("this is not a backup, but the keys that a server saved; `signet recover` reads it")
	})
}

func eachEntry(content io.Reader, visit func(backupEntry) error) error {
	for in := jsontext.NewDecoder(content); ; {
		var entry backupEntry
		switch err := json.UnmarshalDecode(in, &entry, recordOptions); {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, seal.ErrBadStream):
			return seal.ErrBadStream
		case err != nil:
			// The parser's own error could quote a key.
			return errors.New("the backup cannot be read; it may be from a newer Signet")
		}
		if err := visit(entry); err != nil {
			return err
		}
	}
}
