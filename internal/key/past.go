package key

import (
	"context"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/signet-kms/signet/internal/fault"
)

// This file is what a store remembers for life: the material that was revoked or destroyed.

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
		if past.Revoked {
			revoked[past.Fingerprint] = true
		}
	}
	return revoked
}

// checkNotBanned refuses material that was revoked.
func (e *Edit) checkNotBanned(fingerprints []string) error {
	switch {
	case e.isBannedHere(fingerprints):
		return fault.NotAllowed.Errorf("this material was revoked in key %q, so it is never let back in", e.Name)
	case e.isBannedElsewhere(fingerprints):
		return fault.NotAllowed.Errorf("this material was revoked in another key, so it is never let back in")
	}
	return nil
}

func (e *Edit) isBannedHere(fingerprints []string) bool {
	return slices.ContainsFunc(fingerprints, func(fingerprint string) bool { return e.banned[fingerprint] })
}

// isBannedElsewhere passes over a public key that was revoked by someone who did not have
// its private half. Anyone could do that to anyone's key.
func (e *Edit) isBannedElsewhere(fingerprints []string) bool {
	r := e.env.Revoked
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(fingerprints, func(fingerprint string) bool {
		private, revoked := r.private[fingerprint]
		return private || revoked && e.Alg.Symmetric()
	})
}

// Revocations are the material that some keys have revoked.
type Revocations struct {
	mu      sync.Mutex
	private map[string]bool // by fingerprint: whether a key that revoked it had more than its public half
}

// Add takes in those of k.
func (r *Revocations) Add(k *Key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.private == nil {
		r.private = map[string]bool{}
	}
	for past := range k.EndedMaterial {
		if past.Revoked {
			r.private[past.Fingerprint] = r.private[past.Fingerprint] || past.Private
		}
	}
}
