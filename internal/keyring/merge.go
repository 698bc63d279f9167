package keyring

import (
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
}

// canMerge reports whether stored, which may be nil, can take lost's versions.
func canMerge(stored, lost *Key) bool {
	if stored == nil || stored.Deleted {
		return true
	}
	if stored.suite != lost.suite || stored.Provider != lost.Provider || stored.trusts() != lost.trusts() {
		return false
	}
	// A namesake that allows export would let out what never did.
	if !stored.Created.Equal(lost.Created) && stored.allows(AllowExport) && !lost.allows(AllowExport) {
		return false
	}
	return !slices.ContainsFunc(lost.versions, func(v *Version) bool {
		taken := stored.withID(v.ID)
		return v.State != Destroyed && taken != nil && taken.State != Destroyed && stored.counterpart(lost, v) == nil
	})
}

// counterpart returns the version of k that is v of lost, or nil.
func (k *Key) counterpart(lost *Key, v *Version) (found *Version) {
	fingerprint := lost.fingerprint(v)
	for _, mine := range k.versions {
		switch {
		case mine.ID != v.ID:
		case v.hadPrivate() && mine.Label == v.Label, mine.Created.Equal(v.Created) && mine.Number == v.Number && k.fingerprint(mine) == fingerprint:
			return mine
		// Both histories imported it.
		case fingerprint != "" && k.fingerprint(mine) == fingerprint && mine.State != Destroyed:
			found = mine
		}
	}
	return found
}

func (e *edit) merge(lost *Key, later laterChanges) error {
	var err error
	switch {
	case lost.Deleted:
		e.mergeDeletion(lost)
	case e.exists():
		err = e.mergeVersions(lost, later)
		if err == nil {
			err = e.mergePolicy(lost, later)
		}
	case !later.deleted || slices.ContainsFunc(lost.versions, (*Version).HasPrivate):
		err = e.bringBack(lost, later)
	}
	if e.Algorithm != "" { // There is a record to keep them with.
		e.mergeBans(lost)
	}
	e.idle = len(e.warnings) == 0 && !e.annexChanged
	return err
}

// mergeDeletion takes out of use what the lost history had deleted.
func (e *edit) mergeDeletion(lost *Key) {
	if e.old == nil && len(lost.annex.Banned) > 0 {
		e.reset(lost.suite, keyRecord{Spec: lost.Spec, Policy: noPolicy, Deleted: true})
	}
	if !e.exists() || e.Created.After(lost.Updated) || e.Born != lost.Born {
		return
	}
	if e.trusts() {
		e.reset(e.suite, keyRecord{Spec: e.Spec, Policy: noPolicy, Born: e.Born, Deleted: true})
		e.change.action = actionDelete
		e.warn("It is deleted again.")
		return
	}
	for _, v := range e.versions {
		if v.State.Usable() && !v.Created.After(lost.Updated) {
			e.withdraw(v.Number, Disabled)
			e.warn("Version %d had been deleted with its key, and is disabled now.", v.Number)
		}
	}
}

// bringBack makes the key as it was, with the same version numbers.
func (e *edit) bringBack(lost *Key, later laterChanges) error {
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
		switch {
		case later.deleted && v.State.Usable():
			e.withdraw(v.Number, Disabled)
			e.warn("Version %d is disabled, since a key of this name has been deleted meanwhile.", v.Number)
		case v.State == Next:
			e.publish(v)
			if !e.RotateAt.IsZero() {
				e.RotateAt = v.KnownAt
			}
		}
	}
	return e.ring.follow(e.Key, nil)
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
			if later.deleted && mine.State.Usable() {
				mine.State = Disabled
			}
			e.warn("Version %d is back as version %d, which is %s.", v.Number, mine.Number, mine.State)
		}
		if v.State == Primary {
			lostPrimary = mine.Number
		}
	}
	e.mergeBans(lost)
	// Otherwise the primary stays, since it is the one that verifiers have.
	if v := e.Version(lostPrimary); e.old.Primary != 0 && e.Primary == 0 && v != nil && v.State.Usable() && !e.wasRevoked(v) {
		e.promote(v.Number)
		e.warn("Version %d is the primary.", v.Number)
	} else if e.old.Primary != 0 && e.Primary == 0 {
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
	scheduled := mine.DestroyAt.Add(-e.ring.DestroyWait)
	if mine.State == DestroyScheduled && v.DestroyAt.IsZero() && lost.Updated.After(scheduled) {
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

// mergeBans revokes whatever either history has revoked, under any kid.
func (e *edit) mergeBans(lost *Key) {
	for _, fingerprint := range lost.annex.Banned {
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
	sameLife := e.Created.Equal(lost.Created)
	p := *e.Policy
	if sameLife && !later.updated {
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
