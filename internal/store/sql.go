package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"math"
)

// SQL is a [Store] on a database whose schema is in place. The statements here
// mean the same to SQLite and PostgreSQL.
type SQL struct {
	Readers, Writers *sql.DB
	// ReadIsolation is the level at which a read sees one state throughout.
	ReadIsolation sql.IsolationLevel
	// WriteIsolation is the level at which a write sees the one that it waited for.
	WriteIsolation sql.IsolationLevel
	// First and Last are optional statements that begin and end each write.
	First, Last string
	// FirstOfUsage begins each write of usage instead, and UsageLock makes those take turns.
	FirstOfUsage, UsageLock string
	// RowsAtOnce is how many rows one statement inserts.
	RowsAtOnce int
}

// View implements [Store].
func (s *SQL) View(ctx context.Context, read func(Reader) error) error {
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

func (s *SQL) update(ctx context.Context, first, last string, write func(Writer) error) error {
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
	err = t.each(`SELECT seq, envelope, sealed FROM signet_head`, nil, []any{&h.Seq, &h.Envelope, &h.Sealed}, func() error { count++; return nil })
	if err == nil && count != 1 {
		err = fmt.Errorf("%w: it has %d head rows", ErrDamaged, count)
	}
	return h, err
}

func (t *transaction) SetHead(h Head) error {
	return t.write("signet_head", 1, `UPDATE signet_head SET seq = $1, envelope = $2, sealed = $3`, h.Seq, h.Envelope, h.Sealed)
}

func (t *transaction) Records(seq int64, visit func(Record) error) error {
	var r Record
	return t.each(`SELECT name, version, seq, sealed FROM signet_records WHERE seq > $1`, []any{seq},
		[]any{&r.Name, &r.Version, &r.Seq, &r.Sealed}, func() error { return visit(r) })
}

func (t *transaction) Put(r Record) error {
	into := insert{"signet_records", "name, version, seq, sealed", "ON CONFLICT (name, version) DO UPDATE SET seq = excluded.seq, sealed = excluded.sealed"}
	return t.queue(into, [2]any{r.Name, r.Version}, r.Name, int64(r.Version), r.Seq, r.Sealed)
}

func (t *transaction) DeleteVersions(name string) error {
	return t.exec(`DELETE FROM signet_records WHERE name = $1 AND version > 0`, name)
}

func (t *transaction) Events(q EventQuery, visit func(Event) error) error {
	where, order := `number > $1 AND number < $2`, `number`
	args := []any{q.After, cmp.Or(q.Before, math.MaxInt64), cmp.Or(int64(q.Limit), math.MaxInt64)}
	if q.Name != "" {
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
