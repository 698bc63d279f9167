package keyring

import (
	"context"
	"crypto"
	"crypto/x509"
	"fmt"
	"sync/atomic"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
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
)

// A Version is one piece of a key's material. It is immutable.
type Version struct {
	Number uint32
	Seq    int64
	versionRecord
	*material // nil until the key is first used
}

// material is what a version works with. It outlives changes of state.
type material struct {
	key    jwa.Key
	alone  [1]*jwa.Key // key, as a list of candidates
	chain  []*x509.Certificate
	opened atomic.Pointer[provider.Key]
	header atomic.Pointer[jose.Known]
}

// PublicKey returns the version's public half, or nil for a secret.
func (v *Version) PublicKey() crypto.PublicKey { return v.key.Public }

// HasPrivate reports whether the version has private or secret material.
func (v *Version) HasPrivate() bool { return len(v.Handle) > 0 }

// hadPrivate reports whether the version has, or once had, such material.
func (v *Version) hadPrivate() bool { return v.Label != "" }

func (v *versionRecord) providerSpec(primitive string) provider.Spec {
	return provider.Spec{Algorithm: primitive, Curve: v.Curve, Bits: v.Bits, Label: v.Label}
}

// prepare equips every version of k, on its first use.
func (r *Ring) prepare(k *Key) error {
	if k.cache.equipped.Load() {
		return nil
	}
	// Versions are shared with the key's earlier and later selves.
	r.equipping.Lock()
	defer r.equipping.Unlock()
	for _, v := range k.versions {
		if v.material != nil {
			continue
		}
		if err := r.equip(k, v); err != nil {
			return fmt.Errorf("version %d of key %q: %w", v.Number, k.Name, err)
		}
	}
	k.cache.equipped.Store(true)
	return nil
}

// equip gives v its material. The provider is not called until an operation
// needs the private half, so that its outage stops nothing else.
func (r *Ring) equip(k *Key, v *Version) error {
	m := &material{key: jwa.Key{ID: v.ID, Algorithm: k.alg}}
	m.alone[0] = &m.key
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
	if v.HasPrivate() {
		name, primitive := k.Provider, k.primitive()
		m.key.Private = func(ctx context.Context) (any, error) {
			if opened := m.opened.Load(); opened != nil {
				return *opened, nil
			}
			return r.open(ctx, m, name, v.providerSpec(primitive), v.Handle)
		}
	}
	v.material = m
	return nil
}

func (r *Ring) open(ctx context.Context, m *material, name string, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	p, err := r.provider(name)
	if err != nil {
		return nil, err
	}
	opened, err := p.Open(ctx, spec, handle)
	if err != nil {
		return nil, err
	}
	if m.key.Public != nil && !jwk.Equal(m.key.Public, opened.Public()) {
		return nil, fault.ProviderUnavailable.Errorf("provider %q now opens this version to another public key, so it is refused", name)
	}
	if d, ok := opened.(provider.Deriver); ok && m.key.Algorithm.KeyType == jwa.Passphrase {
		opened = heavyDeriver{opened, d, r}
	}
	m.opened.Store(&opened)
	return opened, nil
}
