package store

import (
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"
)

// A transaction runs statements. It gathers rows and inserts many at once, since a
// round trip for each would make a large change take minutes.
type transaction struct {
	*SQL
	ctx      context.Context
	tx       *sql.Tx
	watchdog *watchdog
	batches  []*batch
}

// An insert is a statement that takes any number of rows.
type insert struct{ table, columns, onConflict string }

// A batch is rows that wait to be inserted.
type batch struct {
	insert
	values []any
	keys   map[any]bool // one for each row
}

func (s *SQL) begin(ctx context.Context, db *sql.DB, options sql.TxOptions) (*transaction, error) {
	t := &transaction{SQL: s, ctx: ctx, watchdog: watchdogOf(ctx)}
	t.watchdog.watch()
	defer t.watchdog.rest()
	var err error
	t.tx, err = db.BeginTx(ctx, &options)
	return t, err
}

func (t *transaction) rollBack() {
	t.watchdog.watch()
	defer t.watchdog.rest()
	_ = t.tx.Rollback() // After a commit this does nothing.
}

func (t *transaction) commit() error {
	if err := t.flush(); err != nil {
		return err
	}
	t.watchdog.watch()
	defer t.watchdog.rest()
	if err := t.tx.Commit(); err != nil {
		return fmt.Errorf("%w: %w", ErrUncertain, err)
	}
	return nil
}

// exec runs a statement, unless it is empty.
func (t *transaction) exec(statement string, args ...any) error {
	if statement == "" {
		return nil
	}
	if err := t.flush(); err != nil {
		return err
	}
	t.watchdog.watch()
	defer t.watchdog.rest()
	_, err := t.tx.ExecContext(t.ctx, statement, args...)
	return err
}

// write runs a statement that must change exactly so many rows of a table. A lost
// constraint, a trigger or a policy could make it change fewer or more.
func (t *transaction) write(table string, rows int, statement string, args ...any) error {
	t.watchdog.watch()
	defer t.watchdog.rest()
	result, err := t.tx.ExecContext(t.ctx, statement, args...)
	if err != nil {
		return err
	}
	count, err := result.RowsAffected()
	if err == nil && count != int64(rows) {
		err = fmt.Errorf("%w: a write to %s changed %d rows, not %d", ErrDamaged, table, count, rows)
	}
	return err
}

// each scans every row of a query into columns and calls visit.
func (t *transaction) each(query string, args, columns []any, visit func() error) error {
	if err := t.flush(); err != nil {
		return err
	}
	t.watchdog.watch()
	defer t.watchdog.rest()
	rows, err := t.tx.QueryContext(t.ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(columns...); err != nil {
			return err
		}
		if err := visit(); err != nil {
			return err
		}
		t.watchdog.watch()
	}
	return rows.Err()
}

// one reads the value that a query selects. With no row, it leaves the value as it is.
func (t *transaction) one(query string, value any) error {
	return t.each(query, nil, []any{value}, func() error { return nil })
}

// queue adds a row, which has this primary key, to its batch.
func (t *transaction) queue(into insert, key any, values ...any) error {
	var b *batch
	for _, other := range t.batches {
		if other.insert == into {
			b = other
		}
	}
	if b == nil {
		b = &batch{insert: into, keys: map[any]bool{}}
		t.batches = append(t.batches, b)
	}
	if b.keys[key] || len(b.keys) == t.RowsAtOnce { // One statement cannot write a row twice.
		if err := t.send(b); err != nil {
			return err
		}
	}
	b.keys[key], b.values = true, append(b.values, values...)
	return nil
}

func (t *transaction) flush() error {
	for _, b := range t.batches {
		if err := t.send(b); err != nil {
			return err
		}
	}
	return nil
}

func (t *transaction) send(b *batch) error {
	rows, values := len(b.keys), b.values
	if rows == 0 {
		return nil
	}
	clear(b.keys)
	b.values = nil
	var placeholders strings.Builder
	for i := range values {
		switch {
		case i == 0:
		case i%(len(values)/rows) == 0:
			placeholders.WriteString("), (")
		default:
			placeholders.WriteString(", ")
		}
		placeholders.WriteString("$" + strconv.Itoa(i+1))
	}
	return t.write(b.table, rows, fmt.Sprintf("INSERT INTO %s (%s) VALUES (%s) %s", b.table, b.columns, &placeholders, b.onConflict), values...)
}
