package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
)

func storeCommand() *cobra.Command {
	return group("store", "Look at the store, and upgrade its format", storeUpgradeCommand())
}

func storeUpgradeCommand() *cobra.Command {
	cmd := command("upgrade", "Raise the store to this release's format", "  signet store upgrade --config /etc/signet/signet.yaml")
	cmd.Long = `Raise a PostgreSQL store to this release's format, once every replica has this
release. It is one transaction, is safe to run again, and needs no restart.

Earlier releases cannot open the store afterwards, so take a backup first.
A server upgrades an SQLite store by itself, when it starts.`
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		return v.withStore(ctx, backend.OpenExclusive, "upgraded", func(db store.Store) (offline.Summary, error) {
			s, err := offline.Describe(ctx, db, v.root)
			if err != nil {
				return s, err
			}
			if s.Format < store.Format && v.config.Store == "" {
				if err := backend.KeepCopy(ctx, v.config, db); err != nil {
					return s, err
				}
				note("A copy of the store as it was is in %s.", v.config.DataDir.DatabaseCopy())
			}
			return offline.Upgrade(ctx, v.offlineOptions(db, v.root))
		})
	})
}
