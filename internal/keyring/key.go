package keyring

import (
	"maps"
	"slices"
	"sync/atomic"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/trust"
)

// A Key is a name, one algorithm for life, and numbered versions. It is
// immutable: a change makes a new Key.
type Key struct {
	Name string
	Seq  int64 // of the write that left the key as it is
	keyRecord
	suite

	annex    *keyAnnex
	annexSeq int64 // of the write that left the annex; 0 if there is no such row

	versions []*Version        // versions[n-1] is version n
	byID     map[string]uint32 // nil while a scan of versions is as fast
	anyID    bool              // some version was imported without a kid
	sharedID bool              // two versions have one kid
	cache    *keyCache
	issuer   *trust.Source // nil unless the key stands for another issuer
}

// A keyCache is what is worked out when a key is first used.
type keyCache struct {
	equipped atomic.Bool
	set      atomic.Pointer[PublicSet]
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

// numbered is Version for a number that a caller gave.
func (k *Key) numbered(n uint32) (*Version, error) {
	if v := k.Version(n); v != nil {
		return v, nil
	}
	return nil, fault.KeyNotFound.Errorf("key %q has no version %d", k.Name, n)
}

// usable returns the versions that are in use: the primary, then the newest.
func (k *Key) usable() (versions []*Version) {
	for _, v := range slices.Backward(k.versions) {
		switch {
		case k.checkUsable(v) != nil:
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
	k.cache = new(keyCache)
	if len(k.versions) > scanUpTo && len(k.versions) != known {
		if k.byID = maps.Clone(k.byID); k.byID == nil {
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

// checkUsable refuses a version that is out of use.
func (k *Key) checkUsable(v *Version) error {
	switch {
	case !v.State.Usable() && k.wasRevoked(v):
		return fault.KeyDisabled.Errorf("version %d of key %q is %s, and was revoked", v.Number, k.Name, v.State)
	case !v.State.Usable():
		return fault.KeyDisabled.Errorf("version %d of key %q is %s", v.Number, k.Name, v.State)
	case v.Weak:
		return k.require(AllowWeakKey)
	}
	return nil
}

// primary returns the version that signs and encrypts.
func (k *Key) primary() (*Version, error) {
	v := k.Version(k.Primary)
	switch {
	case k.issuer != nil:
		return nil, k.checkOwn()
	case v == nil || v.State != Primary:
		return nil, fault.KeyDisabled.Errorf("key %q has no primary version; rotate it to make one", k.Name)
	case v.Weak:
		return nil, fault.NotAllowed.Errorf("version %d of key %q is weak, so it only verifies; rotate the key to sign", v.Number, k.Name)
	}
	if write, _ := k.alg.Permits(v.Operations); !write {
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

func (k *Key) use(used *jwa.Key) Use {
	v := k.withID(used.ID)
	if k.sharedID {
		v = k.versions[slices.IndexFunc(k.versions, func(v *Version) bool { return &v.key == used })]
	}
	if v == nil { // A trusted issuer's key has none.
		return Use{Key: k.Name, ID: used.ID}
	}
	return Use{k.Name, v.Number, v.ID}
}
