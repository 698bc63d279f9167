package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"math"
)

// SQL is a [Store] on a database. The statements here
// mean the same to SQLite and PostgreSQL.
type SQL struct {
	Readers, Writers *sql.DB
	Schema           Schema
	// ReadIsolation is the level at which a read sees one state throughout.
	ReadIsolation sql.IsolationLevel
	// WriteIsolation is the level at which a write sees the one that it waited for.
	WriteIsolation sql.IsolationLevel
	// First and Last are optional statements that begin and end each write.
	First, Last string
	// FirstAside begins each UpdateAside instead, and UsageLock is the statement of LockUsage.
	FirstAside, UsageLock string
	// RowsAtOnce is how many rows one statement inserts.
	RowsAtOnce int
}

// View implements [Store].
func (s *SQL) View(ctx context.Context, read func(Reader) error) (err error) {
	defer func() { err = explain(ctx, err) }()
	t, err := s.begin(ctx, s.Readers, sql.TxOptions{ReadOnly: true, Isolation: s.ReadIsolation})
	if err != nil {
		return err
	}
	defer t.rollBack()
	return read(t)
}

// Update implements [Store].
func (s *SQL) Update(ctx context.Context, write func(Writer) error) error {
	return s.update(ctx, s.First, s.Last, write)
}

// UpdateAside implements [Store].
func (s *SQL) UpdateAside(ctx context.Context, write func(Writer) error) error {
	return s.update(ctx, s.FirstAside, "", write)
}

func (s *SQL) update(ctx context.Context, first, last string, write func(Writer) error) (err error) {
	defer func() { err = explain(ctx, err) }()
	t, err := s.begin(ctx, s.Writers, sql.TxOptions{Isolation: s.WriteIsolation})
	if err != nil {
		return err
	}
	defer t.rollBack()
	if err := t.exec(first); err != nil {
		return err
	}
	if err := write(t); err != nil {
		return err
	}
	if err := t.exec(last); err != nil {
		return err
	}
	return t.commit()
}

func (t *transaction) Head() (h Head, err error) {
	count := 0
	err = t.each(`SELECT seq, envelope, sealed, (`+formatQuery+`) FROM signet_head`, nil,
		[]any{&h.Seq, &h.Envelope, &h.Sealed, &h.Format}, func() error { count++; return nil })
	if err == nil && count != 1 {
		err = fmt.Errorf("%w: it has %d head rows", ErrDamaged, count)
	}
	return h, cmp.Or(err, checkFormat(h.Format))
}

func (t *transaction) SetHead(h Head) error {
	return t.write("signet_head", 1, `UPDATE signet_head SET seq = $1, envelope = $2, sealed = $3`, h.Seq, h.Envelope, h.Sealed)
}

func (t *transaction) Durable() (seq int64, err error) {
	err = t.one(`SELECT seq FROM signet_durable`, &seq)
	return seq, err
}

func (t *transaction) SetDurable(seq int64) error {
	return t.exec(`UPDATE signet_durable SET seq = $1 WHERE seq < $1`, seq)
}

func (t *transaction) LockUsage() error { return t.exec(t.UsageLock) }

func (t *transaction) Events(q EventQuery, visit func(Event) error) error {
	where, order := `number > $1 AND number < $2`, `number`
	args := []any{q.After, cmp.Or(q.Before, math.MaxInt64), cmp.Or(int64(q.Limit), math.MaxInt64)}
	if q.Name != "" || q.Unnamed {
		where, args = where+` AND name = $4`, append(args, q.Name)
	}
	if q.NewestFirst {
		order += ` DESC`
	}
	var e Event
	return t.each(`SELECT number, name, body, mac FROM signet_events WHERE `+where+` ORDER BY `+order+` LIMIT $3`, args,
		[]any{&e.Number, &e.Name, &e.Body, &e.MAC}, func() error { return visit(e) })
}

func (t *transaction) Append(e Event) error {
	return t.queue(insert{table: "signet_events", columns: "number, name, body, mac"}, e.Number, e.Number, e.Name, e.Body, e.MAC)
}
