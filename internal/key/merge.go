package key

import (
	"context"
	"slices"
	"time"
)

// This file is the rule for merging a key of a lost history into the store's.
// No material is dropped and none is destroyed. Where the two disagree on a
// version, it ends up out of use, unless the store enabled it afterwards.

// LaterChanges is what the store's history did to a key after the lost one.
type LaterChanges struct {
	Deleted, Updated bool
	Enabled          map[uint32]bool // by the store's version numbers
	// When all versions were last taken out of use. That was meant for the lost ones too.
	DisabledAll, RevokedAll, Leaked time.Time

	Replaced bool           // the lost history deleted the store's key, which had a primary
	Banned   []PastMaterial // under the key's own name, if it must take another
}

// CanMerge reports whether stored, which may be nil, can take lost's versions.
func CanMerge(stored, lost *Key) bool {
	if stored == nil || stored.Deleted {
		return true
	}
	// A namesake that allows export would let out what never did.
	opensUp := !stored.Created.Equal(lost.Created) && stored.Allows(AllowExport) && !lost.Allows(AllowExport)
	return stored.Suite == lost.Suite && stored.Provider == lost.Provider && stored.IsTrust() == lost.IsTrust() && !opensUp
}

// DeletionBefore returns when the lost history deleted the key that stored is, if
// it did. What the store's own history made is younger than all of the lost one.
func DeletionBefore(stored, lost *Key) (at time.Time, deleted bool) {
	if lost.Deleted {
		return lost.Updated, true
	}
	return lost.Created, stored != nil && !stored.Deleted && stored.Created.Before(lost.Created)
}

// counterpart returns the version of k that is v of lost, or nil.
func (k *Key) counterpart(lost *Key, v *Version) (found *Version) {
	fingerprint := v.Identity()
	for _, mine := range k.versions {
		if mine.ID != v.ID || found != nil && mine.State == Destroyed {
			continue
		}
		same := v.HadPrivate() && mine.Label == v.Label
		// Both histories imported it, or it is a public key.
		alike := fingerprint != "" && mine.Identity() == fingerprint && (mine.State != Destroyed || mine.Created.Equal(v.Created))
		if same || alike {
			found = mine
		}
	}
	return found
}

// Merge takes in lost, which was not deleted.
func Merge(lost *Key, later LaterChanges) Change {
	return Change{Action: "recover", mayCreate: true, apply: func(ctx context.Context, e *Edit) error {
		if e.Name != lost.Name && !e.exists() {
			e.warn("It was %q, but that name now has a key which cannot take its versions.", lost.Name)
		}
		return e.merge(ctx, lost, later)
	}}
}

func (e *Edit) merge(ctx context.Context, lost *Key, later LaterChanges) (err error) {
	// A newer file has been merged, in which this key had been deleted.
	if upTo := e.RecoveredUpTo; upTo.After(lost.Updated) && (!e.exists() || e.Created.After(lost.Updated) && !e.Created.After(upTo)) {
		later.Deleted = true
	}
	switch {
	case e.exists():
		if err := e.mergeVersions(lost, later); err != nil {
			return err
		}
		e.mergePolicy(lost, later)
	case later.Deleted && !slices.ContainsFunc(lost.versions, (*Version).HasPrivate):
		e.mergeBans(slices.Collect(lost.EndedMaterial))
		return nil
	default:
		err = e.bringBack(ctx, lost, later)
	}
	e.noteRecovered(lost.Updated)
	return err
}

func (e *Edit) noteRecovered(upTo time.Time) {
	if upTo.After(e.RecoveredUpTo) {
		e.RecoveredUpTo = upTo
	}
}

// MergeDeletion takes out of use what the lost history had deleted at some time.
func MergeDeletion(lost *Key, at time.Time) Change {
	return Change{Action: "recover", mayCreate: true, apply: func(_ context.Context, e *Edit) error {
		e.mergeDeletion(lost, at)
		return nil
	}}
}

