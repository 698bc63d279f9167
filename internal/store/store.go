// Package store keeps sealed records durably, and never sees inside one.
//
// Every write advances one sequence number, which the head holds and each
// record carries. A reader that remembers the last number it saw can ask for
// exactly what has changed since.
package store

import (
	"context"
	"errors"
)

// A Head is the one row that describes the whole store.
type Head struct {
	Seq      int64  // of the latest write; 0 in a store that was never written
	Envelope []byte // the data key, under the root key
	Sealed   []byte
	Format   int // of the tables; SetHead leaves it alone
}

// An Event is one entry of the audit chain.
type Event struct {
	Number int64
	Name   string // of the key
	Body   []byte
	MAC    []byte
}

// An EventQuery picks events. The zero value picks all.
type EventQuery struct {
	After  int64
	Before int64 // 0 for no bound
	Name   string
	// Unnamed picks the events of the whole store, which have no key's name.
	Unnamed bool
	Limit   int
	// NewestFirst reverses the order, so that Limit keeps the newest.
	NewestFirst bool
}

// A Store runs transactions.
type Store interface {
	// View reads one consistent state.
	View(ctx context.Context, read func(Reader) error) error
	// Update runs write while no other Update does, in any process. If it
	// returns nil, all of the write is as durable as the database is set to make
	// it, and so is everything that it read, provided that it wrote something.
	// Otherwise none of it happened, unless the error is [ErrUncertain].
	Update(ctx context.Context, write func(Writer) error) error
	// UpdateAside is Update for what is no part of the history, such as usage. It
	// runs beside other writes if the database can, and a failover may lose it.
	UpdateAside(ctx context.Context, write func(Writer) error) error
	// Announce records what a server says of itself, or that it has stopped.
	Announce(ctx context.Context, server Server, running bool) error
	// Servers returns those that may be running.
	Servers(ctx context.Context) ([]Server, error)
	Close() error
}

// A Shared store is one that several servers write to. It may show a write that
// is not durable yet, and that a failover would lose.
type Shared interface {
	Store
	// Watch calls changed soon after each write, until ctx ends. It may miss
	// some, and may call when there was none.
	Watch(ctx context.Context, changed func())
}

// A Reader is a transaction that reads.
type Reader interface {
	Head() (Head, error)
	// Durable returns the last write that was marked as durable, or 0. Later
	// writes may be durable too.
	Durable() (int64, error)
	// Records visits, in no order, the records written after a sequence number.
	Records(table Table, after int64, visit func(Record) error) error
	// Record returns one record. Its Sealed is nil if there is none.
	Record(table Table, name string, number uint32) (Record, error)
	// Seqs returns the Seq of each record of one name, by its Number.
	Seqs(table Table, name string) (map[uint32]int64, error)
	// Events visits events in the order of their numbers.
	Events(q EventQuery, visit func(Event) error) error
}

// A Writer is a transaction that reads and writes. A failure of Put or Append may
// show only in a later call, or in the commit.
type Writer interface {
	Reader
	SetHead(Head) error
	// SetDurable marks a write as durable, unless a later one is.
	SetDurable(seq int64) error
	// Put adds or replaces a record.
	Put(Table, Record) error
	// DeleteNumbered removes the records of a name, except that with the number 0.
	DeleteNumbered(table Table, name string) error
	// Append adds an event, whose number must be new.
	Append(Event) error
	// LockUsage waits for every other transaction that has called it to end.
	LockUsage() error
	// AddCurrentTables raises an earlier format to [Format], with empty tables.
	AddCurrentTables() error
	// Drop removes a table of an earlier format.
	Drop(Table) error
}

// ErrUncertain reports a commit that may or may not have taken effect, or that
// took effect and may not be durable.
var ErrUncertain = errors.New("the outcome of the commit is unknown")

// ErrDamaged reports rows that are not as Signet wrote them.
var ErrDamaged = errors.New("the store is damaged or was tampered with")
