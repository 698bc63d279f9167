package keyring

import (
	"context"
	"slices"
	"time"
)

// This file is the rule for merging a key of a lost history into the store's.
// No material is dropped and none is destroyed. Where the two disagree on a
// version, it ends up out of use, unless the store enabled it afterwards.

// laterChanges is what the store's history did to a key after the lost one.
type laterChanges struct {
	deleted, updated bool
	enabled          map[uint32]bool // by the store's version numbers
	// When all versions were last taken out of use. That was meant for the lost ones too.
	disabledAll, revokedAll, leaked time.Time

	replaced bool     // the lost history deleted the store's key, which had a primary
	banned   []string // under the key's own name, if it must take another
}

// canMerge reports whether stored, which may be nil, can take lost's versions.
func canMerge(stored, lost *Key) bool {
	if stored == nil || stored.Deleted {
		return true
	}
	// A namesake that allows export would let out what never did.
	opensUp := !stored.Created.Equal(lost.Created) && stored.allows(AllowExport) && !lost.allows(AllowExport)
	return stored.suite == lost.suite && stored.Provider == lost.Provider && stored.trusts() == lost.trusts() && !opensUp
}

// deletionBefore returns when the lost history deleted the key that stored is, if
// it did. What the store's own history made is younger than all of the lost one.
func deletionBefore(stored, lost *Key) (at time.Time, deleted bool) {
	if lost.Deleted {
		return lost.Updated, true
	}
	return lost.Created, stored != nil && !stored.Deleted && stored.Created.Before(lost.Created)
}

// counterpart returns the version of k that is v of lost, or nil.
func (k *Key) counterpart(lost *Key, v *Version) (found *Version) {
	fingerprint := lost.fingerprint(v)
	for _, mine := range k.versions {
		if mine.ID != v.ID || found != nil && mine.State == Destroyed {
			continue
		}
		same := v.hadPrivate() && mine.Label == v.Label
		// Both histories imported it, or it is a public key.
		alike := fingerprint != "" && k.fingerprint(mine) == fingerprint && (mine.State != Destroyed || mine.Created.Equal(v.Created))
		if same || alike {
			found = mine
		}
	}
	return found
}

// merge takes in lost, which was not deleted.
func (e *edit) merge(ctx context.Context, lost *Key, later laterChanges) (err error) {
	// A newer file has been merged, in which this key had been deleted.
	if upTo := e.annex.RecoveredUpTo; upTo.After(lost.Updated) && (!e.exists() || e.Created.After(lost.Updated) && !e.Created.After(upTo)) {
		later.deleted = true
	}
	switch {
	case e.exists():
		if err := e.mergeVersions(lost, later); err != nil {
			return err
		}
		err = e.mergePolicy(lost, later)
	case later.deleted && !slices.ContainsFunc(lost.versions, (*Version).HasPrivate):
		e.mergeBans(lost.annex.Banned)
		e.idle = !e.annexChanged
		return nil
	default:
		err = e.bringBack(ctx, lost, later)
	}
	e.noteRecovered(lost.Updated)
	return err
}

func (e *edit) noteRecovered(upTo time.Time) {
	if upTo.After(e.annex.RecoveredUpTo) {
		e.ownAnnex().RecoveredUpTo = upTo
	}
	e.idle = len(e.warnings) == 0 && !e.annexChanged
}

// mergeDeletion takes out of use what the lost history had deleted at some time.
func (e *edit) mergeDeletion(lost *Key, at time.Time) error {
	switch {
	case e.old == nil:
		e.reset(lost.suite, keyRecord{Spec: lost.Spec, Policy: noPolicy, Deleted: true})
	case !e.exists() || e.Created.After(at):
	case e.trusts():
		e.reset(e.suite, keyRecord{Spec: e.Spec, Policy: noPolicy, Born: e.Born, Deleted: true})
		e.warn("It is deleted again.")
	default:
		for _, v := range e.versions {
			if v.State.Usable() && v.Created.Before(at) {
				e.withdraw(v.Number, Disabled)
				e.warn("Version %d had been deleted with its key, and is disabled now.", v.Number)
			}
		}
	}
	e.mergeBans(lost.annex.Banned)
	if lost.Deleted {
		e.noteRecovered(at)
	}
	e.idle = len(e.warnings) == 0 && !e.annexChanged
	return nil
}

