package key

import (
	"bytes"
	"context"
	"slices"
	"time"
)

// This file is the rule for merging a key of a lost history into the store's. It goes by
// what each history did after they parted, and never by a clock or a setting. It destroys
// nothing and enables nothing: in doubt, material is kept, and left out of use.

// A Parting is where two histories of a key parted, and what the store's has done since.
type Parting struct {
	// Known is the last write of the lost history that the store has, or has recovered.
	Known int64
	// Shared has the state of each version that both histories had when they parted.
	Shared map[uint32]State

	// OwnKey says that the store's history made its key, and the lost one never had it.
	// Imported has the versions that it imported to.
	OwnKey   bool
	Imported map[uint32]bool
	// HadPrimary says that the key was in service when the recovery began.
	HadPrimary bool
	// PolicyBefore has, for each field that the store's history changed, its text before that.
	PolicyBefore map[string]string
	// These were meant for every version, and so for the lost ones too.
	DisabledAll, RevokedAll, DeletedKey, Leaked bool
	// Destroyed names the keys in which material was destroyed without the lost history knowing.
	Destroyed func(fingerprint string) (keys []string)
}

// CanMerge reports whether stored, which may be nil, can take lost's versions.
func CanMerge(stored, lost *Key) bool {
	return stored == nil || stored.Deleted || stored.Suite == lost.Suite && stored.Provider == lost.Provider && stored.IsTrust() == lost.IsTrust()
}

// MergeDeletion takes the store's key out of use, if the lost history has deleted it.
func MergeDeletion(lost *Key, p Parting) Change {
	return Change{Action: ActionRecover, mayCreate: true, apply: func(ctx context.Context, e *Edit) error {
		if e.exists() && !p.OwnKey && (lost.Deleted || lost.Born > p.Known && !lost.Created.Equal(e.Created)) {
			e.mergeDeletion(ctx, lost)
		}
		e.Idle = len(e.warnings) == 0
		return nil
	}}
}

func (e *Edit) mergeDeletion(ctx context.Context, lost *Key) {
	if e.IsTrust() {
		e.reset(e.Suite, Record{Spec: e.Spec, Policy: noPolicy, Born: e.Born, Deleted: true})
		e.warn("It is deleted again.")
		return
	}
	kept := map[*Version]bool{}
	for _, v := range lost.versions {
		kept[e.counterpart(ctx, lost, v)] = true
	}
	e.leaveAllOut(kept, "the lost history had deleted its key")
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

// counterpart returns the version that is v of lost, or nil.
func (e *Edit) counterpart(ctx context.Context, lost *Key, v *Version) (found *Version) {
	for _, mine := range e.versions {
		if mine.ID != v.ID || found != nil && mine.State == Destroyed {
			continue
		}
		same := mine.Label == v.Label && (v.HadPrivate() || mine.Created.Equal(v.Created))
		// Each history imported it, or one imported what the other had made.
		alike := !same && mine.State != Destroyed && v.State != Destroyed && overlap(e.fingerprintsOf(ctx, e.Key, mine), e.fingerprintsOf(ctx, lost, v))
		if same || alike {
			found = mine
		}
	}
	return found
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(item string) bool { return slices.Contains(b, item) })
}

// mergeVersion returns the version that v is now, or nil.
func (m *merge) mergeVersion(v *Version) (*Version, error) {
	if v.Seq <= m.Known && v.Number != m.lost.Primary {
		return nil, nil
	}
	mine := m.counterpart(m.ctx, m.lost, v)
	switch {
	case v.Seq <= m.Known:
		return mine, nil
	case mine != nil && (mine.State != Destroyed || mine.HasPrivate() || !m.wasRestored(v)):
		return m.mergeState(mine.Number, v), nil
	case !m.comesBack(v):
		return nil, nil
	}
	mine, err := m.copyVersion(v)
	if err != nil {
		return nil, err
	}
	if mine.State == Primary || mine.State == Next {
		// Nothing says for how long it went on signing.
		mine.State, mine.Retired, mine.Unbounded = Retired, m.now(), m.PublishesAhead()
	}
	m.warn("Version %d of the lost history is back, as version %d.", v.Number, mine.Number)
	m.holdBack(mine, v)
	return mine, nil
}

