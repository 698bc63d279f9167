package key

import (
	"bytes"
	"context"
	"slices"
	"time"
)

// This file is what a merge does with one version of the lost key.

// is reports whether two versions are one, in two histories. Either history may have given
// a public key its private half, and so its label.
func (v *Version) is(other *Version) bool {
	if v.ID != other.ID {
		return false
	}
	if v.HadPrivate() && v.Label == other.Label {
		return true
	}
	return v.Public != nil && bytes.Equal(v.Public, other.Public) && v.Created.Equal(other.Created)
}

// counterpart returns the version that is v of lost, or nil. If there are several, it is the
// newest of those that are not destroyed.
func (e *Edit) counterpart(ctx context.Context, lost *Key, v *Version, p Parting) (found *Version) {
	for _, mine := range e.versions {
		switch {
		case mine.ID != v.ID:
		case mine.State == Destroyed && found != nil && found.State != Destroyed:
		case mine.is(v):
			found = mine
		case mine.State == Destroyed || v.State == Destroyed && found != nil:
		case mine.State == DestroyScheduled && (p.Doomed[mine.Number] || !p.Exact): // V may be an import that followed.
		case overlap(e.fingerprintsOf(ctx, e.Key, mine), e.fingerprintsOf(ctx, lost, v)):
			found = mine // Each history imported it, or one imported what the other had made.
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
	mine := m.counterpart(m.ctx, m.lost, v, m.Parting)
	if mine != nil && mine.Number != v.Number && mine.is(v) && m.wasRestored(v) {
		m.Shared[v.Number] = Disabled // An earlier file has brought it back.
	}
	switch {
	case v.Seq <= m.Known:
		return mine, nil
	case mine != nil && (mine.State != Destroyed || mine.HasPrivate() || !m.comesBack(v)):
		return m.mergeState(mine.Number, v), nil
	case mine == nil && !m.comesBack(v):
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

// copyVersion adds v of the lost key, in the state that it had.
func (m *merge) copyVersion(v *Version) (*Version, error) {
	mine := &Version{VersionRecord: v.VersionRecord}
	m.add(mine)
	mine.Created = v.Created
	m.moved(v.Number, mine.Number)
	return mine, m.attachMaterial(mine, m.env.Materials)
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
	if _, shared := m.Shared[v.Number]; v.State.Usable() && mine.State == DestroyScheduled && !shared {
		m.warn("Version %d is still to be destroyed, where the lost history had it in use; `signet key restore %s %d` calls that off.", n, m.Name, n)
	}
	if v.State.Usable() && mine.State == Disabled && mine.WasRevoked() == v.WasRevoked() && !m.Shared[v.Number].Usable() && !m.wasRestored(v) {
		m.warn("Version %d stays disabled, where the lost history had it in use; `signet key enable %s %d` enables it.", n, m.Name, n)
	}
	return mine
}

// mergeImport gives version n the private half, or the certificate, that v was given.
func (m *merge) mergeImport(n uint32, v *Version) {
	mine := m.Version(n)
	if !mine.HadPrivate() && v.HasPrivate() && m.comesBack(v) {
		own := m.ownVersion(n)
		own.Label, own.Handle, own.Origin = v.Label, v.Handle, v.Origin
		m.warn("Version %d has its private half again.", n)
		m.holdBack(own, v)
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
