package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/pipeline"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/server/provider"
)

// openKeystore opens the store, and makes sure that it is the one that this
// data directory has served before.
func (s *Server) openKeystore(ctx context.Context, providers map[string]provider.Provider) error {
	dir := s.config.DataDir
	for _, name := range append(slices.Collect(maps.Keys(s.config.Providers)), s.config.DefaultProvider) {
		if providers[name] == nil {
			return fmt.Errorf("the settings name the provider %q, which the server was not given", name)
		}
	}
	root, err := backend.RootKey(s.config.RootKey, providers)
	if err != nil {
		return err
	}
	served, err := backend.ReadServed(s.config)
	if err != nil {
		return err
	}
	db, err := backend.OpenOrCreate(ctx, s.config)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, db.Close)
	s.keys, err = keystore.Open(ctx, keystore.Options{
		Store: db, RootKey: root, MustExist: served.ID != "",
		Providers: providers, DefaultProvider: s.config.DefaultProvider,
		Limits: s.config.Limits.ForKeys(), MaxAge: s.config.JWKSMaxAge, PublishAhead: s.config.SignsAfter(),
		MaxStale: s.config.MaxStale, DestroyWait: s.config.DestroyWait, SlowWork: s.waitForSlowWork, Log: s.log,
		Dir: dir, Name: s.name(),
	})
	switch {
	case errors.Is(err, keystore.ErrEmptyStore):
		return fmt.Errorf("the store is missing or empty, but this data directory has served one; "+
			"restore it, or delete %s to start again with no keys", dir.StoreID())
	case err != nil:
		return err
	case served.ID != "" && served.ID != s.keys.ID():
		return fmt.Errorf("this is not the store that this data directory has served; if that is intended, delete %s", dir.StoreID())
	case served.Kind != backend.Kind(s.config):
		if err := backend.WriteServed(s.config, s.keys.ID()); err != nil {
			return err
		}
	}
	return s.upgradeStore(ctx, db, root)
}

// upgradeStore raises an SQLite store to the present format. One that replicas share
// waits for its operator, since some of those may be older.
func (s *Server) upgradeStore(ctx context.Context, db store.Store, root seal.RootKey) error {
	switch {
	case s.keys.Format() == store.Format:
	case s.config.Store != "":
		s.log.Info("the store has an earlier format; once every replica has this release, run `signet store upgrade`", "format", s.keys.Format())
	default:
		if err := backend.KeepCopy(ctx, s.config, db); err != nil {
			return err
		}
		if _, err := offline.Upgrade(ctx, offline.Options{Store: db, RootKey: root, Now: time.Now}); err != nil {
			return fmt.Errorf("upgrading the store: %w", err)
		}
		s.log.Info("the store is upgraded", "format", store.Format)
		_ = s.keys.Sync(ctx) // It logs a failure, and is repeated each second.
	}
	if kept := s.config.DataDir.DatabaseCopy(); exists(kept) {
		s.log.Warn("this copy of the store is the way back to the earlier release; delete it once you need none, since destroying a key does not reach it", "file", kept)
	}
	return nil
}

// name tells this server from the others of its store, to an operator.
func (s *Server) name() string {
	host, _ := os.Hostname() // The data directory alone must then do.
	dir, err := filepath.Abs(string(s.config.DataDir))
	if err != nil {
		dir = string(s.config.DataDir)
	}
	return strings.ToValidUTF8(host+":"+dir, "?")
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// waitForSlowWork waits for a turn at slow work, in the line of the caller that asked for it.
func (s *Server) waitForSlowWork(ctx context.Context) (release func(), err error) {
	if caller := pipeline.CallerOf(ctx); caller != nil {
		return caller.WaitForSlowWork(ctx)
	}
	return s.ownAccount.WaitForSlowWork(ctx)
}

// warnIfExposed tells the operator of secrets that any user can reach.
func (s *Server) warnIfExposed(paths ...string) {
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o006 != 0 && runtime.GOOS != "windows" {
			s.log.Warn("other users can read or change this; chmod o-rwx it", "path", path, "mode", info.Mode().String())
		}
	}
}
