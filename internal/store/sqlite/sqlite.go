// Package sqlite is the store of a single server: one file.
//
// A commit is on disk, in the main file, before it returns. A lock keeps a second
// server out.
package sqlite

import (
	"context"
	"database/sql"
	_ "embed" // for the schema
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
	_ "modernc.org/sqlite" // the driver

	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/store"
)

var (
	//go:embed schema/history.sql
	historyTables string
	//go:embed schema/format3.sql
	currentTables string
)

// A Store is a [store.Store] in an SQLite file.
type Store struct {
	store.SQL
	path string
	file os.FileInfo // that was opened
	lock *flock.Flock
}

// Open opens the database at path, creating it if need be, and keeps every
// other process from opening it with Open.
func Open(ctx context.Context, path string) (*Store, error) {
	lock := flock.New(path + ".lock")
	locked, err := false, datadir.Touch(lock.Path())
	if err == nil {
		locked, err = tryFor(ctx, time.Second, lock) // [Store.Servers] takes it for a moment.
	}
	if err == nil && !locked {
		err = errors.New("another Signet process is using it; several servers need PostgreSQL")
	}
	if err == nil {
		// SQLite would make it readable by everyone. Its log takes the same mode and owner.
		err = datadir.Touch(path)
	}
	return finish(ctx, &Store{lock: lock}, path, err)
}

func tryFor(ctx context.Context, limit time.Duration, lock *flock.Flock) (bool, error) {
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	locked, err := lock.TryLockContext(limited, limit/50)
	if errors.Is(err, context.DeadlineExceeded) {
		return false, ctx.Err()
	}
	return locked, err
}

// OpenExisting opens a database that exists, beside the server that may have it open.
func OpenExisting(ctx context.Context, path string) (*Store, error) {
	_, err := os.Stat(path)
	return finish(ctx, new(Store), path, errors.Unwrap(err))
}

func finish(ctx context.Context, s *Store, path string, err error) (*Store, error) {
	if err == nil {
		err = s.connect(ctx, path)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the store %s: %w", path, err), s.Close())
	}
	return s, nil
}

func (s *Store) connect(ctx context.Context, path string) (err error) {
	// FULL syncs the log at each commit, so an acknowledged key survives a
	// power cut. secure_delete overwrites the handles of destroyed versions.
	// Checkpointing each commit keeps every key in the main file, which is the
	// one that people copy.
	const durable = "_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_pragma=fullfsync(ON)" +
		"&_pragma=secure_delete(ON)&_pragma=wal_autocheckpoint(1)"
	if s.Writers, err = connect(path, durable+"&_txlock=immediate"); err != nil {
		return err
	}
	s.Writers.SetMaxOpenConns(1)
	s.RowsAtOnce = 16 // The driver takes quadratic time to bind parameters.
	s.Schema = store.Schema{
		History: historyTables, Current: currentTables, HasTables: `SELECT EXISTS (SELECT 1 FROM sqlite_master WHERE name = 'signet_schema')`,
		ServerSilence: `0`, ServerGone: `true`, // There is one server, and its lock shows whether it runs.
	}
	if s.Readers, err = connect(path, "_pragma=query_only(ON)"); err != nil {
		return err
	}
	if s.file, err = os.Stat(path); err != nil {
		return err
	}
	s.path = path
	return s.MakeTables(ctx)
}

// View implements [store.Store]. It fails once the file has been moved or replaced, since
// the store would then never show another process's writes.
func (s *Store) View(ctx context.Context, read func(store.Reader) error) error {
	if now, err := os.Stat(s.path); err != nil || !os.SameFile(now, s.file) {
		return fmt.Errorf("%s was moved, replaced or deleted while it was open; restart the server", s.path)
	}
	return s.SQL.View(ctx, read)
}

// Servers implements [store.Store].
func (s *Store) Servers(ctx context.Context) ([]store.Server, error) {
	if s.lock != nil {
		return nil, nil
	}
	lock := flock.New(s.path+".lock", flock.SetFlag(os.O_RDONLY))
	free, err := lock.TryRLock()
	_ = lock.Close()
	if free || errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	servers, listed, err := s.Announced(ctx)
	if err == nil && !listed {
		servers = []store.Server{{Name: filepath.Dir(s.path), Older: true}}
	}
	return servers, err
}

// CopyTo writes a copy of the database to a path, in place of any file that is there.
func (s *Store) CopyTo(ctx context.Context, path string) error {
	partial := path + ".partial"
	_ = os.Remove(partial) // It is there only after a crash.
	defer os.Remove(partial)
	if err := datadir.Touch(partial); err != nil {
		return err
	}
	if _, err := s.Writers.ExecContext(ctx, `VACUUM INTO $1`, partial); err != nil {
		return err
	}
	return datadir.Rename(partial, path)
}

func connect(path, options string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	dsn := url.URL{
		Scheme:   "file",
		Path:     "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: "mode=rw&_pragma=busy_timeout(5000)&" + options,
	}
	return sql.Open("sqlite", dsn.String())
}

// Close implements [store.Store].
func (s *Store) Close() (err error) {
	for _, db := range []*sql.DB{s.Readers, s.Writers} {
		if db != nil {
			err = errors.Join(err, db.Close())
		}
	}
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}
