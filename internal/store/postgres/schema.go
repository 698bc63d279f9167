package postgres

import (
	"context"
	"database/sql"
	_ "embed" // for the schema
	"fmt"

	"github.com/signet-kms/signet/internal/store"
)

var (
	//go:embed schema/history.sql
	historyTables string
	//go:embed schema/format3.sql
	currentTables string
)

var schema = store.Schema{
	History: historyTables, Current: currentTables,
	// Unlike to_regclass alone, this sees a table that was made while the transaction waited.
	HasTables: `SELECT EXISTS (SELECT FROM pg_class WHERE relname = 'signet_schema' AND pg_table_is_visible(oid))`,
	// Every release takes this lock to make its tables. The first timeout frees that of a
	// replica that was cut off.
	Lock: `SET LOCAL idle_in_transaction_session_timeout = '1min';
		SET LOCAL lock_timeout = '2min';
		SELECT pg_advisory_xact_lock(4097083626)`,
	ServerSilence: `greatest(0, extract(epoch FROM now() - heard_at))::bigint`,
	ServerGone:    `name IN (SELECT name FROM signet_servers WHERE extract(epoch FROM now() - heard_at) > max_stale_seconds + 3600 FOR UPDATE SKIP LOCKED)`,
}

// requireLoggedTables checks Signet's tables and their partitions.
func requireLoggedTables(ctx context.Context, db *sql.DB) error {
	const query = `WITH RECURSIVE tables (id) AS (
			SELECT oid FROM pg_class WHERE relname LIKE 'signet\_%' AND relkind IN ('r', 'p') AND pg_table_is_visible(oid)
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
