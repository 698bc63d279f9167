package offline

import (
	"slices"
	"strconv"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
)

// This file reads, from the audit chain, what the store has done since a lost history parted from it.

// A family is the store's keys that may have something of one lost key: its namesake first,
// and then those that recoveries have named after it.
type family []*parting

// A parting is a [key.Parting] that is being read from the events of one name.
type parting struct {
	key.Parting
	name       string
	lost, mine *key.Key // mine is nil if there are no events
	at         comparison
	count      uint32 // of mine's versions so far
}

// A growth is what one of the store's keys has gained since the parting.
type growth struct {
	shared   uint32          // how many versions it had then
	imported map[uint32]bool // the versions that an import or a recovery may have given a private half
}

func recoveredName(name string, n int) string {
	const longest = 128
	suffix := ".recovered-" + strconv.Itoa(n)
	return name[:min(len(name), longest-len(suffix))] + suffix
}

// familyOf ends with a name that the store has never used.
func (c *change) familyOf(lost *key.Key, at comparison) (f family) {
	for name := lost.Name; ; name = recoveredName(lost.Name, len(f)) {
		f = append(f, &parting{name: name, lost: lost, mine: c.keys[name], at: at, Parting: key.Parting{
			Known: at.known, Exact: at.exact, Overtaken: at.overtaken,
			Shared: map[uint32]key.State{}, Doomed: map[uint32]bool{}, Imported: map[uint32]bool{}, Brought: map[uint32]bool{}, PolicyBefore: map[string]string{},
		}})
		if c.keys[name] == nil && len(f) > 1 {
			return f
		}
	}
}

// readSince returns, by name, the family of each lost key, and the growth of each key that
// either history has changed.
func (c *change) readSince(lost []*key.Key, at comparison) (map[string]family, map[string]growth, error) {
	families, growths, readers := map[string]family{}, map[string]growth{}, map[string][]*parting{}
	for _, k := range lost {
		families[k.Name] = c.familyOf(k, at)
		for _, p := range families[k.Name] {
			if p.mine != nil {
				readers[p.name] = append(readers[p.name], p)
			}
		}
	}
	return families, growths, c.Tx.Events(store.EventQuery{}, func(row store.Event) error {
		mine := c.keys[row.Name]
		if mine == nil || readers[row.Name] == nil && mine.Seq <= at.shared {
			return nil
		}
		e, err := c.Audit.Read(row)
		if seq := e.Number + 1; seq >= mine.Born {
			growths[e.Key] = growths[e.Key].after(e, seq <= at.shared)
		}
		for _, p := range readers[row.Name] {
			p.take(e)
		}
		return err
	})
}

func (g growth) after(e audit.Event, shared bool) growth {
	for _, v := range e.Versions {
		if shared {
			g.shared = max(g.shared, v.Number)
		} else if v.Number <= g.shared && (e.Action == key.ActionImport || e.Action == key.ActionRecover) {
			if g.imported == nil {
				g.imported = map[uint32]bool{}
			}
			g.imported[v.Number] = true
		}
	}
	return g
}

func (p *parting) take(e audit.Event) {
	seq := e.Number + 1
	shared, namesake := seq <= p.at.shared, p.name == p.lost.Name
	own := !shared && seq > p.at.taken && (e.Action != key.ActionRecover || !p.at.common)
	// It may be of a key that the lost history went on to delete.
	unsure := own && !p.at.exact && (p.lost.Deleted && seq < p.lost.Seq || seq < p.lost.Born-1)
	own = own && !unsure
	if namesake && seq >= p.lost.Born && p.lost.Born <= p.at.shared {
		p.takeStates(e, shared, own)
	}
	if seq == p.mine.Born {
		p.OwnKey, p.MayBeOwn = own || !namesake && shared, unsure || p.at.overtaken && !shared
	}
	if seq >= p.mine.Born {
		for _, v := range e.Versions {
			p.Imported[v.Number] = p.Imported[v.Number] || own && e.Action == key.ActionImport
			p.Brought[v.Number] = p.Brought[v.Number] || !own && !shared && v.Number > p.count
			p.count = max(p.count, v.Number)
			if shared || p.Doomed[v.Number] {
				p.Doomed[v.Number] = key.State(v.State).Doomed()
			}
		}
	}
	otherKind := seq >= p.mine.Born && (p.mine.Suite != p.lost.Suite || !key.CanMerge(p.mine, p.lost))
	if !shared && !otherKind {
		p.takeIntent(e)
	}
}

// takeStates keeps [key.Parting.Shared].
func (p *parting) takeStates(e audit.Event, shared, own bool) {
	for _, v := range e.Versions {
		state, there := key.State(v.State), p.lost.Version(v.Number)
		mayBeShared := !p.at.exact && there != nil && e.Number+1 < there.Seq && state == key.DestroyScheduled
		calledOff := !own && e.Action == key.ActionRecover && p.Shared[v.Number] == key.DestroyScheduled && state == key.Disabled
		if shared || mayBeShared || calledOff {
			p.Shared[v.Number] = state
		}
	}
}

// takeIntent notes what was meant for the whole key.
func (p *parting) takeIntent(e audit.Event) {
	for _, change := range e.Changes {
		if _, earlier := p.PolicyBefore[change.Field]; !earlier {
			p.PolicyBefore[change.Field] = change.Old
		}
	}
	switch all := e.Detail == key.DetailAll; {
	case e.Action == key.ActionDelete:
		p.DeletedKey = true
	case all && e.Action == key.ActionRevoke:
		p.RevokedAll = true
	case all && (e.Action == key.ActionDisable || e.Action == key.ActionDestroy):
		p.DisabledAll = true
	case all && e.Action == key.ActionEnable:
		p.DisabledAll = false
	}
}

// home returns the name that takes the lost key's versions, as keys now stand: where an earlier
// file put some, or else the first that can. What was meant for all of the lost key counts there,
// under whichever name it was said.
func (f family) home(keys map[string]*key.Key) (string, key.Parting) {
	lost := f[0].lost
	at := slices.IndexFunc(f, func(p *parting) bool { return keys[p.name] != nil && keys[p.name].Holds(lost) })
	if at < 0 {
		at = slices.IndexFunc(f, func(p *parting) bool { return key.CanMerge(keys[p.name], lost) })
	}
	home := f[at].Parting
	home.Shared = f[0].Shared
	for _, p := range f {
		if p.mine != nil && (p == f[0] || p == f[at] || p.mine.Born > p.at.shared && p.at.common) {
			home.Namesakes = append(home.Namesakes, p.mine)
			home.DeletedKey, home.RevokedAll, home.DisabledAll = home.DeletedKey || p.DeletedKey, home.RevokedAll || p.RevokedAll, home.DisabledAll || p.DisabledAll
		}
	}
	return f[at].name, home
}
