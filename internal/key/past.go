package key

import (
	"context"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
)

// This file is what a key remembers for life: the material that was revoked or
// destroyed under its name.

// EndedMaterial visits the material that was revoked or destroyed in k, or in a deleted
// namesake. It may visit one twice.
func (k *Key) EndedMaterial(visit func(PastMaterial) bool) {
	for _, past := range k.Past {
		if !visit(past) {
			return
		}
	}
	for _, v := range k.versions {
		if !v.WasRevoked() && v.State != Destroyed {
			continue
		}
		if id := v.Identity(); id != "" && !visit(PastMaterial{id, v.WasRevoked(), v.State == Destroyed, v.HadPrivate()}) {
			return
		}
	}
}

// remember adds to what outlasts the key's versions.
func (e *Edit) remember(ended iter.Seq[PastMaterial]) {
	all := map[string]PastMaterial{}
	for _, past := range slices.AppendSeq(slices.Clip(e.Past), ended) {
		known := all[past.Fingerprint]
		all[past.Fingerprint] = PastMaterial{past.Fingerprint, known.Revoked || past.Revoked, known.Destroyed || past.Destroyed, known.Private || past.Private}
	}
	e.Past = slices.SortedFunc(maps.Values(all), func(a, b PastMaterial) int { return strings.Compare(a.Fingerprint, b.Fingerprint) })
}

// completeBans prepares for [Edit.checkNotBanned]. It takes the fingerprints of revoked
// versions that the provider could not give before.
func (e *Edit) completeBans(ctx context.Context) error {
	for _, v := range e.versions {
		if !v.WasRevoked() {
			continue
		}
		if _, err := e.takeFingerprint(ctx, v); err != nil {
			return fault.Prefix(err, "the material cannot be compared with that of version %d, which was revoked (destroy it if it is gone for good)", v.Number)
		}
	}
	e.banned = e.revokedMaterial()
	return nil
}

func (k *Key) revokedMaterial() map[string]bool {
	revoked := map[string]bool{}
	for past := range k.EndedMaterial {
		revoked[past.Fingerprint] = revoked[past.Fingerprint] || past.Revoked
	}
	return revoked
}

// checkNotBanned refuses material that was revoked in this key.
func (e *Edit) checkNotBanned(fingerprint string) error {
	if e.banned[fingerprint] {
		return fault.NotAllowed.Errorf("this material was revoked in key %q, so it is never let back in", e.Name)
	}
	return nil
}
