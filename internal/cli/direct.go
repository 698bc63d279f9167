package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/keystore"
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
	work func(store.Store) (keystore.Summary, error),
) error {
	db, err := open(ctx, v.config)
	if err != nil {
		return err
	}
	s, err := work(db)
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	for _, text := range s.Notes {
		note("%s", text)
	}
	return v.result(s, fmt.Appendf(nil, "%s: %d keys, %d versions, %d audit events (%s)\n", done, s.Keys, s.Versions, s.Events, backend.Kind(v.config)))
}

// keystoreOptions returns what a command needs to change keys by the server's
// rules. It has no provider but the one whose material is in the store.
func (v *directRun) keystoreOptions(db store.Store, root seal.RootKey) keystore.Options {
	c := v.config
	return keystore.Options{
		Store: db, RootKey: root, Providers: map[string]provider.Provider{"software": software.Provider{PureGo: !c.Libcrypto}},
		Limits: c.Limits.ForKeys(), MaxAge: c.JWKSMaxAge, PublishAhead: c.SignsAfter(), MaxStale: c.MaxStale, DestroyWait: c.DestroyWait,
		Log: slog.New(slog.DiscardHandler), Now: time.Now,
	}
}
