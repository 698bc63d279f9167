package key

import (
	"crypto/sha256"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// A PublicSet is the public halves that a key publishes.
type PublicSet struct {
	Versions []*Version    // the primary, then the others, newest first
	JWKs     []jose.Object // one for each of Versions
	JSON     []byte        // the JWK Set
	ETag     string

	until time.Time // when a version leaves the set; zero if none will
}

// PublicSet returns what k publishes at this time.
func (k *Key) PublicSet(now time.Time) (*PublicSet, error) {
	if k.Alg.Symmetric() {
		return nil, fault.NotAllowed.Errorf("key %q is symmetric (%s), so it has no public keys", k.Name, k.Algorithm)
	}
	if err := k.checkOwn(); err != nil {
		return nil, err
	}
	if set := k.derived.set.Load(); set != nil && !Reached(set.until, now) {
		return set, nil
	}
	set := new(PublicSet)
	for _, v := range k.UsableVersions() {
		// Senders must stop encrypting to a retired version.
		if v.State == Retired && !k.Alg.Signs() {
			continue
		}
		until := k.PublishedUntil(v)
		if Reached(until, now) {
			continue
		}
		set.until = Earliest(set.until, until)
		o, err := k.JWK(v).Object()
		if err != nil {
			return nil, err
		}
		set.Versions, set.JWKs = append(set.Versions, v), append(set.JWKs, o)
	}
	set.JSON = jwk.Set(set.JWKs)
	sum := sha256.Sum256(set.JSON)
	set.ETag = string(jose.Bytes(sum[:16]))
	k.derived.set.Store(set)
	return set, nil
}

// JWK returns everything about v but its private half.
func (k *Key) JWK(v *Version) jwk.Key {
	return jwk.Key{Public: v.key.Public, ID: v.ID, Algorithm: k.Algorithm, Use: k.Alg.Use(), Chain: v.chain}
}

// OnHTTP reports whether anyone may have k's public set.
func (k *Key) OnHTTP() bool { return !k.HideFromHTTP && !k.Alg.Symmetric() && !k.IsTrust() }
