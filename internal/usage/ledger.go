package usage

import (
	"cmp"
	"hash/crc32"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/signet-kms/signet/internal/store"
)

// Options configure a [Ledger].
type Options struct {
	Store store.Store
	// Place returns where the rows are in the store as tx sees it.
	Place func(tx store.Reader) (Place, error)
	// Gone reports a version whose key has been deleted.
	Gone func(ID) bool
	// Reserve is how many writes of a capped version are charged ahead.
	Reserve uint64
	Log     *slog.Logger
	Now     func() time.Time
}

// A Ledger is the totals of every version: those in the store, and those that this
// process has yet to save.
type Ledger struct {
	Options
	listings atomic.Pointer[listing]

	mu    sync.Mutex
	parts [partCount]part
	// reserved has each capped version that has written, and what this process has charged ahead for it.
	reserved map[ID]uint64
	// written has those that have done so since [Ledger.Charges] was last called.
	written map[ID]struct{}
}

// Keys are spread over a fixed number of parts, each of which is one row. That bounds
// the statements of a save, however many keys are in use.
const partCount = 1024

func partOf(key string) uint32 { return crc32.ChecksumIEEE([]byte(key)) % partCount }

type part struct {
	row
	unsaved map[ID]Totals
}

// NewLedger returns an empty ledger, which [Ledger.Refresh] fills.
func NewLedger(options Options) *Ledger {
	return &Ledger{Options: options, reserved: map[ID]uint64{}, written: map[ID]struct{}{}}
}

// lock takes the ledger, and moves what the counters hold into it.
func (l *Ledger) lock() {
	l.mu.Lock()
	for li := l.listings.Swap(nil); li != nil; li = li.next {
		p, taken := &l.parts[partOf(li.id.Key)], li.take()
		if p.unsaved == nil {
			p.unsaved = map[ID]Totals{}
		}
		p.unsaved[li.id] = p.unsaved[li.id].plus(taken)
		if li.capped && taken.Writes > 0 {
			l.written[li.id] = struct{}{}
			l.reserved[li.id] += 0
		}
	}
}

// Totals returns what a version has done.
func (l *Ledger) Totals(id ID) Totals {
	l.lock()
	defer l.mu.Unlock()
	p := &l.parts[partOf(id.Key)]
	return p.entry(id).plus(p.unsaved[id])
}

// Charges returns, for each capped version that has written since the last call,
// the most that it may have written in its life.
func (l *Ledger) Charges() map[ID]uint64 {
	l.lock()
	defer l.mu.Unlock()
	charges := make(map[ID]uint64, len(l.written))
	for id := range l.written {
		charges[id] = l.charge(id)
	}
	clear(l.written)
	return charges
}

// Charge returns the most that a capped version may have written in its life.
func (l *Ledger) Charge(id ID) uint64 {
	l.lock()
	defer l.mu.Unlock()
	return l.charge(id)
}

func (l *Ledger) charge(id ID) uint64 {
	p := &l.parts[partOf(id.Key)]
	saved := p.entry(id)
	return saved.Writes + saved.Reserved - min(saved.Reserved, l.reserved[id]) + p.unsaved[id].Writes
}

// entry returns what the row holds of a version.
func (r row) entry(id ID) entry {
	if i, found := r.search(id); found {
		return r.entries[i]
	}
	return entry{ID: id}
}

func (r row) search(id ID) (int, bool) {
	return slices.BinarySearchFunc(r.entries, id, func(e entry, id ID) int {
		return cmp.Or(strings.Compare(e.Key, id.Key), cmp.Compare(e.Version, id.Version), cmp.Compare(e.Created, id.Created))
	})
}