// wasRestored reports whether the lost history called off a destruction that both had scheduled.
func (m *merge) wasRestored(v *Version) bool {
	return v.Seq > m.Known && m.Shared[v.Number] == DestroyScheduled && v.DestroyAt.IsZero()
}

// comesBack reports whether the store should have v, which it does not.
func (m *merge) comesBack(v *Version) bool {
	_, shared := m.Shared[v.Number]
	switch {
	case m.wasRestored(v):
		return true
	case v.State == Destroyed || shared || v.Seq <= m.Known: // The store had it, so it has let it go.
		return false
	case slices.Contains(m.destroyedIn(v), m.Name):
		m.warn("Version %d of the lost history is left out, since its material has been destroyed in this key.", v.Number)
		return false
	}
	return true
}

func (m *merge) destroyedIn(v *Version) (keys []string) {
	for _, fingerprint := range m.fingerprintsOf(m.ctx, m.lost, v) {
		keys = append(keys, m.Destroyed(fingerprint)...)
	}
	return keys
}

// copyVersion adds v of the lost key, in the state that it had.
func (m *merge) copyVersion(v *Version) (*Version, error) {
	mine := &Version{VersionRecord: v.VersionRecord}
	m.add(mine)
	mine.Created = v.Created
	m.moved(v.Number, mine.Number)
	return mine, m.attachMaterial(mine, m.env.Materials)
}

// holdBack takes a version that has come back out of use, if anything speaks against it.
func (m *merge) holdBack(mine, v *Version) {
	n := mine.Number
	if mine.State == DestroyScheduled { // Its time may have come.
		mine.State, mine.DestroyAt = Disabled, time.Time{}
		m.warn("Version %d was to be destroyed, and is only disabled; `signet key destroy %s %d` repeats that.", n, m.Name, n)
	}
	switch {
	case m.RevokedAll || m.Leaked && mine.HadPrivate():
		m.revokeAgain(n, "all were revoked meanwhile")
	case m.wasRestored(v):
		m.leaveOut(n, "the store destroyed it, though that had been called off (if a provider held its material, bring that back there)")
	case !mine.State.Usable():
	case m.DeletedKey:
		m.leaveOut(n, "a key of this name was deleted meanwhile")
	case m.DisabledAll:
		m.leaveOut(n, "all were taken out of use meanwhile")
	case m.hasIdleTwin(v):
		m.leaveOut(n, "another version has the same material, and is out of use")
	case len(m.destroyedIn(v)) > 0:
		m.leaveOut(n, "its material was destroyed in another key meanwhile")
	case m.Allows(AllowExport) && !m.lost.Allows(AllowExport):
		m.leaveOut(n, "this key allows export, and the one that it was made in did not")
	}
}

// hasIdleTwin reports whether the store had imported v's material too, and has withdrawn it.
func (m *merge) hasIdleTwin(v *Version) bool {
	if m.Old == nil {
		return false
	}
	var idle []string
	for _, mine := range m.Old.versions {
		if (mine.State == Disabled || mine.State == DestroyScheduled) && !mine.WasRevoked() && mine.Identity() != "" {
			idle = append(idle, mine.Identity())
		}
	}
	return len(idle) > 0 && overlap(m.fingerprintsOf(m.ctx, m.lost, v), idle)
}

// leaveOut disables version n, and says how to undo that.
func (e *Edit) leaveOut(n uint32, because string) {
	e.withdraw(n, Disabled)
	e.warn("Version %d is disabled, as %s; `signet key enable %s %d` enables it.", n, because, e.Name, n)
}

func (e *Edit) revokeAgain(n uint32, because string) {
	if v := e.Version(n); v.State.Usable() || !v.WasRevoked() {
		e.markRevoked(n, e.now())
		e.warn("Version %d is revoked, as %s.", n, because)
	}
}

