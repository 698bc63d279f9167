package offline

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
)

// This file finds where a lost history parted from the store's.

// A comparison is what the store's audit chain shows of a lost history.
type comparison struct {
	// shared is the last write that both histories have. Known is that too, or else the last
	// one of the lost history that a recovery has taken in.
	shared, known int64
	exact         bool // shared is not merely the earliest that it can be
	leaked        bool // every key was revoked after that write
	// taken is the last write of the store's that the lost history has recovered, or 0.
	taken int64
	// common says that what a recovery brought to the store may have been in the lost history too.
	common bool
	// overtaken is [key.Parting.Overtaken].
	overtaken bool
}

// compare reads the whole chain, and so proves that no event is missing from it.
//
// The lost history's trail shows where the two parted. A file may have none, or one that does
// not reach so far back. Its keys then show some write that both have. If that is too early,
// more looks changed by both histories, and so is in doubt.
func (c *change) compare(lost *stored.Lost) (found comparison, err error) {
	keys, counts := map[string]*key.Key{}, map[string]uint32{}
	for _, k := range lost.Keys {
		keys[k.Name] = k
	}
	var byTrail, byKeys, lastLeak int64
	var recoveries []int64
	if lost.Trail.After == 0 && lost.Trail.End() > 0 {
		byTrail = 1 // the write that began the store
	}
	err = c.Audit.Continues(c.Tx, audit.Chain{}, func(e audit.Event, mac []byte) {
		seq := e.Number + 1
		if lost.Trail.Has(e.Number, mac) {
			byTrail = seq
		}
		if len(lost.Recovered) > 0 && slices.Contains(lost.Recovered, hex.EncodeToString(mac)) {
			found.taken = seq
		}
		if e.Action == key.ActionRecover && e.Key == "" {
			recoveries = append(recoveries, seq)
		}
		if k := keys[e.Key]; k != nil && bearsOut(k, c.keys[e.Key], e, counts) {
			byKeys = seq
		}
		if e.Principal == audit.Operator && (e.Action == key.ActionRevoke || e.Detail == audit.RevokeKeys) {
			lastLeak = seq
		}
	})
	if err != nil {
		return found, err
	}
	if found.shared, found.exact = byTrail, byTrail > 0; !found.exact {
		found.shared = max(byKeys, 1)
	}
	found.known, found.leaked = found.shared, lastLeak > found.shared
	recovered, err := c.RecoveredTrails(c.Tx)
	for number, mark := range lost.Trail.All {
		wasRecovered := func(id string) bool { return strings.HasPrefix(id, hex.EncodeToString(mark)) }
		if slices.ContainsFunc(recovered, func(t audit.Trail) bool { return t.Has(number, mark) }) || slices.ContainsFunc(c.Recovered, wasRecovered) {
			found.known = max(found.known, number+1)
		}
	}
	sharedRecoveries, _ := slices.BinarySearch(recoveries, found.shared+1)
	found.common = found.known > found.shared || len(lost.Recovered) > sharedRecoveries || !found.exact && len(recoveries) > sharedRecoveries
	if len(lost.Trail.Marks) == 0 && len(recoveries) > sharedRecoveries {
		last := lastEvent(lost)
		found.overtaken = slices.ContainsFunc(recovered, func(t audit.Trail) bool { return t.End() > last })
	}
	return found, err
}

// lastEvent returns the number of the last event that a lost history is known to have had.
func lastEvent(lost *stored.Lost) int64 {
	last := lost.Trail.End()
	for _, k := range lost.Keys {
		last = max(last, k.Seq-1)
	}
	return last
}

// bearsOut reports whether a lost key shows that its history had an event of the store's.
// Times serve as names here, to the nanosecond, and are never ordered. Counts keeps how
// many versions each key of the store had before the event.
func bearsOut(lost, mine *key.Key, e audit.Event, counts map[string]uint32) bool {
	seq, before, madeBoth := e.Number+1, counts[e.Key], false
	if mine != nil && mine.Born == lost.Born && seq >= mine.Born {
		for _, touched := range e.Versions {
			counts[e.Key] = max(counts[e.Key], touched.Number)
			a, b := mine.Version(touched.Number), lost.Version(touched.Number)
			madeBoth = madeBoth || touched.Number > before && a != nil && b != nil && a.ID == b.ID && a.Created.Equal(b.Created)
		}
	}
	return madeBoth && e.Action != key.ActionRecover || seq == lost.Seq && e.Time.Equal(lost.Updated) || seq == lost.Born && e.Time.Equal(lost.Created)
}
