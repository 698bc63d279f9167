package offline

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/usage"
)

// ErrLostReseal reports a store that is back under a root key that was rotated away.
var ErrLostReseal = errors.New("the store has also lost a rotation of the root key")

// Recover merges the keys that a server saved into the store that lost them, by the
// rule in package key. Running it again changes nothing.
//
// Earlier, unless it is nil, is the root key from before a rotation that was lost too.
func Recover(ctx context.Context, o Options, earlier seal.RootKey, content io.Reader) (Summary, error) {
	lost, err := readLost(content)
	if err != nil {
		return Summary{}, err
	}
	root := o.RootKey
	if earlier != nil {
		root = seal.Either(root, earlier)
	}
	return update(ctx, o, func(c *change) error {
		later := seal.Opener(ctx, o.RootKey, lost.Envelope)
		err := c.open(root)
		if errors.Is(err, stored.ErrEmpty) {
			err = c.start(lost, later)
		}
		if err != nil {
			return err
		}
		switch standing, err := c.StandingOf(c.Tx, lost.ID, lost.Trail.End()); {
		case err != nil:
			return err
		case standing == stored.Continued:
			c.note("Nothing was lost: the store has all of this file's history, so nothing was changed.")
			return nil
		case standing == stored.Recovered:
			c.note("These keys were recovered before, so nothing was changed.")
			return c.noteRecovered(lost, audit.Trail{})
		case lost.Format > c.Format.Layout().Number:
			return stored.NeedsUpgrade("the lost history had upgraded the store, so its recovery")
		}
		return c.recoverHistory(lost, later)
	})
}

// start begins a store that has lost even its first write.
func (c *change) start(lost *stored.Lost, later seal.RootKey) error {
	row, err := c.Tx.Head()
	if err != nil {
		return err
	}
	if err := legacy.Discard(c.Tx, row); err != nil {
		return err
	}
	if later == nil {
		later = c.RootKey
	}
	c.keys = map[string]*key.Key{}
	c.State, err = stored.New(c.ctx, later, lost.StoreID)
	return err
}

