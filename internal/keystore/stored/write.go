package stored

import (
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
)

// A Writer adds writes to a store's history, in one transaction. Its State is that of
// the last one.
type Writer struct {
	State
	Tx store.Writer
}

// Record makes a write that is only an event.
func (w *Writer) Record(event audit.Event) (err error) {
	w.Row.Seq++
	w.Audit, err = w.Audit.Append(w.Tx, event)
	return err
}

// Edit makes the write of an edit. By says who asked for it, and is completed as its event.
func (w *Writer) Edit(e *key.Edit, by audit.Event) (err error) {
	e.Stamp(w.Row.Seq + 1)
	if err := w.Format.PutKey(w.Tx, &w.State, e.Key, e.Touched); err != nil {
		return err
	}
	w.Sum += w.weight(e.Key) - w.weight(e.Old)
	event := by
	event.Time, event.Action, event.Detail, event.Key, event.Versions = e.Updated, e.Action, e.Detail, e.Name, Audited(e.Touched)
	event.Changes = convert(e.PolicyChanges(), func(change key.FieldChange) audit.Change { return audit.Change(change) })
	if event.RequestID != "" {
		if event.Result, err = EncodeResult(e.Result()); err != nil {
			return err
		}
	}
	return w.Record(event)
}

// Fill writes keys into empty tables. They keep their sequence numbers, and so their etags.
func (w *Writer) Fill(keys map[string]*key.Key) error {
	w.Sum = 0
	for _, k := range keys {
		if err := w.Format.PutKey(w.Tx, &w.State, k, k.Versions()); err != nil {
			return err
		}
		w.Sum += w.weight(k)
	}
	return nil
}

// Finish writes the head. Until then, the transaction must not commit.
func (w *Writer) Finish() error { return w.Format.PutHead(w.Tx, &w.State) }

// Audited returns versions as an event names them.
func Audited(versions []*key.Version) []audit.Version {
	return convert(versions, func(v *key.Version) audit.Version {
		return audit.Version{Number: v.Number, State: string(v.State), Revoked: v.WasRevoked()}
	})
}
