package stored

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// rootKeyTimeout bounds the wait for a root key that a provider holds.
const rootKeyTimeout = 30 * time.Second

// Open returns the state of a store with this head. If known has the same data key,
// the root key is not needed.
func Open(ctx context.Context, tx store.Reader, row store.Head, format Format, root seal.RootKey, known *State) (s State, err error) {
	if row.Seq == 0 {
		return s, checkEmpty(tx, format)
	}
	s = State{Row: row, Box: known.Box, Format: format}
	if known.Row.Envelope == nil || !bytes.Equal(row.Envelope, known.Row.Envelope) {
		ctx, cancel := context.WithTimeout(ctx, rootKeyTimeout)
		defer cancel()
		if s.Box, err = seal.Open(ctx, root, row.Envelope); err != nil {
			return s, fmt.Errorf("cannot unseal the store: %w", err)
		}
	}
	err = format.ReadHead(tx, &s)
	return s, err
}

// checkEmpty returns [ErrEmpty], or what a store with no head has all the same.
func checkEmpty(tx store.Reader, format Format) error {
	headless := Damaged("it has keys or events but no head row")
	for _, table := range format.Layout().Tables {
		if err := tx.Records(table, 0, func(store.Record) error { return headless }); err != nil {
			return err
		}
	}
	if err := tx.Events(store.EventQuery{Limit: 1}, func(store.Event) error { return headless }); err != nil {
		return err
	}
	return ErrEmpty
}

// MarkDurable tells readers that the write of s is durable, if the store still has it.
// That only spares them a commit of their own, so a failure does not matter.
func (s *State) MarkDurable(ctx context.Context, db store.Store) {
	if _, shared := db.(store.Shared); !shared {
		return
	}
	ctx, cancel := store.WithPatience(ctx, 5*time.Second)
	defer cancel()
	_ = db.UpdateAside(ctx, func(tx store.Writer) error {
		if found, err := s.Audit.EndIsIn(tx); err != nil || !found {
			return err
		}
		return s.Format.MarkDurable(tx, s)
	})
}
