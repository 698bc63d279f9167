package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
)

func storeCommand() *cobra.Command {
	return group("store", "Look at the store, and upgrade its format", storeStatusCommand(), storeUpgradeCommand())
}

// A storeStatus is where a store stands.
type storeStatus struct {
	offline.Summary
	Kind         string         `json:"kind"`
	NewestFormat int            `json:"newest_format"`
	Servers      []store.Server `json:"servers"`
	// Leftovers are the files in the data directory that hold keys beside the store.
	Leftovers []string `json:"leftovers,omitempty"`
}

func storeStatusCommand() *cobra.Command {
	cmd := command("status", "Show the store's format, and how its servers stand", "  signet store status --config /etc/signet/signet.yaml")
	cmd.Long = `Show the store's format, and each server that uses it. It reads the store itself,
so it takes the server's settings and needs its root key. It changes nothing.`
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		db, err := backend.OpenToRead(ctx, v.config)
		if err != nil {
			return err
		}
		defer db.Close()
		status := storeStatus{Kind: backend.Kind(v.config), NewestFormat: store.Format}
		if status.Summary, err = offline.Describe(ctx, db, v.root); err != nil {
			return err
		}
		if status.Servers, err = db.Servers(ctx); err != nil {
			return err
		}
		status.Servers = append([]store.Server{}, status.Servers...)
		lost, _ := v.config.DataDir.Lost() // There need be no data directory here.
		status.Leftovers = slices.Sorted(maps.Keys(lost))
		if exists(v.config.DataDir.DatabaseCopy()) {
			status.Leftovers = append(status.Leftovers, v.config.DataDir.DatabaseCopy())
		}
		return v.result(status, status.text())
	})
}

func (s storeStatus) text() []byte {
	next := "the newest"
	switch {
	case s.Format == s.NewestFormat:
	case s.Kind == "SQLite":
		next = fmt.Sprintf("a server of this release upgrades it to %d when it starts", s.NewestFormat)
	default:
		next = fmt.Sprintf("once every replica has this release, `signet store upgrade` raises it to %d; until then they are not listed", s.NewestFormat)
	}
	text := fmt.Appendf(nil, "store: %s (%s)\nformat: %d (%s)\ncontents: %d keys, %d versions, %d audit events\n", s.ID, s.Kind, s.Format, next, s.Keys, s.Versions, s.Events)
	for _, server := range s.Servers {
		text = fmt.Appendf(text, "server %s: %s\n", printable(server.Name), printable(describeServer(server, s.Events+1)))
	}
	for _, file := range s.Leftovers {
		text = fmt.Appendf(text, "keys are also in: %s\n", file)
	}
	return text
}

func storeUpgradeCommand() *cobra.Command {
	cmd := command("upgrade", "Raise the store to this release's format", "  signet store upgrade --config /etc/signet/signet.yaml")
	cmd.Long = `Raise a PostgreSQL store to this release's format, once every replica has this
release. It is one transaction, is safe to run again, and needs no restart.

Earlier releases cannot open the store afterwards, so take a backup first.
A server upgrades an SQLite store by itself, when it starts.`
	force := cmd.Flags().Bool("force", false, "even if a replica of an earlier release seems to be connected")
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		return v.withStore(ctx, backend.OpenExisting, "upgraded", func(db store.Store) (offline.Summary, error) {
			s, err := offline.Describe(ctx, db, v.root)
			switch {
			case err != nil:
			case s.Format == store.Format:
			case v.config.Store == "":
				return v.upgradeSQLite(ctx)
			case !*force:
				err = refuseOlderServers(ctx, db)
			}
			if err != nil {
				return s, err
			}
			return offline.Upgrade(ctx, v.offlineOptions(db, v.root))
		})
	})
}

func (v *directRun) upgradeSQLite(ctx context.Context) (s offline.Summary, err error) {
	db, err := backend.OpenOrCreate(ctx, v.config) // This keeps a server out.
	if err != nil {
		return s, err
	}
	if err = backend.KeepCopy(ctx, v.config, db); err == nil {
		note("A copy of the store as it was is in %s.", v.config.DataDir.DatabaseCopy())
		s, err = offline.Upgrade(ctx, v.offlineOptions(db, v.root))
	}
	return s, errors.Join(err, db.Close())
}

func refuseOlderServers(ctx context.Context, db store.Store) error {
	servers, err := db.Servers(ctx)
	var older []string
	for _, server := range servers {
		if server.Older {
			older = append(older, server.Name)
		}
	}
	if len(older) > 0 {
		return fmt.Errorf("an earlier release is still connected from %s, and could not follow the store afterwards, so nothing was changed; "+
			"upgrade that replica first, or pass --force if it is only a pooler's idle connection", fault.List(older))
	}
	return err
}
