package offline

import (
	"context"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// ErrLostReseal reports a store that is back under a root key that was rotated away.
var ErrLostReseal = errors.New("the store has also lost a rotation of the root key")

// Recover merges the keys that a server saved into the store that lost them. Running it
// again changes nothing.
//
// Earlier, unless it is nil, is the root key from before a rotation that was lost
// too. The store is then resealed first, so that nothing newer comes under that key.
func Recover(ctx context.Context, o Options, earlier seal.RootKey, content io.Reader) (Summary, error) {
	lost, err := readLost(content)
	if err != nil {
		return Summary{}, err
	}
	return update(ctx, o, func(c *change) error {
		err := c.open(o.RootKey)
		switch {
		case errors.Is(err, stored.ErrEmpty):
			c.keys = map[string]*key.Key{}
			c.State, err = stored.New(ctx, o.RootKey, lost.StoreID)
		case errors.Is(err, seal.ErrWrongRootKey) && earlier != nil:
			if err = c.open(earlier); err == nil {
				err = c.reseal(o.RootKey, false)
			}
		case err == nil && lost.Reseals > len(c.Audit.Earlier):
			if _, err := o.RootKey.Unwrap(ctx, lost.Envelope); err != nil {
				return ErrLostReseal
			}
		}
		if err != nil {
			return err
		}
		return c.recoverHistory(lost)
	})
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

func (c *change) recoverHistory(lost *stored.Lost) error {
	if slices.Contains(c.Recovered, lost.ID) {
		c.note("These keys were recovered before, so nothing was changed.")
		return nil
	}
	var leaked time.Time
	for _, at := range c.Leaks {
		leaked = at
	}
	if n := len(lost.Leaks); n > 0 && lost.Leaks[n-1].After(leaked) {
		if err := c.revokeEveryKey(); err != nil {
			return err
		}
		leaked = lost.Leaks[n-1]
		c.Leaks = append(c.Leaks, leaked)
	}
	for _, k := range lost.Keys {
		if err := c.recoverKey(k, leaked); err != nil {
			return err
		}
	}
	c.Recovered = append(c.Recovered, lost.ID)
	return c.record(audit.Event{Action: "recover"})
}

func (c *change) recoverKey(lost *key.Key, leaked time.Time) error {
	mine := c.keys[lost.Name]
	if mine != nil && mine.Seq == lost.Seq && mine.Updated.Equal(lost.Updated) {
		return nil
	}
	later, err := c.changesSince(lost)
	if err != nil {
		return err
	}
	if lost.Provider == key.Software {
		later.Leaked = leaked
	}
	if at, deleted := key.DeletionBefore(mine, lost); deleted {
		later.Replaced = mine != nil && mine.Primary != 0
		if _, err := c.apply(lost.Name, key.MergeDeletion(lost, at)); err != nil || lost.Deleted {
			return err
		}
	}
	name := lost.Name
	for n := 1; !key.CanMerge(c.keys[name], lost); n++ {
		const longest = 128
		suffix := ".recovered-" + strconv.Itoa(n)
		name = lost.Name[:min(len(lost.Name), longest-len(suffix))] + suffix
	}
	if name != lost.Name {
		later.Banned = slices.Collect(mine.EndedMaterial)
	}
	_, err = c.apply(name, key.Merge(lost, later))
	return err
}

// changesSince finds what the store's own history has decided about a key, and
// that the lost one is too old to know of.
func (c *change) changesSince(lost *key.Key) (later key.LaterChanges, err error) {
	later.Enabled = map[uint32]bool{}
	enabledAll := false
	newer := func(at time.Time) bool { return at.After(lost.Updated) }
	done := false
	err = c.Tx.Events(store.EventQuery{Name: lost.Name, NewestFirst: true}, func(row store.Event) error {
		e, err := c.Audit.Read(row)
		switch {
		case done:
			return nil
		case e.Action == key.ActionDelete:
			later.Deleted = !lost.Deleted && e.Time.After(lost.Created)
			done = true
		case e.Detail == key.DetailAll && e.Action == key.ActionRevoke:
			later.RevokedAll = latest(later.RevokedAll, e.Time)
		case e.Detail == key.DetailAll && e.Action == key.ActionEnable:
			enabledAll = true
		case e.Detail == key.DetailAll && (e.Action == key.ActionDisable || e.Action == key.ActionDestroy) && !enabledAll:
			later.DisabledAll = latest(later.DisabledAll, e.Time)
		case e.Action == key.ActionUpdate && newer(e.Time):
			later.Updated = true
		}
		if e.Action == key.ActionEnable && newer(e.Time) {
			for _, v := range e.Versions {
				later.Enabled[v.Number] = true
			}
		}
		return err
	})
	return later, err
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
