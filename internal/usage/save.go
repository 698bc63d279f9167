package usage

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/store"
)

// The methods of this file must not run at the same time.

const (
	// partsAtOnce keeps a transaction short, since changes to keys may wait behind it.
	partsAtOnce  = 64
	storeTimeout = 5 * time.Second
)

// Refresh reads the rows that other processes have written.
func (l *Ledger) Refresh(ctx context.Context) error {
	var stale []uint32
	err := l.view(ctx, func(tx store.Reader) error {
		place, err := l.Place(tx)
		if err != nil {
			return err
		}
		stamps, err := tx.Seqs(place.Table, place.Name)
		for i := range uint32(partCount) {
			if stamps[i] != l.parts[i].stamp {
				stale = append(stale, i)
			}
		}
		return err
	})
	for parts := range slices.Chunk(stale, partsAtOnce) {
		if err == nil {
			err = l.view(ctx, func(tx store.Reader) error { return l.readParts(tx, parts) })
		}
	}
	return err
}

func (l *Ledger) view(ctx context.Context, read func(store.Reader) error) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return l.Store.View(ctx, read)
}

func (l *Ledger) readParts(tx store.Reader, parts []uint32) error {
	place, err := l.Place(tx)
	if err != nil {
		return err
	}
	for _, i := range parts {
		r, err := l.readRow(tx, place, i)
		if err != nil {
			return err
		}
		l.mu.Lock()
		l.parts[i].row = r
		l.mu.Unlock()
	}
	return nil
}

// Save adds all that has been counted to the store.
func (l *Ledger) Save(ctx context.Context) error { return l.save(ctx, l.unsavedParts(), l.Reserve) }

// SaveUrgent saves some of the capped versions that have no reserve, or have used half of it.
func (l *Ledger) SaveUrgent(ctx context.Context) error {
	urgent := map[uint32]bool{}
	l.lock()
	for id := range l.written {
		if i := partOf(id.Key); len(urgent) < partsAtOnce && 2*l.parts[i].unsaved[id].Writes > l.reserved[id] {
			urgent[i] = true
		}
	}
	l.mu.Unlock()
	return l.save(ctx, slices.Collect(maps.Keys(urgent)), l.Reserve)
}

// Close saves all that has been counted, and takes the reserves back.
func (l *Ledger) Close(ctx context.Context) error {
	l.lock()
	for id := range l.reserved {
		p := &l.parts[partOf(id.Key)]
		if p.unsaved == nil {
			p.unsaved = map[ID]Totals{}
		}
		p.unsaved[id] = p.unsaved[id].plus(Totals{})
	}
	l.mu.Unlock()
	return l.save(ctx, l.unsavedParts(), 0)
}

func (l *Ledger) unsavedParts() (parts []uint32) {
	l.lock()
	defer l.mu.Unlock()
	for i := range uint32(partCount) {
		if len(l.parts[i].unsaved) > 0 {
			parts = append(parts, i)
		}
	}
	return parts
}

// An addition is what one save brings to one part.
type addition struct {
	part     uint32
	totals   map[ID]Totals
	reserved map[ID]uint64 // what was charged ahead until now, for the capped ones among them
	result   row
}

// save leaves each capped version that it touches with the given reserve. What
// fails stays unsaved, so a commit that is in doubt may be counted twice.
func (l *Ledger) save(ctx context.Context, parts []uint32, reserve uint64) error {
	for parts := range slices.Chunk(parts, partsAtOnce) {
		additions := l.prepare(parts)
		limited, cancel := context.WithTimeout(ctx, storeTimeout)
		err := l.Store.UpdateAside(limited, func(tx store.Writer) error { return l.add(tx, additions, reserve) })
		cancel()
		if err != nil {
			return err
		}
		l.markSaved(additions, reserve)
	}
	return nil
}

func (l *Ledger) prepare(parts []uint32) (additions []*addition) {
	l.lock()
	defer l.mu.Unlock()
	for _, i := range parts {
		a := &addition{part: i, totals: maps.Clone(l.parts[i].unsaved), reserved: map[ID]uint64{}}
		for id := range a.totals {
			if held, capped := l.reserved[id]; capped {
				a.reserved[id] = held
			}
		}
		additions = append(additions, a)
	}
	return additions
}

func (l *Ledger) add(tx store.Writer, additions []*addition, reserve uint64) error {
	if err := tx.LockUsage(); err != nil {
		return err
	}
	place, err := l.Place(tx)
	if err != nil {
		return err
	}
	stamps, err := tx.Seqs(place.Table, place.Name)
	if err != nil {
		return err
	}
	for _, a := range additions {
		r := row{l.parts[a.part].stamp, slices.Clone(l.parts[a.part].entries)}
		if r.stamp != stamps[a.part] {
			if r, err = l.readRow(tx, place, a.part); err != nil {
				return err
			}
		}
		a.addTo(&r, reserve)
		r.entries = slices.DeleteFunc(r.entries, func(e entry) bool { return l.Gone(e.ID) })
		if err := r.write(tx, place, a.part); err != nil {
			return err
		}
		a.result = row{r.stamp, slices.Clone(r.entries)} // without the room that inserting has left
	}
	return nil
}

func (a *addition) addTo(r *row, reserve uint64) {
	for id, totals := range a.totals {
		e := r.ownEntry(id)
		e.Totals = e.plus(totals)
		if held, capped := a.reserved[id]; capped {
			e.Reserved = e.Reserved - min(held, e.Reserved) + reserve
		}
	}
}

func (l *Ledger) markSaved(additions []*addition, reserve uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range additions {
		p := &l.parts[a.part]
		p.row = a.result
		for id, saved := range a.totals {
			if p.unsaved[id] = p.unsaved[id].minus(saved); p.unsaved[id] == (Totals{}) {
				delete(p.unsaved, id)
			}
		}
		if len(p.unsaved) == 0 {
			p.unsaved = nil
		}
		for id := range a.reserved {
			l.reserved[id] = reserve
		}
	}
}
