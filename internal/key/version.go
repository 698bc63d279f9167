package key

import (
	"context"
	"crypto"
	"crypto/x509"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/transit"
	"github.com/signet-kms/signet/internal/usage"
	"github.com/signet-kms/signet/server/provider"
)

// A State is where a version stands in its life.
type State string

// The states. Only the primary signs and encrypts.
const (
	Next             State = "next"
	Primary          State = "primary"
	Retired          State = "retired"
	Disabled         State = "disabled"
	DestroyScheduled State = "destroy-scheduled"
	Destroyed        State = "destroyed"
)

// Usable reports whether a version in state s verifies and decrypts.
func (s State) Usable() bool { return s == Next || s == Primary || s == Retired }

// An Origin says where a version's material came from.
type Origin string

// The origins.
const (
	Generated Origin = "generated"
	Imported  Origin = "imported"
	Adopted   Origin = "adopted" // it was already in its provider, and is not Signet's to destroy
	Transit   Origin = "transit" // see transit.go
)

// A Version is one piece of a key's material. It is immutable.
type Version struct {
	Number uint32
	Seq    int64
	VersionRecord
	*material // nil until the key is first used
}

// material is what a version works with. It outlives changes of state.
type material struct {
	key          jwa.Key
	asCandidates [1]*jwa.Key // key, as a list of candidates
	chain        []*x509.Certificate
	opened       atomic.Pointer[provider.Key]
	header       atomic.Pointer[jose.Known]
	tokenHeader  atomic.Pointer[typedHeader]
	uses         usage.Counter
	transit      func() (*transit.Key, error) // in place of key.Private, if that is the origin
}

// PublicKey returns the version's public half, or nil for a secret.
func (v *Version) PublicKey() crypto.PublicKey { return v.key.Public }

// HasPrivate reports whether the version has private or secret material.
func (v *Version) HasPrivate() bool { return len(v.Handle) > 0 }

// HadPrivate reports whether the version has, or once had, such material.
func (v *Version) HadPrivate() bool { return v.Label != "" }

// JOSEKey returns the version as the formats take it.
func (v *Version) JOSEKey() *jwa.Key { return &v.key }

// ProviderSpec returns what v's provider is told of it.
func (k *Key) ProviderSpec(v *Version) provider.Spec {
	return provider.Spec{Algorithm: k.primitive(), Curve: v.Curve, Bits: v.Bits, Label: v.Label}
}

// preparing is held while a version gets its material, since a key shares its
// versions with its earlier and later selves.
var preparing sync.Mutex

// Prepare makes k ready for use, which costs nothing once it has been done.
func (k *Key) Prepare(materials Opener) error {
	if k.derived.prepared.Load() {
		return nil
	}
	preparing.Lock()
	defer preparing.Unlock()
	for _, v := range k.versions {
		if v.material != nil {
			continue
		}
		if err := k.attachMaterial(v, materials); err != nil {
			return fmt.Errorf("version %d of key %q: %w", v.Number, k.Name, err)
		}
	}
	k.derived.prepared.Store(true)
	return nil
}

// attachMaterial gives v what it works with. The provider is not called until an
// operation needs the private half, so that its outage stops nothing else.
func (k *Key) attachMaterial(v *Version, materials Opener) error {
	m := &material{key: jwa.Key{ID: v.ID, Algorithm: k.Alg}}
	m.asCandidates[0] = &m.key
	if v.Public != nil {
		o, err := jose.ParseObject("public key", v.Public, 1)
		if err != nil {
			return err
		}
		if m.key.Public, err = jwk.ParsePublic(o); err != nil {
			return err
		}
	}
	for _, der := range v.Chain {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return err
		}
		m.chain = append(m.chain, certificate)
	}
	if handle := v.Handle; v.Origin == Transit {
		m.transit = sync.OnceValues(func() (*transit.Key, error) { return transit.Open(handle) })
	} else if v.HasPrivate() {
		name, spec, handle := k.Provider, k.ProviderSpec(v), v.Handle
		m.key.Private = func(ctx context.Context) (any, error) {
			if opened := m.opened.Load(); opened != nil {
				return *opened, nil
			}
			opened, err := materials.Open(ctx, name, spec, handle)
			if err != nil {
				return nil, err
			}
			if m.key.Public != nil && !jwk.Equal(m.key.Public, opened.Public()) {
				return nil, fault.ProviderUnavailable.Errorf("provider %q now opens this version to another public key, so it is refused", name)
			}
			m.opened.Store(&opened)
			return opened, nil
		}
	}
	v.material = m
	return nil
}