// mergeState applies to version n what the lost history did to v, its counterpart.
func (m *merge) mergeState(n uint32, v *Version) *Version {
	mine := m.Version(n)
	if mine.State != Destroyed && v.State != Destroyed {
		m.mergeImport(n, v)
	}
	if m.wasRestored(v) && !mine.DestroyAt.IsZero() {
		m.ownVersion(n).DestroyAt = time.Time{}
		m.leaveOut(n, "its destruction had been called off")
	}
	switch mine = m.Version(n); {
	case v.WasRevoked() && (!mine.WasRevoked() || !v.State.Usable()):
		m.revokeAgain(n, "it was in the lost history")
	case m.Leaked && v.HadPrivate() && !mine.WasRevoked():
		m.revokeAgain(n, "the lost history had it under a root key that has leaked")
	case !v.State.Usable() && mine.State.Usable():
		m.leaveOut(n, "the lost history had it as "+string(v.State))
	}
	if v.State.Usable() && m.Version(n).State == Disabled && !m.Shared[v.Number].Usable() && !m.wasRestored(v) {
		m.warn("Version %d stays disabled, where the lost history had it in use; `signet key enable %s %d` enables it.", n, m.Name, n)
	}
	return m.Version(n)
}

// mergeImport gives version n the private half, or the certificate, that v was given.
func (m *merge) mergeImport(n uint32, v *Version) {
	mine := m.Version(n)
	if !mine.HadPrivate() && v.HasPrivate() {
		own := m.ownVersion(n)
		own.Label, own.Handle, own.Origin = v.Label, v.Handle, v.Origin
		m.warn("Version %d has its private half again.", n)
	}
	switch {
	case len(v.Chain) == 0 || slices.EqualFunc(v.Chain, mine.Chain, bytes.Equal):
	case m.Imported[n] && len(mine.Chain) > 0:
		m.warn("Version %d keeps the certificate that was imported meanwhile, where the lost history had another.", n)
	default:
		m.ownVersion(n).Chain = v.Chain
		m.warn("Version %d has its renewed certificate again.", n)
	}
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
	if m.Idle = len(back) == 0 && (!lost.IsTrust() || lost.Born <= m.Known || m.DeletedKey); m.Idle {
		if lost.IsTrust() && lost.Born > m.Known {
			m.warn("It is left out, as a key of this name was deleted meanwhile. It trusted %q.", lost.Trust.Issuer)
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
	case m.DeletedKey || m.DisabledAll:
		m.RotateAt = time.Time{}
	case m.Primary == 0 && primary != nil && primary.WasRevoked() && primary.HadPrivate():
		m.awaitPrimary()
	}
	return nil
}

// MergePast remembers what the lost history revoked or destroyed under a name, and no version shows.
func MergePast(lost *Key) Change {
	return Change{Action: ActionRecover, mayCreate: true, apply: func(_ context.Context, e *Edit) error {
		revoked, present := e.revokedMaterial(), map[string]bool{}
		for past := range e.EndedMaterial {
			present[past.Fingerprint] = present[past.Fingerprint] || past.Destroyed
		}
		for _, v := range e.versions {
			present[v.Identity()] = true
		}
		var missing []PastMaterial
		for past := range lost.EndedMaterial {
			past.Destroyed = past.Destroyed && !present[past.Fingerprint]
			if past.Destroyed || past.Revoked && !revoked[past.Fingerprint] {
				missing = append(missing, past)
			}
		}
		if e.Old == nil {
			e.reset(lost.Suite, Record{Spec: lost.Spec, Policy: noPolicy, Deleted: true})
		}
		e.remember(slices.Values(missing))
		e.Idle = len(missing) == 0
		return nil
	}}
}

// RevokeKnownLeaks revokes each version whose material is revoked in this key, and each with
// a number above shared whose material is revoked in another.
func RevokeKnownLeaks(shared uint32) Change {
	return Change{Action: ActionRecover, apply: func(ctx context.Context, e *Edit) error {
		e.banned = e.revokedMaterial()
		for _, v := range e.versions {
			if v.WasRevoked() || v.State == Destroyed || v.Number <= shared && len(e.banned) == 0 {
				continue
			}
			fingerprints := e.fingerprintsOf(ctx, e.Key, v)
			if e.isBannedHere(fingerprints) || v.Number > shared && e.isBannedElsewhere(fingerprints) {
				e.revokeAgain(v.Number, "its material has been revoked")
			}
		}
		if e.Idle = len(e.Touched) == 0; e.Old.Primary != 0 && e.Primary == 0 && e.checkRotates() == nil {
			e.awaitPrimary()
		}
		return nil
	}}
}
