package postgres

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"time"

	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/lock"

	"github.com/signet-kms/signet/internal/store"
)

//go:embed migrations/*.sql
var migrations embed.FS

// migrationWait is how long a replica waits for another's migration.
const migrationWait = 2 * time.Minute

// migrate brings the schema up to date. If it is, nothing is locked or written,
// so a replica can start while commits wait for a standby.
func migrate(ctx context.Context, db *sql.DB) error {
	schema, err := store.NewSchema(db, goose.DialectPostgres, migrations)
	if err != nil {
		return err
	}
	for deadline := time.Now().Add(migrationWait); time.Now().Before(deadline); {
		if needed, err := needsMigration(ctx, db, schema); err != nil || !needed {
			return err
		}
		if locked, err := migrateIfUnlocked(ctx, db, schema); err != nil || locked {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for another process to migrate the schema: %w", ctx.Err())
		case <-time.After(100 * time.Millisecond):
		}
	}
	return fmt.Errorf("another process has held the advisory lock %d for migrations for %v", lock.DefaultLockID, migrationWait)
}

// migrateIfUnlocked holds goose's lock, which the first release takes too, in a
// transaction beside the migration. A pooler would leave a session's lock with
// another client, and waiting for the lock could take all of its connections.
func migrateIfUnlocked(ctx context.Context, db *sql.DB, schema store.Schema) (locked bool, err error) {
	tx, err := db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err != nil {
		return false, err
	}
	defer tx.Rollback() //nolint:errcheck // It only holds the lock.
	// The timeout frees the lock of a replica that was cut off.
	if _, err := tx.ExecContext(ctx, `SET LOCAL idle_in_transaction_session_timeout = '1min'`); err != nil {
		return false, err
	}
	if err := tx.QueryRowContext(ctx, `SELECT pg_try_advisory_xact_lock($1)`, lock.DefaultLockID).Scan(&locked); err != nil || !locked {
		return false, err
	}
	return true, schema.Migrate(ctx)
}

// needsMigration reads the version itself, because goose would make its table.
func needsMigration(ctx context.Context, db *sql.DB, schema store.Schema) (bool, error) {
	var exists bool
	if err := db.QueryRowContext(ctx, `SELECT to_regclass('signet_schema') IS NOT NULL`).Scan(&exists); err != nil {
		return false, err
	}
	if !exists {
		return true, nil
	}
	var version int64
	if err := db.QueryRowContext(ctx, `SELECT coalesce(max(version_id), 0) FROM signet_schema`).Scan(&version); err != nil {
		return false, err
	}
	return schema.NeedsMigration(version)
}

func requireCurrentSchema(ctx context.Context, db *sql.DB) error {
	schema, err := store.NewSchema(db, goose.DialectPostgres, migrations)
	if err != nil {
		return err
	}
	needed, err := needsMigration(ctx, db, schema)
	if needed {
		return errors.New("the database holds no Signet store, or one that a server must migrate first")
	}
	return err
}

// requireLoggedTables checks Signet's tables and their partitions.
func requireLoggedTables(ctx context.Context, db *sql.DB) error {
	const query = `WITH RECURSIVE tables (id) AS (
			SELECT to_regclass(name)::oid FROM unnest(ARRAY['signet_head', 'signet_records', 'signet_events', 'signet_schema']) AS name
			UNION SELECT inhrelid FROM pg_inherits JOIN tables ON inhparent = id
		)
		SELECT string_agg(relname, ', ' ORDER BY relname) FROM pg_class JOIN tables ON oid = id WHERE relpersistence <> 'p'`
	var unlogged sql.NullString
	if err := db.QueryRowContext(ctx, query).Scan(&unlogged); err != nil {
		return err
	}
	if unlogged.Valid {
		return fmt.Errorf("a crash or a failover would empty these UNLOGGED tables: %s; run ALTER TABLE … SET LOGGED on each", unlogged.String)
	}
	return nil
}
