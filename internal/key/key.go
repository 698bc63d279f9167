// Package key is the rules of keys: what a key and its versions are, which of them
// may do what, and how each [Change] moves them on.
//
// It does no I/O. The clock, private material and history reach it through an
// [Environment], so a sequence of changes can be tested without a store. It holds
// to these invariants:
//
//   - A [Key] is immutable. An [Edit] works on a copy.
//   - A key has one algorithm for life, and an object's header only ever picks
//     among its versions.
//   - Only the primary signs or encrypts, and a version's state is checked wherever
//     it is used.
//   - A signing version is published before it signs, unless that was waived.
//   - Revoked material comes back only to a request that names its version.
package key

import (
	"maps"
	"slices"
	"sync/atomic"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/trust"
	"github.com/signet-kms/signet/internal/usage"
)

// A Key is a name, one algorithm for life, and numbered versions. It is
// immutable: a change makes a new Key.
type Key struct {
	Name string
	Seq  int64 // of the write that left the key as it is
	Record
	Suite

	// Issuer finds the keys of the issuer that this key stands for, if it does.
	Issuer Issuer

	// Memo belongs to whoever stores the key. The rules only pass it on.
	Memo any

	versions []*Version        // versions[n-1] is version n
	byID     map[string]uint32 // nil while a scan of versions is as fast
	anyID    bool              // some version was imported without a kid
	sharedID bool              // two versions have one kid
	derived  *derived
}

// An Issuer is the keys of someone else, which a key can stand for.
type Issuer interface {
	jwa.KeySet
	// CheckIssuer refuses claims, which signer has signed, that are from another issuer.
	CheckIssuer(c jwt.Claims, signer *jwa.Key) error
	Status() []trust.SetStatus
}

// derived is what is worked out when a key is first used.
type derived struct {
	prepared, primaryPrepared atomic.Bool
	set                       atomic.Pointer[PublicSet]
	issuerUses                usage.Counter
}

// Version returns version n, or nil.
func (k *Key) Version(n uint32) *Version {
	if n == 0 || int(n) > len(k.versions) {
		return nil
	}
	return k.versions[n-1]
}

// Versions returns every version, oldest first. The caller must not change it.
func (k *Key) Versions() []*Version { return k.versions }

// Numbered is Version for a number that a caller gave.
func (k *Key) Numbered(n uint32) (*Version, error) {
	if v := k.Version(n); v != nil {
		return v, nil
	}
	return nil, fault.KeyNotFound.Errorf("key %q has no version %d", k.Name, n)
}

// UsableVersions returns the versions that are in use: the primary, then the newest.
func (k *Key) UsableVersions() (versions []*Version) {
	for _, v := range slices.Backward(k.versions) {
		switch {
		case k.CheckUsable(v) != nil || v.Origin == Transit:
		case v.State == Primary:
			versions = slices.Insert(versions, 0, v)
		default:
			versions = append(versions, v)
		}
	}
	return versions
}

// withID returns the newest version that has this kid, or nil.
func (k *Key) withID(id string) *Version {
	if k.byID != nil {
		return k.Version(k.byID[id])
	}
	for _, v := range slices.Backward(k.versions) {
		if v.ID == id {
			return v
		}
	}
	return nil
}

// index prepares k for use, given that its first known versions are indexed
// already. It never changes a map that an earlier Key shares.
func (k *Key) index(known int) {
	const scanUpTo = 8
	if len(k.versions) > scanUpTo && len(k.versions) != known {
		k.byID = maps.Clone(k.byID)
		if k.byID == nil {
			k.byID, known = make(map[string]uint32, len(k.versions)), 0
		}
	}
	for i, v := range k.versions[known:] {
		k.anyID = k.anyID || v.AnyID
		if k.byID == nil {
			k.sharedID = k.sharedID || slices.ContainsFunc(k.versions[:known+i], func(earlier *Version) bool { return earlier.ID == v.ID })
			continue
		}
		k.sharedID = k.sharedID || k.byID[v.ID] != 0
		k.byID[v.ID] = v.Number
	}
}

// CheckUsable refuses a version that is out of use.
func (k *Key) CheckUsable(v *Version) error {
	switch {
	case !v.State.Usable() && v.WasRevoked():
		return k.refuseUse(v, "version %d of key %q is %s, and was revoked", v.Number, k.Name, v.State)
	case !v.State.Usable():
		return k.refuseUse(v, "version %d of key %q is %s", v.Number, k.Name, v.State)
	case v.Weak:
		return k.Require(AllowWeakKey)
	}
	return nil
}

// WritingVersion returns the version that signs and encrypts.
func (k *Key) WritingVersion() (*Version, error) {
	v := k.Version(k.Primary)
	switch {
	case k.Issuer != nil:
		return nil, k.checkOwn()
	case v == nil || v.State != Primary:
		return nil, k.refuseUse(k.Version(k.LastPrimary), "key %q has no primary version; rotate it to make one", k.Name)
	case v.Weak:
		return nil, fault.NotAllowed.Errorf("version %d of key %q is weak, so it only verifies; rotate the key to sign", v.Number, k.Name)
	}
	if write, _ := k.Alg.Permits(v.Operations); !write {
		return nil, fault.NotAllowed.Errorf(`the "key_ops" of version %d of key %q do not permit this`, v.Number, k.Name)
	}
	return v, nil
}

// A Use names the version that took part in an operation.
type Use struct {
	Key     string
	Version uint32
	ID      string
}

// UseOf names the version that a format has used.
func (k *Key) UseOf(used *jwa.Key) Use {
	v := k.withID(used.ID)
	if k.sharedID {
		v = k.versions[slices.IndexFunc(k.versions, func(v *Version) bool { return &v.key == used })]
	}
	if v == nil { // A trusted issuer's key has none.
		return Use{Key: k.Name, ID: used.ID}
	}
	return Use{k.Name, v.Number, v.ID}
}

// NotFound refuses a name that no key has.
func NotFound(name string) error {
	if name == "" {
		return fault.InvalidRequest.Errorf("the request names no key")
	}
	return fault.KeyNotFound.Errorf("there is no key named %s", fault.Quote(name))
}
