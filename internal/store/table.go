package store

import (
	"fmt"
	"strings"
)

// A Record is one sealed row.
type Record struct {
	Name   string
	Number uint32
	Seq    int64 // of the write that left it
	Sealed []byte
}

// A Table holds records. It has a column "sealed", and names the others here. One
// that has no column for the name, or for the number, takes only the zero value there.
type Table struct{ Name, NameColumn, NumberColumn, SeqColumn string }

// The tables of the present format.
var (
	Keys     = Table{Name: "signet_keys", NameColumn: "name", SeqColumn: "seq"}
	Versions = Table{Name: "signet_versions", NameColumn: "key_name", NumberColumn: "version", SeqColumn: "seq"}
	Usage    = Table{Name: "signet_usage", NumberColumn: "part", SeqColumn: "stamp"}
)

// primaryKey returns the columns that tell r from the table's other rows, and r's values for them.
func (table Table) primaryKey(r Record) (columns []string, values []any) {
	if table.NameColumn != "" {
		columns, values = append(columns, table.NameColumn), append(values, r.Name)
	}
	if table.NumberColumn != "" {
		columns, values = append(columns, table.NumberColumn), append(values, int64(r.Number))
	}
	return columns, values
}

// selectWhere visits the records that meet a condition.
func (t *transaction) selectWhere(table Table, condition string, args []any, visit func(Record) error) error {
	var r Record
	columns, into := table.SeqColumn+", sealed", []any{&r.Seq, &r.Sealed}
	if table.NameColumn != "" {
		columns, into = columns+", "+table.NameColumn, append(into, &r.Name)
	}
	if table.NumberColumn != "" {
		columns, into = columns+", "+table.NumberColumn, append(into, &r.Number)
	}
	return t.each(fmt.Sprintf("SELECT %s FROM %s WHERE %s", columns, table.Name, condition), args, into, func() error { return visit(r) })
}

func (t *transaction) Records(table Table, after int64, visit func(Record) error) error {
	return t.selectWhere(table, table.SeqColumn+" > $1", []any{after}, visit)
}

func (t *transaction) Record(table Table, name string, number uint32) (found Record, err error) {
	found = Record{Name: name, Number: number}
	columns, values := table.primaryKey(found)
	for i := range columns {
		columns[i] += fmt.Sprintf(" = $%d", i+1)
	}
	err = t.selectWhere(table, strings.Join(columns, " AND "), values, func(r Record) error {
		found.Seq, found.Sealed = r.Seq, r.Sealed
		return nil
	})
	return found, err
}

func (t *transaction) Seqs(table Table, name string) (map[uint32]int64, error) {
	query, args := fmt.Sprintf("SELECT %s, %s FROM %s", table.NumberColumn, table.SeqColumn, table.Name), []any{}
	if table.NameColumn != "" {
		query, args = query+" WHERE "+table.NameColumn+" = $1", append(args, name)
	}
	var r Record
	seqs := map[uint32]int64{}
	return seqs, t.each(query, args, []any{&r.Number, &r.Seq}, func() error {
		seqs[r.Number] = r.Seq
		return nil
	})
}

func (t *transaction) Put(table Table, r Record) error {
	columns, values := table.primaryKey(r)
	key, seq := strings.Join(columns, ", "), table.SeqColumn
	into := insert{table.Name, key + ", " + seq + ", sealed", "ON CONFLICT (" + key + ") DO UPDATE SET " + seq + " = excluded." + seq + ", sealed = excluded.sealed"}
	return t.queue(into, [2]any{r.Name, r.Number}, append(values, r.Seq, r.Sealed)...)
}

func (t *transaction) DeleteNumbered(table Table, name string) error {
	return t.exec(fmt.Sprintf("DELETE FROM %s WHERE %s = $1 AND %s > 0", table.Name, table.NameColumn, table.NumberColumn), name)
}