func (e *Edit) mergeDeletion(lost *Key, at time.Time) {
	switch {
	case e.Old == nil:
		e.reset(lost.Suite, Record{Spec: lost.Spec, Policy: noPolicy, Deleted: true})
	case !e.exists() || e.Created.After(at):
	case e.IsTrust():
		e.reset(e.Suite, Record{Spec: e.Spec, Policy: noPolicy, Born: e.Born, Deleted: true})
		e.warn("It is deleted again.")
	default:
		for _, v := range e.versions {
			if v.State.Usable() && v.Created.Before(at) {
				e.withdraw(v.Number, Disabled)
				e.warn("Version %d had been deleted with its key, and is disabled now.", v.Number)
			}
		}
	}
	e.mergeBans(slices.Collect(lost.EndedMaterial))
	if lost.Deleted {
		e.noteRecovered(at)
	}
}

// bringBack makes the key as it was, with the same version numbers.
func (e *Edit) bringBack(ctx context.Context, lost *Key, later LaterChanges) error {
	record := lost.Record
	record.Sum, record.Count, record.Attempts = 0, 0, nil
	if e.Requests == nil {
		e.Requests = lost.Requests
	}
	e.reset(lost.Suite, record)
	for _, v := range lost.versions {
		if _, err := e.copyVersion(lost, v); err != nil {
			return err
		}
	}
	e.warn("It is back, with %d versions.", e.Count)
	for _, v := range e.versions {
		e.applyLater(v, later)
	}
	e.mergeBans(slices.Concat(slices.Collect(lost.EndedMaterial), later.Banned))
	if next := e.next(); next != nil {
		e.publish(next)
		if !e.RotateAt.IsZero() {
			e.RotateAt = next.KnownAt
		}
	}
	if primary := e.Version(lost.Primary); primary != nil && primary.HadPrivate() && primary.Created.Before(later.Leaked) && !later.Deleted {
		return e.replacePrimary(ctx)
	}
	return nil
}

// applyLater does to a version that has come back what was done to all the others.
func (e *Edit) applyLater(v *Version, later LaterChanges) {
	switch {
	case v.Created.Before(later.RevokedAll), v.HadPrivate() && v.Created.Before(later.Leaked):
		if v.State.Usable() || !v.WasRevoked() {
			e.markRevoked(v.Number, e.now())
			e.warn("Version %d is revoked, as all were meanwhile.", v.Number)
		}
	case !v.State.Usable():
	case later.Deleted:
		e.withdraw(v.Number, Disabled)
		e.warn("Version %d is disabled, since a key of this name has been deleted meanwhile.", v.Number)
	case v.Created.Before(later.DisabledAll):
		e.withdraw(v.Number, Disabled)
		e.warn("Version %d is disabled, as all were meanwhile.", v.Number)
	}
}

// copyVersion adds v of lost to the key, in the state that it had. A destruction
// is called off, since its time may have come.
func (e *Edit) copyVersion(lost *Key, v *Version) (*Version, error) {
	mine := &Version{VersionRecord: v.VersionRecord}
	e.add(mine)
	mine.Created = v.Created
	if mine.State == DestroyScheduled {
		mine.State, mine.DestroyAt = Disabled, time.Time{}
		e.warn("Version %d was to be destroyed, and is only disabled now.", mine.Number)
	}
	return mine, e.attachMaterial(mine, e.env.Materials)
}

