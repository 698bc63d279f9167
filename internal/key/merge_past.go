package key

import (
	"context"
	"slices"
)

// This file is what a merge does with material that either history has revoked or destroyed.

// MergePast remembers what the lost history revoked or destroyed under a name, and no version shows.
func MergePast(lost *Key) Change {
	return Change{Action: ActionRecover, mayCreate: true, apply: func(_ context.Context, e *Edit) error {
		revoked, private, present := e.revokedMaterial(), map[string]bool{}, map[string]bool{}
		for past := range e.EndedMaterial {
			present[past.Fingerprint] = present[past.Fingerprint] || past.Destroyed
			private[past.Fingerprint] = private[past.Fingerprint] || past.Revoked && past.Private
		}
		for _, v := range e.versions {
			present[v.Identity()] = true
		}
		var missing []PastMaterial
		for past := range lost.EndedMaterial {
			past.Destroyed = past.Destroyed && !present[past.Fingerprint]
			if past.Destroyed || past.Revoked && (!revoked[past.Fingerprint] || past.Private && !private[past.Fingerprint]) {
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

// RevokeKnownLeaks revokes each new version whose material is revoked in another key, and then
// each version whose material is revoked in this one.
func RevokeKnownLeaks(isNew func(*Version) bool) Change {
	return Change{Action: ActionRecover, apply: func(ctx context.Context, e *Edit) error {
		revokeEach := func(leaked func(*Version) bool) {
			for _, v := range e.versions {
				if !v.WasRevoked() && v.State != Destroyed && leaked(v) {
					e.revokeAgain(ctx, v.Number, "its material has been revoked")
				}
			}
		}
		revokeEach(func(v *Version) bool { return isNew(v) && e.isBannedElsewhere(e.fingerprintsOf(ctx, e.Key, v)) })
		if e.banned = e.revokedMaterial(); len(e.banned) > 0 {
			revokeEach(func(v *Version) bool { return e.isBannedHere(e.fingerprintsOf(ctx, e.Key, v)) })
		}
		if e.Idle = len(e.Touched) == 0; e.Old.Primary != 0 && e.Primary == 0 && e.checkRotates() == nil {
			e.awaitPrimary()
		}
		return nil
	}}
}
