package offline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
)

// Upgrade raises a store to the present format, unless it is there. Every key keeps its
// etag, and servers of this release follow without a restart.
func Upgrade(ctx context.Context, o Options) (Summary, error) {
	// Its last step keeps servers from reading until it commits, so it must not wait for ever.
	ctx, cancel := store.WithPatience(ctx, 10*time.Second)
	defer cancel()
	s, err := update(ctx, o, func(c *change) error {
		if err := c.open(o.RootKey); err != nil {
			return err
		}
		if c.Format == stored.Current {
			c.note("The store has format %d already.", store.Format)
			return nil
		}
		return c.upgrade()
	})
	if errors.Is(err, store.ErrSilent) && !errors.Is(err, store.ErrUncertain) {
		err = fmt.Errorf("%w, so nothing was changed; run this again when no backup, pg_dump or other long transaction is using the store", err)
	}
	return s, err
}

func (c *change) upgrade() error {
	counts, err := c.lockCounts()
	if err != nil {
		return err
	}
	durable, err := c.Format.Durable(c.Tx)
	if err != nil {
		return err
	}
	if err := c.Tx.AddCurrentTables(); err != nil {
		return err
	}
	if err := c.Tx.SetDurable(durable); err != nil {
		return err
	}
	if err := c.fill(counts); err != nil {
		return err
	}
	if err := c.record(audit.Event{Action: "upgrade-store", Detail: fmt.Sprint("format ", store.Format)}); err != nil {
		return err
	}
	return c.Tx.Drop(legacy.Table)
}
