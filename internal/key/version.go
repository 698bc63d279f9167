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

// Doomed reports whether a version in state s is, or is to be, destroyed.
func (s State) Doomed() bool { return s == DestroyScheduled || s == Destroyed }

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
	header       atomic.Pointer[jose.Known]
	tokenHeader  atomic.Pointer[jose.Known]
	uses         usage.Counter
	transit      func() (*transit.Key, error) // in place of key.Private, if that is the origin

	// These lead to the private half.
	providers           Opener
	provider, primitive string
	record              *VersionRecord
	opened              atomic.Value // a provider.Key
	keepOpened          sync.Once
}

// Open implements [jwa.Opener]. The provider is not called until an operation needs
// the private half, so that its outage stops nothing else.
func (m *material) Open(ctx context.Context) (any, error) {
	if opened := m.opened.Load(); opened != nil {
		return opened, nil
	}
	opened, err := m.providers.Open(ctx, m.provider, m.record.providerSpec(m.primitive), m.record.Handle)
	if err != nil {
		return nil, err
	}
	if m.key.Public != nil && !jwk.Equal(m.key.Public, opened.Public()) {
		return nil, fault.ProviderUnavailable.Errorf("provider %q now opens this version to another public key, so it is refused", m.provider)
	}
	m.keepOpened.Do(func() { m.opened.Store(opened) })
	return opened, nil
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
func (k *Key) ProviderSpec(v *Version) provider.Spec { return v.providerSpec(k.primitive()) }

func (v *VersionRecord) providerSpec(primitive string) provider.Spec {
	return provider.Spec{Algorithm: primitive, Curve: v.Curve, Bits: v.Bits, Label: v.Label}
}

// preparing is held while a version gets its material, since a key shares its
// versions with its earlier and later selves.
var preparing sync.Mutex

// Prepare makes k ready for use, which costs nothing once it has been done.
func (k *Key) Prepare(materials Opener) error {
	return k.prepare(&k.derived.prepared, k.versions, materials)
}

// PrepareToWrite makes k ready only to sign or encrypt. A key whose objects are read
// elsewhere, or seldom, then stays smaller.
func (k *Key) PrepareToWrite(materials Opener) error {
	if k.Primary == 0 || k.sharedID { // A write then looks at other versions too.
		return k.Prepare(materials)
	}
	return k.prepare(&k.derived.primaryPrepared, k.versions[k.Primary-1:k.Primary], materials)
}

func (k *Key) prepare(done *atomic.Bool, versions []*Version, materials Opener) error {
	if done.Load() {
		return nil
	}
	preparing.Lock()
	defer preparing.Unlock()
	for _, v := range versions {
		if v.material != nil {
			continue
		}
		if err := k.attachMaterial(v, materials); err != nil {
			return fmt.Errorf("version %d of key %q: %w", v.Number, k.Name, err)
		}
	}
	done.Store(true)
	return nil
}

// attachMaterial gives v what it works with.
func (k *Key) attachMaterial(v *Version, materials Opener) error {
	m := &material{key: jwa.Key{ID: v.ID, Algorithm: k.Alg}}
	m.asCandidates[0] = &m.key
	if v.Public != nil {
		o, err := jose.ParseObject("public key", v.Public, 1)
		if err != nil {
			return err
		}
		public, err := jwk.ParsePublic(o)
		if err != nil {
			return err
		}
		m.key.Public = compactPublic(public)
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
		m.key.Private, m.providers, m.provider, m.primitive, m.record = m, materials, k.Provider, k.primitive(), &v.VersionRecord
	}
	v.material = m
	return nil
}