// bringBack makes the key as it was, with the same version numbers.
func (e *edit) bringBack(ctx context.Context, lost *Key, later laterChanges) error {
	record := lost.keyRecord
	record.Sum, record.Count = 0, 0
	if e.Requests == nil {
		e.Requests = lost.Requests
	}
	e.reset(lost.suite, record)
	for _, v := range lost.versions {
		if _, err := e.copyVersion(lost, v); err != nil {
			return err
		}
	}
	e.warn("It is back, with %d versions.", e.Count)
	for _, v := range e.versions {
		e.applyLater(v, later)
	}
	e.mergeBans(slices.Concat(lost.annex.Banned, later.banned))
	if next := e.next(); next != nil {
		e.publish(next)
		if !e.RotateAt.IsZero() {
			e.RotateAt = next.KnownAt
		}
	}
	if primary := e.Version(lost.Primary); primary != nil && primary.hadPrivate() && primary.Created.Before(later.leaked) && !later.deleted {
		if err := e.rotate(ctx, Rotation{Immediate: true}); err != nil {
			return err
		}
		e.warn("Version %d is new, and is the primary.", e.Primary)
	}
	return e.ring.follow(e.Key, nil)
}

// applyLater does to a version that has come back what was done to all the others.
func (e *edit) applyLater(v *Version, later laterChanges) {
	switch {
	case v.Created.Before(later.revokedAll), v.hadPrivate() && v.Created.Before(later.leaked):
		if v.State.Usable() || !e.wasRevoked(v) {
			e.markRevoked(v.Number, e.now())
			e.warn("Version %d is revoked, as all were meanwhile.", v.Number)
		}
	case !v.State.Usable():
	case later.deleted:
		e.withdraw(v.Number, Disabled)
		e.warn("Version %d is disabled, since a key of this name has been deleted meanwhile.", v.Number)
	case v.Created.Before(later.disabledAll):
		e.withdraw(v.Number, Disabled)
		e.warn("Version %d is disabled, as all were meanwhile.", v.Number)
	}
}

// copyVersion adds v of lost to the key, in the state that it had. A destruction
// is called off, since its time may have come.
func (e *edit) copyVersion(lost *Key, v *Version) (*Version, error) {
	mine := &Version{versionRecord: v.versionRecord}
	e.add(mine)
	mine.Created = v.Created
	if annex, ok := lost.annex.Versions[v.Number]; ok {
		e.annotate(mine.Number, func(a *versionAnnex) { *a = annex })
	}
	if mine.State == DestroyScheduled {
		mine.State, mine.DestroyAt = Disabled, time.Time{}
		e.warn("Version %d was to be destroyed, and is only disabled now.", mine.Number)
	}
	return mine, e.ring.equip(e.Key, mine)
}

func (e *edit) mergeVersions(lost *Key, later laterChanges) error {
	var lostPrimary uint32
	for _, v := range lost.versions {
		mine := e.counterpart(lost, v)
		switch {
		case mine != nil && e.destructionCalledOff(mine, lost, v) && !mine.HasPrivate() && v.HasPrivate():
			revoked := e.wasRevoked(mine)
			var err error
			if mine, err = e.copyVersion(lost, v); err != nil {
				return err
			}
			if mine.State = Disabled; revoked {
				e.markRevoked(mine.Number, e.now())
			}
			e.warn("Version %d was destroyed, though that had been called off. It is back as version %d, which is disabled; "+
				"if another provider held its material, bring that back there.", v.Number, mine.Number)
		case mine != nil:
			e.mergeState(mine, lost, v, later)
		case v.State == Destroyed:
			continue
		default:
			var err error
			if mine, err = e.copyVersion(lost, v); err != nil {
				return err
			}
			if mine.State == Primary || mine.State == Next {
				// Nothing says for how long it went on signing.
				mine.State, mine.Retired, mine.Unbounded = Retired, e.now(), e.publishesAhead()
			}
			e.warn("Version %d is back as version %d.", v.Number, mine.Number)
			e.applyLater(mine, later)
		}
		if v.State == Primary {
			lostPrimary = mine.Number
		}
	}
	e.mergeBans(lost.annex.Banned)
	tookPrimary := e.Primary == 0 && (e.old.Primary != 0 || later.replaced)
	// Otherwise the primary stays, since it is the one that verifiers have.
	if v := e.Version(lostPrimary); tookPrimary && v != nil && v.State.Usable() && !e.wasRevoked(v) {
		e.promote(v.Number)
		e.warn("Version %d is the primary.", v.Number)
	} else if tookPrimary {
		e.warn("It has no primary version now; rotate it to make one.")
	}
	if !e.old.RotateAt.IsZero() && e.RotateAt.IsZero() {
		e.warn("Its scheduled rotation is called off; rotate it again.")
	}
	return nil
}

