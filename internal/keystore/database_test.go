package keystore_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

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
	name    string
	version uint32
}

// contents is a state of the database, and a transaction on it.
type contents struct {
	head, mark store.Head
	records    map[rowKey]store.Record
	events     []store.Event
	written    bool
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

// UpdateUsage waits for no standby, and so is lost in a failover unless a later write follows it.
func (c *connection) UpdateUsage(_ context.Context, write func(store.Writer) error) error {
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

func (c *connection) MarkDurable(_ context.Context, head store.Head) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if string(head.Sealed) == string(c.primary.head.Sealed) {
		c.primary.mark = store.Head{Seq: head.Seq, Sealed: head.Sealed}
	}
	return nil
}

func (*connection) Watch(context.Context, func()) {}
func (*connection) Close() error                  { return nil }

func (c *contents) Head() (store.Head, error)        { return c.head, nil }
func (c *contents) DurableHead() (store.Head, error) { return c.mark, nil }

func (*contents) LockUsage() error { return nil }

func (c *contents) UsageStamps() (map[uint32]int64, error) {
	stamps := map[uint32]int64{}
	for _, row := range c.records {
		if row.Name == store.UsageName {
			stamps[row.Version] = row.Seq
		}
	}
	return stamps, nil
}

func (c *contents) UsageRecord(part uint32) (store.Record, error) {
	return c.records[rowKey{store.UsageName, part}], nil
}

func (c *contents) Records(seq int64, visit func(store.Record) error) error {
	for _, row := range c.records {
		if row.Seq <= seq {
			continue
		}
		if err := visit(row); err != nil {
			return err
		}
	}
	return nil
}

func (c *contents) Events(q store.EventQuery, visit func(store.Event) error) error {
	picked := slices.DeleteFunc(slices.Clone(c.events), func(e store.Event) bool {
		return e.Number <= q.After || q.Before != 0 && e.Number >= q.Before || q.Name != "" && e.Name != q.Name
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
	c.head, c.written = head, true
	return nil
}

func (c *contents) Put(row store.Record) error {
	c.records[rowKey{row.Name, row.Version}] = row
	return nil
}

func (c *contents) DeleteVersions(name string) error {
	maps.DeleteFunc(c.records, func(k rowKey, _ store.Record) bool { return k.name == name && k.version > 0 })
	return nil
}

func (c *contents) Append(e store.Event) error {
	if e.Number != int64(len(c.events))+1 {
		return errors.New("the event's number is taken")
	}
	c.events = append(c.events, e)
	return nil
}
