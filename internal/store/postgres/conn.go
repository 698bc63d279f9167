package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// pingTimeout is short enough for a caller to get past both idle connections of
// the pool, if they are half-open, and still have time to connect.
const pingTimeout = time.Second

// A conn is a connection that checks its server in each transaction, and that
// notices a commit which did not wait for its standby.
type conn struct {
	*stdlib.Conn
	check         serverCheck
	waitCancelled bool
	notified      func()
}

// dial connects to one address. It changes config.
func dial(ctx context.Context, config *pgx.ConnConfig, check serverCheck) (*conn, error) {
	c := &conn{check: check, notified: func() {}}
	config.ValidateConnect = pgconn.ValidateConnectFunc(check)
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) {
		// The text is translated, and the code is that of any warning.
		if notice.Routine == "SyncRepWaitForLSN" {
			c.waitCancelled = true
		}
	}
	// Without a handler, pgx would keep every notification that a transaction
	// pooler lets stray here.
	config.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) { c.notified() }
	alwaysPing := stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return true })
	opened, err := stdlib.GetConnector(*config, alwaysPing).Connect(ctx)
	if err != nil {
		return nil, err
	}
	c.Conn = opened.(*stdlib.Conn)
	return c, nil
}

func (c *conn) pg() *pgconn.PgConn { return c.Conn.Conn().PgConn() }

// ResetSession pings the connection before each use, so that a restart of the
// database or a break in the network fails no later call.
func (c *conn) ResetSession(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	return c.Conn.ResetSession(ctx)
}

// BeginTx checks the server inside the transaction, because only for so long
// does a pooler keep to one server.
func (c *conn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	tx, err := c.Conn.BeginTx(ctx, options)
	if err != nil {
		return nil, err
	}
	if err := c.check(ctx, c.pg()); err != nil {
		return nil, badConnection{err}
	}
	return transaction{tx, c}, nil
}

// A badConnection makes database/sql close the connection and try another.
type badConnection struct{ cause error }

func (e badConnection) Error() string   { return e.cause.Error() }
func (e badConnection) Unwrap() []error { return []error{e.cause, driver.ErrBadConn} }

type transaction struct {
	driver.Tx
	conn *conn
}

// Commit fails where PostgreSQL reports success with a warning.
func (t transaction) Commit() error {
	t.conn.waitCancelled = false
	err := t.Tx.Commit()
	if err == nil && t.conn.waitCancelled {
		err = errors.New("the primary has the commit, but its wait for a synchronous standby was cancelled")
	}
	return err
}
