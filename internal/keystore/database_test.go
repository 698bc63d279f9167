package keystore_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/store"
)

// A database is a primary with one standby, in memory. Like PostgreSQL, it shows
// a write that is still waiting for the standby.
type database struct {
	mu               sync.Mutex
	primary, standby contents
	synchronous      bool
	standbyDown      bool
	nextCommit       commitFault
}

type commitFault int

const (
	commits commitFault = iota
	failsBeforeCommit
	losesTheAnswer
	losesTheCommit
)

type rowKey struct {
	table  store.Table
	name   string
	number uint32
}

// contents is a state of the database, and a transaction on it.
type contents struct {
	head    store.Head
	durable int64
	records map[rowKey]store.Record
	events  []store.Event
	legacy  bool // it has the table of the earlier formats
	written bool
}

func newDatabase(synchronous bool) *database {
	empty := contents{head: store.Head{Format: store.Format}, records: map[rowKey]store.Record{}}
	return &database{primary: empty, standby: empty, synchronous: synchronous}
}

// replicate lets an asynchronous standby catch up.
func (d *database) replicate() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.standbyDown {
		d.standby = d.primary
	}
}

// failOver promotes the standby, and reports whether that lost a write.
func (d *database) failOver() (lost bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	lost = d.primary.head.Seq != d.standby.head.Seq
	d.primary, d.standbyDown = d.standby, false
	return lost
}

// A connection is one replica's way to a database.
type connection struct {
	*database
	cut bool
}

var errCut = errors.New("connection refused")

func (c *connection) View(_ context.Context, read func(store.Reader) error) error {
	if c.cut {
		return errCut
	}
	c.mu.Lock()
	tx := c.primary
	c.mu.Unlock()
	return read(&tx)
}

func (c *connection) Update(_ context.Context, write func(store.Writer) error) error {
	if c.cut {
		return errCut
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	tx, fault := c.primary, c.nextCommit
	tx.records, tx.events, tx.written = map[rowKey]store.Record{}, slices.Clip(tx.events), false
	maps.Copy(tx.records, c.primary.records)
	if err := write(&tx); err != nil || !tx.written {
		return err
	}
	c.nextCommit = commits
	switch fault {
	case failsBeforeCommit:
		return errCut
	case losesTheCommit:
		return store.ErrUncertain
	}
	c.primary = tx
	if fault == losesTheAnswer || c.synchronous && c.standbyDown {
		return store.ErrUncertain
	}
	if c.synchronous {
		c.standby = tx
	}
	return nil
}

// UpdateAside waits for no standby, and so is lost in a failover unless a later write follows it.
func (c *connection) UpdateAside(_ context.Context, write func(store.Writer) error) error {
	if c.cut {
		return errCut
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	tx := c.primary
	tx.records = maps.Clone(tx.records)
	err := write(&tx)
	if err == nil {
		c.primary = tx
	}
	return err
}

func (*connection) Announce(context.Context, store.Server, bool) error { return nil }
func (*connection) Servers(context.Context) ([]store.Server, error)    { return nil, nil }
func (*connection) Watch(context.Context, func())                      {}
func (*connection) Close() error                                       { return nil }

func (c *contents) Head() (store.Head, error) { return c.head, nil }
func (*contents) LockUsage() error            { return nil }

// has refuses a table of another format.
func (c *contents) has(table store.Table) error {
	if table == legacy.Table && !c.legacy || table != legacy.Table && c.head.Format != store.Format {
		return errors.New("there is no table " + table.Name)
	}
	return nil
}

func (c *contents) Durable() (int64, error) { return c.durable, c.has(store.Keys) }

func (c *contents) SetDurable(seq int64) error {
	c.durable = max(c.durable, seq)
	return c.has(store.Keys)
}

func (c *contents) Seqs(table store.Table, name string) (map[uint32]int64, error) {
	seqs := map[uint32]int64{}
	for k, row := range c.records {
		if k.table == table && k.name == name {
			seqs[row.Number] = row.Seq
		}
	}
	return seqs, c.has(table)
}

func (c *contents) Record(table store.Table, name string, number uint32) (store.Record, error) {
	return c.records[rowKey{table, name, number}], c.has(table)
}

func (c *contents) Records(table store.Table, after int64, visit func(store.Record) error) error {
	for k, row := range c.records {
		if k.table != table || row.Seq <= after {
			continue
		}
		if err := visit(row); err != nil {
			return err
		}
	}
	return c.has(table)
}

func (c *contents) Events(q store.EventQuery, visit func(store.Event) error) error {
	picked := slices.DeleteFunc(slices.Clone(c.events), func(e store.Event) bool {
		return e.Number <= q.After || q.Before != 0 && e.Number >= q.Before || (q.Name != "" || q.Unnamed) && e.Name != q.Name
	})
	if q.NewestFirst {
		slices.Reverse(picked)
	}
	for i, e := range picked {
		if i == q.Limit && i > 0 {
			break
		}
		if err := visit(e); err != nil {
			return err
		}
	}
	return nil
}

func (c *contents) SetHead(head store.Head) error {
	head.Format = c.head.Format
	c.head, c.written = head, true
	return nil
}

func (c *contents) Put(table store.Table, row store.Record) error {
	c.records[rowKey{table, row.Name, row.Number}] = row
	return c.has(table)
}

func (c *contents) DeleteNumbered(table store.Table, name string) error {
	maps.DeleteFunc(c.records, func(k rowKey, _ store.Record) bool { return k.table == table && k.name == name && k.number > 0 })
	return c.has(table)
}

func (c *contents) AddCurrentTables() error {
	c.head.Format = store.Format
	return nil
}

func (c *contents) Drop(table store.Table) error {
	maps.DeleteFunc(c.records, func(k rowKey, _ store.Record) bool { return k.table == table })
	c.legacy = false
	return nil
}

func (c *contents) Append(e store.Event) error {
	if e.Number != int64(len(c.events))+1 {
		return errors.New("the event's number is taken")
	}
	c.events = append(c.events, e)
	return nil
}
