package key

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// This file is the rule for merging a key of a lost history into the store's. It goes by
// what each history did after they parted, and never by a clock or a setting. It destroys
// nothing and enables nothing: in doubt, material is kept, and left out of use.

// A Parting is where two histories of a key parted, and what the store's has done since.
type Parting struct {
	// Known is the last write of the lost history that the store has, or has recovered.
	Known int64
	// Shared has the state of each version that both histories had when they parted, or
	// after an earlier file called off its destruction.
	Shared map[uint32]State
	// Doomed has the versions of the store's key whose destruction both histories had begun, and
	// the store has not called off.
	Doomed map[uint32]bool
	// Exact is false if the file does not show the place, which may then be later.
	Exact bool

	// OwnKey says that the store's history made its key, and the lost one never had it.
	// Imported has the versions that it imported to, and Brought those that an earlier file
	// of the lost history may have added.
	OwnKey            bool
	Imported, Brought map[uint32]bool
	// MayBeOwn says that the lost file does not show whether OwnKey is so. Overtaken says that
	// it does not show whether a later file of its history has been recovered.
	MayBeOwn, Overtaken bool
	// HadPrimary says that the key was in service when the recovery began.
	HadPrimary bool
	// PolicyBefore has, for each field that the store's history changed, its text before that.
	PolicyBefore map[string]string
	// These were meant for every version, and so for the lost ones too.
	DisabledAll, RevokedAll, DeletedKey, Leaked bool
	// Destroyed reports whether some key destroyed material without the lost history knowing.
	Destroyed func(fingerprint string) bool
	// Namesakes are what the store has under the lost key's name, and under those made of it.
	Namesakes []*Key
}

// CanMerge reports whether stored, which may be nil, can take lost's versions.
func CanMerge(stored, lost *Key) bool {
	return stored == nil || stored.Deleted || stored.Suite == lost.Suite && stored.Provider == lost.Provider && stored.IsTrust() == lost.IsTrust()
}

// Holds reports whether k is lost, or has one of its versions.
func (k *Key) Holds(lost *Key) bool {
	return !k.Deleted && CanMerge(k, lost) && (k.Created.Equal(lost.Created) || slices.ContainsFunc(lost.versions, func(v *Version) bool {
		mine := k.withID(v.ID)
		return mine != nil && mine.is(v)
	}))
}

// MergeDeletion takes out of use what the store has of a key that the lost history has deleted.
func MergeDeletion(lost *Key, p Parting) Change {
	return Change{Action: ActionRecover, mayCreate: true, apply: func(ctx context.Context, e *Edit) error {
		if e.exists() && (lost.Deleted || lost.Born > p.Known && !lost.Created.Equal(e.Created)) {
			e.mergeDeletion(ctx, lost, p)
		}
		e.Idle = len(e.warnings) == 0
		return nil
	}}
}

func (e *Edit) mergeDeletion(ctx context.Context, lost *Key, p Parting) {
	because := "the lost history had deleted its key"
	if p.MayBeOwn && !lost.Deleted {
		because = "the lost history may have deleted its key"
	}
	kept := map[*Version]bool{} // in the key that has since taken its name
	for _, v := range lost.versions {
		kept[e.counterpart(ctx, lost, v, p)] = true
	}
	switch {
	case p.OwnKey:
		for _, v := range e.versions {
			if p.Brought[v.Number] && v.State.Usable() && !kept[v] {
				e.leaveOut(v.Number, because)
			}
		}
	case !e.IsTrust():
		e.leaveAllOut(kept, because)
	case p.MayBeOwn: // It cannot be disabled, and nothing would undo its deletion.
		e.warn("It is still trusted, though the lost history may have deleted it. If that is so, run `signet key delete %s`.", e.Name)
	default:
		e.warn("It is deleted again. It had %s.", e.describePolicy())
		e.reset(e.Suite, Record{Spec: e.Spec, Policy: noPolicy, Born: e.Born, Deleted: true})
	}
}

// describePolicy says what a trusted issuer's key was, for an operator who would make it anew.
func (k *Key) describePolicy() string {
	fields := []string{fmt.Sprintf("algorithm %q", k.Alg.Name)}
	for _, change := range noPolicy.ChangesTo(k.Policy) {
		fields = append(fields, fmt.Sprintf("%s %q", change.Field, change.New))
	}
	return strings.Join(fields, ", ")
}

// leaveAllOut takes the key out of service, but for some versions.
func (e *Edit) leaveAllOut(except map[*Version]bool, because string) {
	if e.AwaitsPrimary() {
		e.RotateAt = time.Time{}
		e.warn("It gets no new primary version, as %s; `signet key rotate %s` makes one.", because, e.Name)
	}
	for _, v := range e.versions {
		if v.State.Usable() && !except[v] {
			e.leaveOut(v.Number, because)
		}
	}
}

