// Package postgres is the store that replicas share.
//
// It uses only a writable primary, because any other server may show the past
// as the present. It keeps no state in a session, apart from the LISTEN that
// only saves waiting for a poll, so it works through a transaction pooler.
package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/signet-kms/signet/internal/store"
)

// beginWrite starts each write, at READ COMMITTED. The lock on the head makes
// writes take turns, and that level lets the one that waited see what the other
// wrote. The timeout frees the lock of a replica that was cut off. A commit is
// flushed even if the database's default is not to. A warning is the only sign
// of a commit that did not wait for its standby.
const beginWrite = `SET LOCAL idle_in_transaction_session_timeout = '30s';
	SET LOCAL client_min_messages = warning;
	SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
	SELECT 1 FROM signet_head FOR UPDATE`

// beginAside starts each write that is no part of the history. It waits for no standby,
// and must not lock the head or NOTIFY: a commit that waits for its standby holds both
// of those locks.
const beginAside = `SET LOCAL idle_in_transaction_session_timeout = '30s';
	SET LOCAL synchronous_commit = local`

// lockUsage takes an advisory lock, whose number spells "signetus".
const lockUsage = `SELECT pg_advisory_xact_lock(x'7369676e65747573'::bigint)`

// A Store is a [store.Shared] in a PostgreSQL database.
type Store struct {
	store.SQL
	primary *connector
}

// Open connects to the writable primary among the hosts of a URL, and makes its
// tables if need be. The PG… variables and the password file apply, as in libpq.
func Open(ctx context.Context, url string) (*Store, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	primary := newConnector(config, requirePrimary)
	return newStore(ctx, primary, primary, (*store.SQL).MakeTables)
}

// OpenToRead connects to a store that exists, on a standby if there is no
// primary or if the URL's target_session_attrs asks for one.
func OpenToRead(ctx context.Context, url string) (*Store, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	return newStore(ctx, newReadConnector(config), newConnector(config, requirePrimary), requireTables)
}

func requireTables(s *store.SQL, ctx context.Context) error { //nolint:revive // It has the form of a method.
	found, err := s.HasTables(ctx)
	if err == nil && !found {
		err = errors.New("the database holds no Signet store")
	}
	return err
}

func newStore(ctx context.Context, pooled driver.Connector, primary *connector, prepare func(*store.SQL, context.Context) error) (*Store, error) {
	db := sql.OpenDB(pooled)
	db.SetMaxOpenConns(4)
	s := &Store{primary: primary, SQL: store.SQL{
		Readers: db, ReadIsolation: sql.LevelRepeatableRead,
		Writers: db, WriteIsolation: sql.LevelReadCommitted,
		Schema: schema, First: beginWrite, Last: "NOTIFY signet", FirstAside: beginAside, UsageLock: lockUsage, RowsAtOnce: 512,
	}}
	err := prepare(&s.SQL, ctx)
	if err == nil {
		err = requireLoggedTables(ctx, db)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the PostgreSQL store: %w", err), db.Close())
	}
	return s, nil
}

func parseURL(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// The parser's error repeats the URL, and can miss the password in it.
		return nil, errors.New("the store's URL is not valid, or names a file that cannot be read; percent-encode any special character of its password")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 5 * time.Second
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = applicationName
	}
	// The clients of a transaction pooler would meet each other's named statements.
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	return config, nil
}

// Close implements [store.Store].
func (s *Store) Close() error { return s.Writers.Close() }
