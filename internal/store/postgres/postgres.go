// Package postgres is the store that replicas share.
package postgres

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/lock"

	"github.com/signet-kms/signet/internal/store"
)

//go:embed migrations/*.sql
var migrations embed.FS

// begin starts each write. The lock on the head makes writes take turns, and
// READ COMMITTED lets the one that waited see what the other wrote. The timeout
// frees the lock of a replica that was cut off. A commit is flushed even if the
// database's default is not to.
const begin = `SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
	SET LOCAL idle_in_transaction_session_timeout = '30s';
	SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
	SELECT 1 FROM signet_head FOR UPDATE`

// A Store is a [store.Shared] in a PostgreSQL database.
type Store struct {
	store.SQL
	config *pgx.ConnConfig
}

// Open connects to the database at a URL, and makes its tables if need be. The
// PG… variables and the password file apply, as in libpq.
func Open(ctx context.Context, url string) (*Store, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// The parser's error repeats the URL, and can miss the password in it.
		return nil, errors.New("the store's URL is not valid, or names a file that cannot be read; percent-encode any special character of its password")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 5 * time.Second
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "signet"
	}
	// A connection is tested before each use, so a restart of the database
	// fails no later call.
	db := stdlib.OpenDB(*config, stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return true }))
	db.SetMaxOpenConns(4)
	locker, err := lock.NewPostgresSessionLocker(lock.WithLockTimeout(1, 120))
	if err == nil {
		err = store.Migrate(ctx, db, goose.DialectPostgres, migrations, goose.WithSessionLocker(locker))
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the PostgreSQL store: %w", err), db.Close())
	}
	return &Store{store.SQL{Readers: db, Writers: db, Isolation: sql.LevelRepeatableRead, First: begin, Last: "NOTIFY signet"}, config}, nil
}

// MarkDurable implements [store.Shared].
func (s *Store) MarkDurable(ctx context.Context, head store.Head) error {
	return s.SQL.MarkDurable(ctx, head, `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL synchronous_commit = local`)
}

// Watch implements [store.Shared].
func (s *Store) Watch(ctx context.Context, changed func()) {
	for {
		s.listen(ctx, changed)
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
	}
}

// listen returns when its connection fails. Polling reports the outage.
func (s *Store) listen(ctx context.Context, changed func()) {
	conn, err := pgx.ConnectConfig(ctx, s.config)
	if err != nil {
		return
	}
	defer conn.Close(ctx)
	// The first call covers what was written before LISTEN took effect.
	for _, err = conn.Exec(ctx, "LISTEN signet"); err == nil; _, err = conn.WaitForNotification(ctx) {
		changed()
	}
}

// Close implements [store.Store].
func (s *Store) Close() error { return s.Writers.Close() }
