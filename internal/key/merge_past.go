package key

import (
	"context"
	"slices"
)

// This file is what a merge does with material that either history has revoked or destroyed.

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
