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
}

// A Record is a key (Version 0) or one of its versions.
type Record struct {
	Name    string
	Version uint32
	Seq     int64 // of the write that left it
	Sealed  []byte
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
	Limit  int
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
	// UpdateUsage is Update for the records named [UsageName]. It runs beside an
	// Update if the database can, and a failover may lose it.
	UpdateUsage(ctx context.Context, write func(Writer) error) error
	Close() error
}

// A Shared store is one that several servers write to. It may show a write that
// is not durable yet, and that a failover would lose.
type Shared interface {
	Store
	// Watch calls changed soon after each write, until ctx ends. It may miss
	// some, and may call when there was none.
	Watch(ctx context.Context, changed func())
	// MarkDurable tells readers that the write of this head is durable. It does
	// nothing if that is no longer the head, and waits for no standby.
	MarkDurable(ctx context.Context, head Head) error
}

// A Reader is a transaction that reads.
type Reader interface {
	Head() (Head, error)
	// DurableHead returns the last head that was marked, without its envelope,
	// or the zero value. Later writes may be durable too.
	DurableHead() (Head, error)
	// Records visits, in no order, the records written after seq.
	Records(seq int64, visit func(Record) error) error
	// Events visits events in the order of their numbers.
	Events(q EventQuery, visit func(Event) error) error
	// UsageStamps returns the Seq of each record named [UsageName], by its Version.
	UsageStamps() (map[uint32]int64, error)
	// UsageRecord returns one of those. Its Seq is 0 if there is none.
	UsageRecord(part uint32) (Record, error)
}

// A Writer is a transaction that reads and writes. A failure of Put or Append may
// show only in a later call, or in the commit.
type Writer interface {
	Reader
	SetHead(Head) error
	// Put adds or replaces a record.
	Put(Record) error
	// DeleteVersions removes a key's records, except that of the key itself.
	DeleteVersions(name string) error
	// Append adds an event, whose number must be new.
	Append(Event) error
	// LockUsage keeps every UpdateUsage out until the transaction ends.
	LockUsage() error
}

// ErrUncertain reports a commit that may or may not have taken effect, or that
// took effect and may not be durable.
var ErrUncertain = errors.New("the outcome of the commit is unknown")

// ErrDamaged reports rows that are not as Signet wrote them.
var ErrDamaged = errors.New("the store is damaged or was tampered with")

// Within returns a store whose transactions are all part of tx.
func Within(tx Writer) Store { return within{tx} }

type within struct{ tx Writer }

func (w within) View(_ context.Context, read func(Reader) error) error    { return read(w.tx) }
func (w within) Update(_ context.Context, write func(Writer) error) error { return write(w.tx) }
func (w within) UpdateUsage(ctx context.Context, write func(Writer) error) error {
	return w.Update(ctx, write)
}
func (within) Close() error { return nil }
