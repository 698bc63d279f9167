package offline

import (
	"context"
	"slices"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// Reseal puts every record under a new data key, and that under another root key. The
// audit chain gets a new key too. With leaked, it also revokes all the material that is
// in the store itself.
func Reseal(ctx context.Context, o Options, to seal.RootKey, leaked bool) (Summary, error) {
	return update(ctx, o, func(c *change) error {
		if err := c.open(o.RootKey); err != nil {
			return err
		}
		if err := c.reseal(to, leaked); err != nil || !leaked {
			return err
		}
		c.Leaks = append(c.Leaks, c.Now().UTC())
		return c.revokeEveryKey()
	})
}

func (c *change) reseal(to seal.RootKey, leaked bool) error {
	counts, err := c.lockCounts()
	if err != nil {
		return err
	}
	rows := map[string][]store.Record{}
	err = c.EachContent(c.Tx, func(table string, row store.Record) error {
		rows[table] = append(rows[table], row)
		return nil
	})
	if err != nil {
		return err
	}
	if c.Box, c.Row.Envelope, err = seal.New(c.ctx, to); err != nil {
		return err
	}
	for name, table := range c.Format.Layout().Tables {
		for _, row := range rows[name] {
			if err := c.Tx.Put(table, c.Seal(row, row.Sealed)); err != nil {
				return err
			}
		}
	}
	if err := c.Usage().Put(c.Tx, counts); err != nil {
		return err
	}
	c.Audit = c.Audit.Rekey()
	event := audit.Event{Action: audit.RotateRootKey}
	if leaked {
		event.Detail = audit.RevokeKeys
	}
	return c.record(event)
}

// revokeEveryKey revokes all the material that was in the store itself.
func (c *change) revokeEveryKey() error {
	var elsewhere []string
	revoked := 0
	for _, name := range c.names() {
		switch k := c.keys[name]; {
		case !slices.ContainsFunc(k.Versions(), (*key.Version).HadPrivate):
		case k.Provider != key.Software:
			elsewhere = append(elsewhere, name)
		default:
			if err := c.apply(name, key.Revoke(key.Target{All: true, PrivateOnly: true})); err != nil {
				return err
			}
			revoked++
		}
	}
	c.note("Every version of %d keys is revoked.", revoked)
	if len(elsewhere) > 0 {
		c.note("Left alone, as another provider holds their material: %s.", fault.List(elsewhere))
	}
	return nil
}
