package key

import (
	"context"
	"slices"
	"time"
)

// This file is how a merge keeps material out of use.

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
		m.leaveOut(n, "its destruction had been called off (if a provider has destroyed its material since, bring that back there)")
	case !mine.State.Usable():
	case mine.WasRevoked():
		m.leaveOut(n, "it was revoked, though the lost history then enabled it")
	case m.DeletedKey:
		m.leaveOut(n, "a key of this name was deleted meanwhile")
	case m.Overtaken:
		m.leaveOut(n, "a file that may be a later one of its history does not have it")
	case m.DisabledAll:
		m.leaveOut(n, "all were taken out of use meanwhile")
	case m.hasTwin(v, m.isIdle):
		m.leaveOut(n, "another version has the same material, and is out of use (if that is being destroyed, destroy this one too)")
	case slices.ContainsFunc(m.fingerprintsOf(m.ctx, m.lost, v), m.Destroyed):
		m.leaveOut(n, "its material was destroyed meanwhile, in this key or another")
	case m.Allows(AllowExport) && !m.lost.Allows(AllowExport):
		m.leaveOut(n, "this key allows export, and the one that it was made in did not")
	}
}

// hasTwin reports whether the store's key had a version of some kind with v's material.
func (m *merge) hasTwin(v *Version, ofKind func(*Version) bool) bool {
	if m.Old == nil {
		return false
	}
	var known []string
	for _, mine := range m.Old.versions {
		if ofKind(mine) && mine.Identity() != "" {
			known = append(known, mine.Identity())
		}
	}
	return len(known) > 0 && overlap(m.fingerprintsOf(m.ctx, m.lost, v), known)
}

// isIdle reports whether mine is out of use, other than by a revocation, or by a destruction that the lost history knew of.
func (m *merge) isIdle(mine *Version) bool {
	doomedInBoth := mine.State.Doomed() && m.Doomed[mine.Number]
	return !mine.State.Usable() && !mine.WasRevoked() && !doomedInBoth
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