func (e *Edit) mergeVersions(lost *Key, later LaterChanges) error {
	var lostPrimary uint32
	for _, v := range lost.versions {
		mine := e.counterpart(lost, v)
		switch {
		case mine != nil && e.destructionCalledOff(mine, lost, v) && !mine.HasPrivate() && v.HasPrivate():
			revoked := mine.WasRevoked()
			var err error
			if mine, err = e.copyVersion(lost, v); err != nil {
				return err
			}
			mine.State = Disabled
			if revoked {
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
				mine.State, mine.Retired, mine.Unbounded = Retired, e.now(), e.PublishesAhead()
			}
			e.warn("Version %d is back as version %d.", v.Number, mine.Number)
			e.applyLater(mine, later)
		}
		if v.State == Primary {
			lostPrimary = mine.Number
		}
	}
	e.mergeBans(slices.Collect(lost.EndedMaterial))
	tookPrimary := e.Primary == 0 && (e.Old.Primary != 0 || later.Replaced)
	// Otherwise the primary stays, since it is the one that verifiers have.
	if v := e.Version(lostPrimary); tookPrimary && v != nil && v.State.Usable() && !v.WasRevoked() {
		e.promote(v.Number)
		e.warn("Version %d is the primary.", v.Number)
	} else if tookPrimary {
		e.warn("It has no primary version now; rotate it to make one.")
	}
	if !e.Old.RotateAt.IsZero() && e.RotateAt.IsZero() {
		e.warn("Its scheduled rotation is called off; rotate it again.")
	}
	return nil
}

// mergeState applies to mine what the lost history did to v, its counterpart.
func (e *Edit) mergeState(mine *Version, lost *Key, v *Version, later LaterChanges) {
	n := mine.Number
	if !mine.HadPrivate() && v.HasPrivate() && mine.State != Destroyed && v.State != Destroyed {
		own := e.ownVersion(n)
		own.Label, own.Handle = v.Label, v.Handle
		e.warn("Version %d has its private half again.", n)
	}
	if e.destructionCalledOff(mine, lost, v) && (mine.HasPrivate() || !v.HasPrivate()) {
		own := e.ownVersion(n)
		own.State, own.DestroyAt = Disabled, time.Time{}
		e.warn("Version %d was to be destroyed, and is only disabled now.", n)
	}
	// To enable a version is not to have known that it was revoked.
	switch revoked := v.Revoked; {
	case !revoked.IsZero() && !mine.WasRevoked():
		e.markRevoked(n, revoked)
		e.warn("Version %d is revoked again.", n)
	case !v.State.Usable() && mine.State.Usable() && !later.Enabled[n]:
		e.withdraw(n, Disabled)
		e.warn("Version %d was %s, and is disabled now.", n, v.State)
	}
}

// destructionCalledOff reports whether the lost history restored v after both had
// scheduled its destruction.
func (e *Edit) destructionCalledOff(mine *Version, lost *Key, v *Version) bool {
	scheduled := mine.DestroyAt.Add(-e.env.DestroyWait)
	return !mine.DestroyAt.IsZero() && v.DestroyAt.IsZero() && lost.Updated.After(scheduled) && !e.RecoveredUpTo.After(lost.Updated)
}

// mergeBans revokes whatever either history has revoked, under any kid.
func (e *Edit) mergeBans(ended []PastMaterial) {
	e.remember(slices.Values(ended))
	e.banned = e.revokedMaterial()
	for _, v := range e.versions {
		if !v.WasRevoked() && e.checkNotBanned(v.Identity()) != nil {
			e.markRevoked(v.Number, e.now())
			e.warn("Version %d has material that was revoked, and is revoked too.", v.Number)
		}
	}
}

// mergePolicy takes the later policy, but never gives "export" back.
func (e *Edit) mergePolicy(lost *Key, later LaterChanges) {
	p := *e.Policy
	if !e.Created.After(lost.Created) && !later.Updated && !e.RecoveredUpTo.After(lost.Updated) {
		p = *lost.Policy
	}
	if !e.Allows(AllowExport) || !lost.Allows(AllowExport) {
		p.Allow = slices.DeleteFunc(slices.Clone(p.Allow), func(entry string) bool { return entry == AllowExport })
	}
	for _, change := range e.ChangesTo(&p) {
		e.warn("Its %s is %q again.", change.Field, change.New)
	}
	for _, change := range p.ChangesTo(lost.Policy) {
		e.warn("Its %s stays %q, where the lost history had %q.", change.Field, change.Old, change.New)
	}
	if e.Primary != 0 && p.TokenBound() != e.TokenBound() {
		e.stampTokens(e.ownVersion(e.Primary))
	}
	e.Policy = &p
}
