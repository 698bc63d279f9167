// Package usage counts what each version of a key does.
//
// An operation adds to a [Counter], with no lock and no query. A [Ledger] gathers
// the counters in the background, and adds them to rows that replicas share. Those
// rows are no part of the store's history: saving them makes no audit event and
// changes no etag, and losing them loses no key.
//
// The counts are approximate, since a crash loses what was not yet saved. For a
// version that may only write so many messages, a ledger therefore charges a
// reserve ahead of time, and takes it back when it stops in good order.
package usage

import (
	"sync/atomic"
	"time"
)

// An ID names a version.
type ID struct {
	Key     string `json:"key"`
	Version uint32 `json:"version"`
	// Created, in Unix nanoseconds, tells it from a version of a deleted namesake.
	Created int64 `json:"created"`
}

// A Kind is something that a version is asked to do.
type Kind int

// The kinds.
const (
	Write   Kind = iota // sign or encrypt
	Read                // verify or decrypt
	Refused             // either, while it is out of use
)

// Totals are what a version has done.
type Totals struct {
	Writes  uint64 `json:"writes,omitzero"`
	Reads   uint64 `json:"reads,omitzero"`
	Refused uint64 `json:"refused,omitzero"`
	Last    int64  `json:"last,omitzero"` // the last write or read, in Unix seconds
}

// LastUsed returns the time of the last write or read, or zero.
func (t Totals) LastUsed() time.Time {
	if t.Last == 0 {
		return time.Time{}
	}
	return time.Unix(t.Last, 0).UTC()
}

func (t Totals) plus(u Totals) Totals {
	return Totals{t.Writes + u.Writes, t.Reads + u.Reads, t.Refused + u.Refused, max(t.Last, u.Last)}
}

// minus returns what t has gained since it was u.
func (t Totals) minus(u Totals) Totals {
	rest := Totals{t.Writes - u.Writes, t.Reads - u.Reads, t.Refused - u.Refused, 0}
	if rest.Writes+rest.Reads > 0 {
		rest.Last = t.Last
	}
	return rest
}

// A Counter holds a version's uses until a ledger gathers them.
type Counter struct {
	counts [3]atomic.Uint32 // by Kind
	listed atomic.Bool
}

// A listing tells a ledger of a counter that is not empty.
type listing struct {
	counter *Counter
	id      ID
	capped  bool
	since   int64
	next    *listing
}

// Count adds one use. Capped says that the version may only write so many messages.
func (l *Ledger) Count(c *Counter, kind Kind, id ID, capped bool) {
	c.counts[kind].Add(1)
	if c.listed.Load() || c.listed.Swap(true) {
		return
	}
	mine := &listing{c, id, capped, l.Now().Unix(), l.listings.Load()}
	for !l.listings.CompareAndSwap(mine.next, mine) {
		mine.next = l.listings.Load()
	}
}

// take empties the counter. It unlists it first, so that a use which comes
// meanwhile lists it again.
func (li *listing) take() Totals {
	c := li.counter
	c.listed.Store(false)
	t := Totals{Writes: uint64(c.counts[Write].Swap(0)), Reads: uint64(c.counts[Read].Swap(0)), Refused: uint64(c.counts[Refused].Swap(0))}
	if t.Writes+t.Reads > 0 {
		t.Last = li.since
	}
	return t
}