// mergeState applies to mine what the lost history did to v, its counterpart.
func (e *edit) mergeState(mine *Version, lost *Key, v *Version, later laterChanges) {
	n := mine.Number
	if !mine.hadPrivate() && v.HasPrivate() && mine.State != Destroyed && v.State != Destroyed {
		own := e.version(n)
		own.Label, own.Handle = v.Label, v.Handle
		e.warn("Version %d has its private half again.", n)
	}
	if e.destructionCalledOff(mine, lost, v) && (mine.HasPrivate() || !v.HasPrivate()) {
		own := e.version(n)
		own.State, own.DestroyAt = Disabled, time.Time{}
		e.warn("Version %d was to be destroyed, and is only disabled now.", n)
	}
	// To enable a version is not to have known that it was revoked.
	switch revoked := lost.annex.Versions[v.Number].Revoked; {
	case !revoked.IsZero() && !e.wasRevoked(mine):
		e.markRevoked(n, revoked)
		e.warn("Version %d is revoked again.", n)
	case !v.State.Usable() && mine.State.Usable() && !later.enabled[n]:
		e.withdraw(n, Disabled)
		e.warn("Version %d was %s, and is disabled now.", n, v.State)
	}
}

// destructionCalledOff reports whether the lost history restored v after both had
// scheduled its destruction.
func (e *edit) destructionCalledOff(mine *Version, lost *Key, v *Version) bool {
	scheduled := mine.DestroyAt.Add(-e.ring.DestroyWait)
	return !mine.DestroyAt.IsZero() && v.DestroyAt.IsZero() && lost.Updated.After(scheduled) && !e.annex.RecoveredUpTo.After(lost.Updated)
}

// mergeBans revokes whatever either history has revoked, under any kid.
func (e *edit) mergeBans(banned []string) {
	for _, fingerprint := range banned {
		e.ban(fingerprint)
	}
	if len(e.annex.Banned) == 0 {
		return
	}
	for _, v := range e.versions {
		if !e.wasRevoked(v) && e.checkNotBanned(e.fingerprint(v)) != nil {
			e.markRevoked(v.Number, e.now())
			e.warn("Version %d has material that was revoked, and is revoked too.", v.Number)
		}
	}
}

// mergePolicy takes the later policy, but never gives "export" back.
func (e *edit) mergePolicy(lost *Key, later laterChanges) error {
	p := *e.Policy
	if !e.Created.After(lost.Created) && !later.updated && !e.annex.RecoveredUpTo.After(lost.Updated) {
		p = *lost.Policy
	}
	if !e.allows(AllowExport) || !lost.allows(AllowExport) {
		p.Allow = slices.DeleteFunc(slices.Clone(p.Allow), func(entry string) bool { return entry == AllowExport })
	}
	for _, change := range e.changesTo(&p) {
		e.warn("Its %s is %q again.", change.Field, change.New)
	}
	for _, change := range p.changesTo(lost.Policy) {
		e.warn("Its %s stays %q, where the lost history had %q.", change.Field, change.Old, change.New)
	}
	if e.Primary != 0 && p.tokenBound() != e.tokenBound() {
		e.stampTokens(e.version(e.Primary))
	}
	e.Policy = &p
	return e.ring.follow(e.Key, e.old)
}