func readLost(content io.Reader) (*stored.Lost, error) {
	lost := new(stored.Lost)
	err := stored.EachEntry(content, func(entry stored.Entry) error {
		known, err := lost.Take(entry)
		if !known {
			known, err = legacy.TakeLost(lost, entry)
		}
		if !known {
			return errors.New("this is not the keys that a server saved; if it is a backup, `signet restore` reads it")
		}
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case lost.StoreID == "":
		return nil, seal.ErrBadStream
	case lost.Format > store.Format:
		return nil, stored.ErrUnreadable
	}
	slices.SortFunc(lost.Keys, func(a, b *key.Key) int { return strings.Compare(a.Name, b.Name) })
	return lost, nil
}

func (c *change) recoverHistory(lost *stored.Lost, later seal.RootKey) error {
	at, err := c.compare(lost)
	if err != nil {
		return err
	}
	changed := slices.DeleteFunc(slices.Clone(lost.Keys), func(k *key.Key) bool { return k.Seq <= at.known })
	before := maps.Clone(c.keys)
	families, growths, err := c.readSince(changed, at)
	if err != nil {
		return err
	}
	leakedHere, leakedThere := at.leaked && hasNewLeak(c.Leaks, lost.Leaks), lost.Reseals > c.resealsUntil(at.shared) && hasNewLeak(lost.Leaks, c.Leaks)
	if err := c.repeatReseal(lost, later, leakedThere); err != nil {
		return err
	}
	if leakedThere { // What the store has made since was under the leaked root key too.
		c.Leaks = append(c.Leaks, lost.Leaks[len(lost.Leaks)-1])
		if err := c.revokeEveryKey(); err != nil {
			return err
		}
	}
	destroyed, counts := c.destroyedSince(lost), map[usage.ID]usage.Totals{}
	for _, k := range changed {
		if err := c.recoverKey(families[k.Name], leakedHere, destroyed, lost.Usage, counts); err != nil {
			return err
		}
	}
	for last := int64(0); last != c.Row.Seq; { // To revoke a private half bans it in every key.
		last = c.Row.Seq
		if err := c.revokeKnownLeaks(at.shared, before, growths); err != nil {
			return err
		}
	}
	if err := c.Usage().Raise(c.Tx, counts); err != nil {
		return err
	}
	if c.ID != lost.StoreID {
		c.note("The keys came from another store than this one. Delete store.id in the data directory of each server that saved them, and restart it.")
	}
	if len(lost.Trail.Marks) == 0 { // Its length is all that a later recovery can go by.
		return c.noteRecovered(lost, audit.Trail{After: lastEvent(lost)})
	}
	return c.noteRecovered(lost, lost.Trail.Between(at.shared-1, lost.Trail.End()))
}

// hasNewLeak reports whether the last of some leaks is not among others.
func hasNewLeak(leaks, others []time.Time) bool {
	return len(leaks) > 0 && !slices.ContainsFunc(others, leaks[len(leaks)-1].Equal)
}

// resealsUntil counts the rotations of the root key up to a write.
func (c *change) resealsUntil(seq int64) (count int) {
	for _, earlier := range c.Audit.Earlier {
		if earlier.Until+2 <= seq { // The rotation is the event after that key's last.
			count++
		}
	}
	return count
}

// repeatReseal keeps what comes back from coming under a root key that was rotated away.
// Later is the lost history's last root key, or nil if the configured one is not that.
func (c *change) repeatReseal(lost *stored.Lost, later seal.RootKey, leaked bool) error {
	opens := func(root seal.RootKey) bool { return root != nil && seal.Opener(c.ctx, root, c.Row.Envelope) != nil }
	switch {
	case !opens(c.RootKey) && later == nil:
		later = c.RootKey
	case !opens(c.RootKey):
	case lost.Reseals <= len(c.Audit.Earlier) || opens(later):
		return nil
	case later == nil:
		return ErrLostReseal
	}
	c.note("The store is resealed under the later root key. Restart any replica that has only the earlier one.")
	return c.reseal(later, leaked)
}

// destroyedSince implements [key.Parting.Destroyed].
func (c *change) destroyedSince(lost *stored.Lost) func(fingerprint string) bool {
	known, destroyed := map[[2]string]bool{}, map[string]bool{} // Known says whether that was a private half too.
	for _, k := range lost.Keys {
		for past := range k.EndedMaterial {
			if past.Destroyed {
				id := [2]string{k.Name, past.Fingerprint}
				known[id] = known[id] || past.Private
			}
		}
	}
	for _, k := range c.keys {
		for past := range k.EndedMaterial {
			if private, knows := known[[2]string{k.Name, past.Fingerprint}]; past.Destroyed && (!knows || past.Private && !private) {
				destroyed[past.Fingerprint] = true
			}
		}
	}
	return func(fingerprint string) bool { return destroyed[fingerprint] }
}

// recoverKey merges one key. It adds to counts those of the versions that come back.
func (c *change) recoverKey(f family, leaked bool, destroyed func(string) bool, lostCounts, counts map[usage.ID]usage.Totals) error {
	lost := f[0].lost
	name, p := f.home(c.keys)
	mine := c.keys[name]
	p.HadPrimary = mine != nil && (mine.Primary != 0 || mine.AwaitsPrimary())
	p.Leaked, p.Destroyed = leaked && lost.Provider == key.Software, destroyed
	for _, member := range f {
		if err := c.apply(member.name, key.MergeDeletion(lost, member.Parting)); err != nil {
			return err
		}
	}
	if !lost.Deleted {
		moved := func(from, to uint32) {
			id := lost.UsageID(from)
			counts[usage.ID{Key: name, Version: to, Created: id.Created}] = lostCounts[id]
		}
		if err := c.apply(name, key.Merge(lost, p, moved)); err != nil {
			return err
		}
	}
	return c.apply(lost.Name, key.MergePast(lost))
}

// revokeKnownLeaks holds each key that has changed since the shared write to what both
// histories have revoked. Before has the keys as this recovery found them.
func (c *change) revokeKnownLeaks(shared int64, before map[string]*key.Key, growths map[string]growth) error {
	for _, k := range c.keys {
		c.env.Revoked.Add(k)
	}
	for _, name := range c.names() {
		k, g := c.keys[name], growths[name]
		if k.Seq <= shared || k.Deleted {
			continue
		}
		isNew := func(v *key.Version) bool {
			if k.Born > shared || v.Number > g.shared {
				return true
			}
			return v.Public != nil && v.HadPrivate() && (g.imported[v.Number] || !before[name].Version(v.Number).HadPrivate())
		}
		if err := c.apply(name, key.RevokeKnownLeaks(isNew)); err != nil {
			return err
		}
	}
	return nil
}

// noteRecovered lets the servers that saw a lost history go on.
func (c *change) noteRecovered(lost *stored.Lost, events audit.Trail) error {
	if slices.Contains(c.Recovered, lost.ID) {
		return nil
	}
	for _, id := range append(lost.Recovered, lost.ID) {
		if !slices.Contains(c.Recovered, id) {
			c.Recovered = append(c.Recovered, id)
		}
	}
	return c.record(audit.Event{Action: key.ActionRecover, Particulars: audit.Particulars{Recovered: events}})
}
