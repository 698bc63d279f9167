package store

import (
	"context"
	"database/sql"
	"fmt"
)

// Format is the newest format of a store that this Signet knows.
const Format = 3

// A Schema is how one kind of database makes a store's tables.
type Schema struct {
	// History makes the tables that every format has, and Current the rest of [Format].
	History, Current string
	// HasTables is a query that tells whether there is a table signet_schema.
	HasTables string
	// Lock is an optional statement that keeps two processes from making the tables at once.
	Lock string
	// ServerSilence is the seconds since a row of signet_servers was written, and ServerGone
	// the condition on which another server removes it.
	ServerSilence, ServerGone string
}

const formatQuery = `SELECT coalesce(max(version_id), 0) FROM signet_schema`

func checkFormat(format int) error {
	if format > Format {
		return fmt.Errorf("the store was written by a newer Signet (format %d; this one knows up to %d), and was left untouched", format, Format)
	}
	return nil
}

// HasTables reports whether the database holds a store. It refuses one that is too new.
func (s *SQL) HasTables(ctx context.Context) (found bool, err error) {
	t, err := s.begin(ctx, s.Readers, sql.TxOptions{ReadOnly: true})
	if err != nil {
		return false, err
	}
	defer t.rollBack()
	return t.hasTables()
}

func (t *transaction) hasTables() (found bool, err error) {
	if err := t.one(t.Schema.HasTables, &found); err != nil || !found {
		return false, err
	}
	var format int
	if err := t.one(formatQuery, &format); err != nil {
		return false, err
	}
	return format > 0, checkFormat(format)
}

// MakeTables makes the tables of a new store. If there are any, it locks and writes
// nothing, so a replica can start while commits wait for a standby.
func (s *SQL) MakeTables(ctx context.Context) error {
	if found, err := s.HasTables(ctx); err != nil || found {
		return err
	}
	return s.update(ctx, s.Schema.Lock, "", func(tx Writer) error {
		t := tx.(*transaction)
		if found, err := t.hasTables(); err != nil || found {
			return err
		}
		return t.exec(s.Schema.History + s.Schema.Current)
	})
}

func (t *transaction) AddCurrentTables() error { return t.exec(t.Schema.Current) }

func (t *transaction) Drop(table Table) error { return t.exec("DROP TABLE " + table.Name) }