// Merge takes in the versions of lost, which was not deleted. Moved is told of each that
// comes back, with its number there and here.
func Merge(lost *Key, p Parting, moved func(from, to uint32)) Change {
	return Change{Action: ActionRecover, mayCreate: true, apply: func(ctx context.Context, e *Edit) error {
		m := &merge{Edit: e, Parting: p, ctx: ctx, lost: lost, moved: moved}
		if !e.exists() {
			return m.bringKeyBack()
		}
		var lostPrimary *Version
		for _, v := range lost.versions {
			mine, err := m.mergeVersion(v)
			if err != nil {
				return err
			}
			if v.Number == lost.Primary {
				lostPrimary = mine
			}
		}
		m.reportPolicy()
		switch {
		case !p.OwnKey && m.lostAll():
			e.leaveAllOut(nil, "the lost history had taken every version out of use")
		case e.Primary == 0 && p.HadPrimary:
			m.findPrimary(lostPrimary)
		case lostPrimary != nil && e.Primary != 0 && lostPrimary.Number != e.Primary && p.Shared[e.Primary] == Primary:
			e.warn("Version %d stays the primary, where the lost history had moved on to version %d; `signet key rotate %s` replaces it.", e.Primary, lostPrimary.Number, e.Name)
		}
		if e.Primary != 0 && e.Primary == e.Old.Primary {
			e.RotateAt = e.Old.RotateAt // It waits for a new next version, if need be.
		}
		e.Idle = len(e.Touched) == 0 && e.RotateAt.Equal(e.Old.RotateAt)
		return nil
	}}
}

// A merge is an edit that takes in a lost key.
type merge struct {
	*Edit
	Parting
	ctx   context.Context
	lost  *Key
	moved func(from, to uint32)
}

// lostAll reports whether the lost history took the key out of service.
func (m *merge) lostAll() bool {
	withdrawn := false
	for _, v := range m.lost.versions {
		if v.State.Usable() {
			return false
		}
		state, shared := m.Shared[v.Number]
		withdrawn = withdrawn || v.Seq > m.Known && (!shared || state.Usable())
	}
	return withdrawn && !m.lost.AwaitsPrimary()
}

// findPrimary replaces a primary that the recovery has taken out of use. Any other stays,
// since it is the one that verifiers have.
func (m *merge) findPrimary(candidate *Version) {
	switch {
	case candidate != nil && candidate.State.Usable() && !candidate.WasRevoked():
		m.promote(candidate.Number)
		m.warn("Version %d is the primary.", candidate.Number)
	case m.AwaitsPrimary() && (m.lost.Primary != 0 || m.lost.AwaitsPrimary()):
	case (m.lost.Primary != 0 || m.lost.AwaitsPrimary()) && m.Old.Primary != 0 && m.Version(m.Old.Primary).WasRevoked():
		m.awaitPrimary()
	default:
		m.RotateAt = time.Time{}
		m.warn("It has no primary version now; `signet key rotate %s` makes one.", m.Name)
	}
}

func (m *merge) reportPolicy() {
	for _, change := range m.ChangesTo(m.lost.Policy) {
		if before, changed := m.PolicyBefore[change.Field]; !changed || before != change.New {
			m.warn("Its %s stays %q, where the lost history had %q; `signet key update` changes it.", change.Field, change.Old, change.New)
		}
	}
}

// bringKeyBack makes the key as it was, with the same version numbers.
func (m *merge) bringKeyBack() error {
	lost, back := m.lost, map[uint32]bool{}
	for _, v := range lost.versions {
		if m.comesBack(v) {
			back[v.Number] = true
		}
	}
	if m.Idle = len(back) == 0 && (!lost.IsTrust() || lost.Born <= m.Known || m.DeletedKey || m.Overtaken); m.Idle {
		if lost.IsTrust() && lost.Born > m.Known {
			m.warn("It is left out, as it may have been deleted meanwhile. It had %s.", lost.describePolicy())
		}
		return nil
	}
	if m.Requests == nil {
		m.Requests = lost.Requests
	}
	record := lost.Record
	record.Sum, record.Count, record.Attempts = 0, 0, nil
	m.reset(lost.Suite, record)
	m.warn("It is back, with %d versions.", len(back))
	if m.Name != lost.Name {
		m.warn("It was %q, but that name now has a key which cannot take its versions.", lost.Name)
	}
	for _, v := range lost.versions {
		mine, err := m.copyVersion(v)
		if err != nil {
			return err
		}
		if back[v.Number] {
			m.holdBack(mine, v)
		} else { // It only keeps its number.
			m.withdraw(v.Number, Destroyed)
			mine.Handle = nil
		}
	}
	if next := m.next(); next != nil {
		m.publish(next)
		if !m.RotateAt.IsZero() {
			m.RotateAt = next.KnownAt
		}
	}
	switch primary := m.Version(lost.Primary); {
	case m.DeletedKey || m.DisabledAll || m.Overtaken:
		m.RotateAt = time.Time{}
	case m.Primary == 0 && primary != nil && primary.WasRevoked() && primary.HadPrivate():
		m.awaitPrimary()
	}
	return nil
}
