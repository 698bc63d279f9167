package key

import (
	"context"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/usage"
)

// This file is the rules that go by how a version is used.

// recentUse is how long after its last use a version is taken to be needed still.
const recentUse = 7 * 24 * time.Hour

// UsageID names version n in a [usage.Ledger]. A trusted issuer's key, which has no
// versions, is counted as version 0.
func (k *Key) UsageID(n uint32) usage.ID {
	created := k.Created
	if v := k.Version(n); v != nil {
		created = v.Created
	}
	return usage.ID{Key: k.Name, Version: n, Created: created.UnixNano()}
}

// Counter returns where the uses of version n go. The key must be prepared.
func (k *Key) Counter(n uint32) *usage.Counter {
	if v := k.Version(n); v != nil {
		return &v.uses
	}
	return &k.derived.issuerUses
}

// CapsMessages reports whether a version is itself a GCM key with random nonces, and
// so is safe for only 2³² messages (NIST SP 800-38D §8.3).
func (u Suite) CapsMessages() bool {
	if u.Alg == jwa.Direct {
		return u.Enc != nil && strings.HasSuffix(u.Enc.Name, "GCM")
	}
	return strings.HasSuffix(u.Alg.Name, "GCMKW")
}

// SharingMaterial returns the other versions that are known to have the material of
// version n, as after importing a file twice. The cap is on all of them together.
func (k *Key) SharingMaterial(n uint32) (others []usage.ID) {
	if v := k.Version(n); v != nil && v.Identity() != "" {
		for _, other := range k.versions {
			if other != v && sameMaterial(other, v) {
				others = append(others, k.UsageID(other.Number))
			}
		}
	}
	return others
}

// WearOut makes the rotation of a key due now, if that version is still its primary.
func WearOut(id usage.ID) Change {
	return Change{Action: ActionRotate, Detail: "limits.messages_per_version", apply: func(_ context.Context, e *Edit) error {
		if e.Idle = e.UsageID(e.Primary) != id || Reached(e.RotateAt, e.now()); !e.Idle {
			e.RotateAt = e.now()
		}
		return nil
	}}
}

// A RefusedUse is an attempt to use a version that is out of use, and can still be
// brought back. It is the subject of the refusal.
type RefusedUse struct {
	Key     *Key
	Version *Version
}

// refuseUse returns a refusal that is due to the state of v, which may be nil.
func (k *Key) refuseUse(v *Version, format string, args ...any) error {
	refusal := fault.KeyDisabled.Errorf(format, args...)
	if v != nil && (v.State == Disabled || v.State == DestroyScheduled) {
		return fault.About(refusal, RefusedUse{k, v})
	}
	return refusal
}

// warnOfRecentUse names those of the versions that the edit has changed, and that
// someone may still need.
func (e *Edit) warnOfRecentUse(versions []*Version) {
	var used []uint32
	var latest time.Time
	for _, v := range versions {
		last := e.env.Usage(e.UsageID(v.Number)).LastUsed()
		if e.Version(v.Number).State == v.State || e.now().Sub(last) > recentUse {
			continue
		}
		used = append(used, v.Number)
		if last.After(latest) {
			latest = last
		}
	}
	if len(used) > 0 {
		e.warn("Something has used %s as lately as %s, and is refused from now on.", listVersions(used), latest.Format(time.RFC3339))
	}
}
