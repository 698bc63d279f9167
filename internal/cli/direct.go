package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// A directRun is one run of a command that works on the store itself.
type directRun struct {
	output
	config *config.Config
	root   seal.RootKey
	args   []string
	opened providers
}

// providers opens them on first need, so that a backup needs no HSM that does
// not hold the root key.
func (v *directRun) providers(ctx context.Context) (_ providers, err error) {
	if v.opened == nil {
		v.opened, err = openProviders(ctx, v.config)
	}
	return v.opened, err
}

func (v *directRun) rootKey(ctx context.Context, k config.RootKey) (seal.RootKey, error) {
	if k.Provider != "" {
		if _, err := v.providers(ctx); err != nil {
			return nil, err
		}
	}
	return backend.RootKey(k, v.opened)
}

// direct makes cmd take the server's settings, and its root key.
func direct(cmd *cobra.Command, run func(context.Context, *directRun) error) *cobra.Command {
	settings, v := settingFlags(cmd), new(directRun)
	cmd.Flags().BoolVar(&v.json, "json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if v.config, err = settings.load(); err != nil {
			return err
		}
		defer func() { v.opened.close() }()
		if v.root, err = v.rootKey(cmd.Context(), v.config.RootKey); err != nil {
			return err
		}
		v.args = args
		return run(cmd.Context(), v)
	}
	return cmd
}

// withStore opens the store for one piece of work, and reports what was done.
func (v *directRun) withStore(ctx context.Context, open func(context.Context, *config.Config) (store.Store, error), done string,
	work func(store.Store) (offline.Summary, error),
) error {
	db, err := open(ctx, v.config)
	if err != nil {
		return err
	}
	s, err := work(db)
	for _, text := range s.Notes {
		note("%s", text)
	}
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	return v.result(s, fmt.Appendf(nil, "%s: %d keys, %d versions, %d audit events (%s)\n", done, s.Keys, s.Versions, s.Events, backend.Kind(v.config)))
}

func (v *directRun) software() provider.Provider {
	return software.Provider{PureGo: !v.config.Libcrypto}
}

// offlineOptions returns what a command needs to change keys by the server's rules.
func (v *directRun) offlineOptions(db store.Store, root seal.RootKey) offline.Options {
	c := v.config
	return offline.Options{
		Store: db, RootKey: root, Software: v.software(), Now: time.Now,
		PublishAhead: c.SignsAfter() + keystore.SpreadsWithin, SignsOnFor: c.MaxStale,
	}
}

// finish follows work that the running servers must take in. It names those that have not,
// while it makes the replacements. After a leak, it is a failure if one may still use a key.
func (v *directRun) finish(ctx context.Context, db store.Store, root seal.RootKey, s offline.Summary, leaked bool) (offline.Summary, error) {
	if kept := v.config.DataDir.DatabaseCopy(); exists(kept) {
		warn(kept + " is a copy of the store from before its upgrade, which the root key of that day still opens. Delete it once you need no way back.")
	}
	var asking errgroup.Group
	asking.Go(func() error {
		using, err := awaitServers(ctx, db, s)
		if using > 0 && leaked {
			err = fmt.Errorf("the keys are revoked in the store, so do not run this again, but %d servers may still be using them: stop those now", using)
		}
		return err
	})
	replaced, err := v.replaceRevoked(ctx, db, root, s)
	if err = errors.Join(err, asking.Wait()); err != nil || s.Unreplaced == 0 {
		return replaced, err
	}
	return replaced, awaitReplacements(ctx, db, replaced)
}

// replaceRevoked makes the primary versions that some work has left owing. If it
// fails or is interrupted, a server makes the rest.
func (v *directRun) replaceRevoked(ctx context.Context, db store.Store, root seal.RootKey, s offline.Summary) (offline.Summary, error) {
	if s.Unreplaced == 0 {
		return s, nil
	}
	note("The revocations are in force. Making new primary versions for %d keys; if you interrupt that, a server finishes it.", s.Unreplaced)
	c := v.config
	keys, err := keystore.Open(ctx, keystore.Options{
		Store: db, RootKey: root, MustExist: true, Providers: map[string]provider.Provider{key.Software: v.software()},
		Limits: c.Limits.ForKeys(), MaxAge: c.JWKSMaxAge, PublishAhead: c.SignsAfter(), MaxStale: c.MaxStale, Log: slog.New(slog.DiscardHandler),
	})
	if err == nil {
		err = keys.ReplaceAll(ctx, audit.Operator)
	}
	if err != nil {
		return s, fmt.Errorf("the keys are revoked, so do not run this again, but a server must make their new versions: %s", fault.Explain(err))
	}
	s.Versions, s.Events = 0, keys.EventCount()
	for k := range keys.All {
		s.Versions += len(k.Versions())
	}
	return s, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
