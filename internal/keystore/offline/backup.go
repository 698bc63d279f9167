package offline

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"slices"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// Backup writes one consistent state of the store to w. It is sealed under protect, or if
// that is nil, under the root key that opened the store. It refuses a store whose keys
// would not open.
func Backup(ctx context.Context, db store.Store, root seal.RootKey, w io.Writer, protect seal.RootKey) (Summary, error) {
	return view(ctx, db, root, func(tx store.Reader, s *snapshot) error {
		if protect == nil {
			protect = s.DataKey()
		}
		return seal.Encrypt(ctx, w, protect, func(w io.Writer) error { return s.WriteBackup(tx, w) })
	})
}

// ErrNotEmpty reports a store that a restore would overwrite.
var ErrNotEmpty = errors.New("the store is not empty, and a restore never overwrites")

// Restore fills an empty store from the content of a backup of any format. It restores
// all of it or none.
func Restore(ctx context.Context, o Options, content io.Reader) (Summary, error) {
	var reprieved []string
	sum, err := update(ctx, o, func(c *change) (err error) {
		if err := c.requireEmpty(); err != nil {
			return err
		}
		backup, err := stored.ReadBackup(ctx, c.Tx, content, o.RootKey, legacy.FormatOf)
		if err != nil {
			return err
		}
		if c.keys, err = backup.State.ReadAll(backup); err != nil {
			return err
		}
		c.State = backup.State
		c.Restored = rand.Text()
		if err := c.fill(backup.Counts); err != nil {
			return err
		}
		if err := c.record(audit.Event{Action: "restore-backup"}); err != nil {
			return err
		}
		reprieved, err = c.cancelDestructions()
		return err
	})
	sum.NotDestroyed = reprieved
	return sum, err
}

// requireEmpty takes a store that a server has started, as long as nothing was done with it.
func (c *change) requireEmpty() error {
	row, err := c.Tx.Head()
	if err != nil {
		return err
	}
	for _, table := range legacy.FormatOf(row.Format).Layout().Tables {
		if err := c.Tx.Records(table, 0, func(store.Record) error { return ErrNotEmpty }); err != nil {
			return err
		}
	}
	if err := c.Tx.Events(store.EventQuery{Limit: 1}, func(store.Event) error { return ErrNotEmpty }); err != nil {
		return err
	}
	return legacy.Discard(c.Tx, row)
}

// fill writes the change's keys, and their counts, into empty tables of the present format.
func (c *change) fill(counts map[uint32][]byte) error {
	c.Format, c.Row.Format = stored.Current, store.Format
	if err := c.Usage().Put(c.Tx, counts); err != nil {
		return err
	}
	return c.Fill(c.keys)
}

// cancelDestructions calls off each destruction, whose time may have come: that would
// take the very version that the backup was restored for.
func (c *change) cancelDestructions() (names []string, err error) {
	for _, name := range c.names() {
		if !slices.ContainsFunc(c.keys[name].Versions(), func(v *key.Version) bool { return v.State == key.DestroyScheduled }) {
			continue
		}
		if err := c.apply(name, key.Restore(key.Target{All: true})); err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return names, nil
}
