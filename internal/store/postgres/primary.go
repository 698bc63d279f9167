package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgconn"
)

// A serverCheck refuses a connection to a server that must not be used.
type serverCheck func(context.Context, *pgconn.PgConn) error

func acceptAnyServer(context.Context, *pgconn.PgConn) error { return nil }

// requirePrimary reads default_transaction_read_only, because
// transaction_read_only is on in every transaction that only reads.
func requirePrimary(ctx context.Context, conn *pgconn.PgConn) error {
	const query = `SELECT pg_is_in_recovery(), current_setting('default_transaction_read_only')::boolean`
	result := conn.ExecParams(ctx, query, nil, nil, nil, nil).Read()
	switch {
	case result.Err != nil:
		return result.Err
	case len(result.Rows) != 1 || len(result.Rows[0]) != 2:
		return errors.New("the server did not say whether it is a writable primary")
	case string(result.Rows[0][0]) != "f":
		return errors.New("the server is a standby, and Signet uses only a writable primary")
	case string(result.Rows[0][1]) != "f":
		return errors.New("the server has default_transaction_read_only on, and Signet uses only a writable primary")
	}
	return nil
}
