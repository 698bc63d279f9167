// Package backend opens what a configuration names: the store and its root key.
//
// It never lets a store that has gone missing be replaced by an empty one in silence.
package backend

import (
	"context"
	"errors"
	"fmt"

	"github.com/gofrs/flock"

	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/postgres"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/store/sqlite"
	"github.com/signet-kms/signet/server/provider"
)

// OpenOrCreate opens the store for a server, creating it if need be.
func OpenOrCreate(ctx context.Context, c *config.Config) (store.Store, error) {
	if err := c.DataDir.Create(); err != nil {
		return nil, fmt.Errorf("creating the data directory: %w", err)
	}
	return open(ctx, c, sqlite.Open, postgres.Open)
}

// OpenExisting opens a store that exists, and that a server may be using.
func OpenExisting(ctx context.Context, c *config.Config) (store.Store, error) {
	return open(ctx, c, sqlite.OpenExisting, postgres.Open)
}

// OpenToRead is [OpenExisting] for work that writes nothing, and so accepts a standby.
func OpenToRead(ctx context.Context, c *config.Config) (store.Store, error) {
	return open(ctx, c, sqlite.OpenExisting, postgres.OpenToRead)
}

func open(ctx context.Context, c *config.Config,
	openFile func(context.Context, string) (*sqlite.Store, error),
	openURL func(context.Context, string) (*postgres.Store, error),
) (store.Store, error) {
	if _, err := ReadServed(c); err != nil {
		return nil, err
	}
	if c.Store != "" {
		return openURL(ctx, c.Store)
	}
	return openFile(ctx, c.DataDir.Database())
}

// OpenExclusive is [OpenExisting] for work that an SQLite store's server must be stopped for.
func OpenExclusive(ctx context.Context, c *config.Config) (store.Store, error) {
	db, err := OpenExisting(ctx, c)
	if err != nil || c.Store != "" {
		return db, err
	}
	if err := db.Close(); err != nil {
		return nil, err
	}
	return OpenOrCreate(ctx, c)
}

// KeepCopy keeps a way back for an SQLite store that is about to be upgraded.
func KeepCopy(ctx context.Context, c *config.Config, db store.Store) error {
	if err := db.(*sqlite.Store).CopyTo(ctx, c.DataDir.DatabaseCopy()); err != nil {
		return fmt.Errorf("cannot keep a copy of the store in %s, so it was not upgraded: %w", c.DataDir.DatabaseCopy(), err)
	}
	return nil
}

// LockRootKey keeps two rotations from moving each other's files.
func LockRootKey(f seal.File) (unlock func(), err error) {
	lock := flock.New(f.Target() + ".lock")
	locked, err := false, datadir.Touch(lock.Path())
	if err == nil {
		locked, err = lock.TryLock()
	}
	if err == nil && !locked {
		err = errors.New("another rotation is under way")
	}
	if err != nil {
		return nil, fmt.Errorf("the root key cannot be replaced where it is (%w); --new-key-file names another place", err)
	}
	return func() { _ = lock.Close() }, nil
}

// RootKey returns the root key that k describes.
func RootKey(k config.RootKey, providers map[string]provider.Provider) (seal.RootKey, error) {
	switch {
	case k.PassphraseFile != "":
		return seal.Passphrase(k.PassphraseFile), nil
	case k.Provider == "":
		return seal.File{Path: string(k.File), Create: true}, nil
	}
	protector, ok := providers[k.Provider].(provider.Protector)
	if !ok {
		return nil, fmt.Errorf("there is no provider %q that can hold the root key", k.Provider)
	}
	return seal.Held{Provider: protector, Reference: k.Reference}, nil
}
