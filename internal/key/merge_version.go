package key

import (
	"bytes"
	"context"
	"slices"
	"time"
)

// This file is what a merge does with one version of the lost key.

// is reports whether two versions with one kid are one, in two histories. Either history may
// have given a public key its private half, and so its label.
func (v *Version) is(other *Version) bool {
	if v.HadPrivate() && v.Label == other.Label {
		return true
	}
	return v.Public != nil && bytes.Equal(v.Public, other.Public) && v.Created.Equal(other.Created)
}

// counterpart returns the version that is v of lost, or nil. If there are several, it is the
// newest of those that are not destroyed.
func (e *Edit) counterpart(ctx context.Context, lost *Key, v *Version) (found *Version) {
	for _, mine := range e.versions {
		switch {
		case mine.ID != v.ID:
		case mine.State == Destroyed && found != nil && found.State != Destroyed:
		case mine.is(v):
			found = mine
		case mine.State.doomed() || v.State == Destroyed && found != nil:
		case overlap(e.fingerprintsOf(ctx, e.Key, mine), e.fingerprintsOf(ctx, lost, v)):
			found = mine // Each history imported it, or one imported what the other had made.
		}
	}
	return found
}

func (s State) doomed() bool { return s == DestroyScheduled || s == Destroyed }

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(item string) bool { return slices.Contains(b, item) })
}

// mergeVersion returns the version that v is now, or nil.
func (m *merge) mergeVersion(v *Version) (*Version, error) {
	if v.Seq <= m.Known && v.Number != m.lost.Primary {
		return nil, nil
	}
	mine := m.counterpart(m.ctx, m.lost, v)
	if mine != nil && mine.Number != v.Number && mine.is(v) && m.wasRestored(v) {
		m.Shared[v.Number] = Disabled // An earlier file has brought it back.
	}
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
		m.revokeAgain(m.ctx, n, "all were revoked meanwhile")
	case m.wasRestored(v):
		m.leaveOut(n, "the store destroyed it, though that had been called off (if a provider held its material, bring that back there)")
	case !mine.State.Usable():
	case mine.WasRevoked():
		m.leaveOut(n, "it was revoked, though the lost history then enabled it")
	case m.DeletedKey:
		m.leaveOut(n, "a key of this name was deleted meanwhile")
	case m.Overtaken:
		m.leaveOut(n, "a file that may be a later one of its history does not have it")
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

// hasIdleTwin reports whether the store has v's material too, and has withdrawn it.
func (m *merge) hasIdleTwin(v *Version) bool {
	if m.Old == nil {
		return false
	}
	var idle []string
	for _, mine := range m.Old.versions {
		then := m.Shared[mine.Number]
		doomedInBoth := then == Destroyed || then == DestroyScheduled && m.Exact && mine.State.doomed()
		if !mine.State.Usable() && !doomedInBoth && !mine.WasRevoked() && mine.Identity() != "" {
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

func (e *Edit) revokeAgain(ctx context.Context, n uint32, because string) {
	if v := e.Version(n); v.State.Usable() || !v.WasRevoked() {
		_, _ = e.takeFingerprint(ctx, v) // For the ban. A server takes it later if only a provider can.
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
		m.revokeAgain(m.ctx, n, "it was in the lost history")
	case m.Leaked && v.HadPrivate() && !mine.WasRevoked():
		m.revokeAgain(m.ctx, n, "the lost history had it under a root key that has leaked")
	case !v.State.Usable() && mine.State.Usable():
		m.leaveOut(n, "the lost history had it as "+string(v.State))
	}
	mine = m.Version(n)
	if v.State.Usable() && mine.State == Disabled && mine.WasRevoked() == v.WasRevoked() && !m.Shared[v.Number].Usable() && !m.wasRestored(v) {
		m.warn("Version %d stays disabled, where the lost history had it in use; `signet key enable %s %d` enables it.", n, m.Name, n)
	}
	return mine
}

// mergeImport gives version n the private half, or the certificate, that v was given.
func (m *merge) mergeImport(n uint32, v *Version) {
	mine := m.Version(n)
	if !mine.HadPrivate() && v.HasPrivate() && (mine.is(v) && !slices.Contains(m.destroyedIn(v), m.Name) || m.comesBack(v)) {
		own := m.ownVersion(n)
		own.Label, own.Handle, own.Origin = v.Label, v.Handle, v.Origin
		if m.warn("Version %d has its private half again.", n); own.State.Usable() {
			m.holdBack(own, v)
		}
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
