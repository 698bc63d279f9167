package keystore

import (
	"context"
	"crypto"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/server/provider"
)

// materials is the way from keys to their providers. With an [orderBook], it is a
// [key.Materials].
type materials struct {
	*replica
	spares spares
}

func labelPrefix(storeID string) string { return "signet:" + storeID + ":" }

func (m *materials) provider(name string) (provider.Provider, error) {
	if p := m.Providers[name]; p != nil {
		return p, nil
	}
	return nil, fault.ProviderUnavailable.Errorf("the key's provider, %q, is not configured on this server", name)
}

func (m *materials) Has(name string) bool { return m.Providers[name] != nil }

func (m *materials) exporter(name string) (provider.Exporter, error) {
	p, err := m.provider(name)
	if exporter, ok := p.(provider.Exporter); ok || err != nil {
		return exporter, err
	}
	return nil, fault.Unsupported.Errorf("provider %q does not export keys", name)
}

func (m *materials) CheckExports(name string) error {
	_, err := m.exporter(name)
	return err
}

func (m *materials) Export(ctx context.Context, name string, spec provider.Spec, handle provider.Handle) (crypto.PrivateKey, error) {
	exporter, err := m.exporter(name)
	if err != nil {
		return nil, err
	}
	return exporter.Export(ctx, spec, handle)
}

// PrivateKey returns the material of a version, from a provider that exports.
func (ks *Keystore) PrivateKey(ctx context.Context, k *key.Key, v *key.Version) (crypto.PrivateKey, error) {
	return ks.materials.Export(ctx, k.Provider, k.ProviderSpec(v), v.Handle)
}

// inUseElsewhere implements [key.Environment.InUseElsewhere].
func (r *replica) inUseElsewhere(name string, fingerprints map[string]bool) (count int) {
	for k := range r.cache.existing {
		for _, v := range k.Versions() {
			if k.Name != name && v.State.Usable() && fingerprints[v.Identity()] {
				r.Log.Warn("this version has material that is being revoked in another key", "key", k.Name, "version", v.Number, "revoked_in", name)
				count++
				break
			}
		}
	}
	return count
}

func (m *materials) Open(ctx context.Context, name string, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	p, err := m.provider(name)
	if err != nil {
		return nil, err
	}
	opened, err := p.Open(ctx, spec, handle)
	if d, ok := opened.(provider.Deriver); ok && err == nil && keyTypeOf(spec) == jwa.Passphrase {
		opened = queuedDeriver{opened, d, m.SlowWork}
	}
	return opened, err
}

func keyTypeOf(spec provider.Spec) jwa.KeyType {
	if a := jwa.Lookup(spec.Algorithm); a != nil {
		return a.KeyType
	}
	return jwa.Secret // a content encryption
}

// A queuedDeriver makes each PBKDF2 wait its turn.
type queuedDeriver struct {
	provider.Key
	deriver provider.Deriver
	line    quota.SlowWork
}

func (d queuedDeriver) Derive(ctx context.Context, salt []byte, iterations int) ([]byte, error) {
	return quota.RunSlow(ctx, d.line, func() ([]byte, error) { return d.deriver.Derive(ctx, salt, iterations) })
}

func (m *materials) Destroy(ctx context.Context, name string, handle provider.Handle) error {
	p, err := m.provider(name)
	if err != nil {
		return err
	}
	return p.Destroy(ctx, handle)
}

// storedHandles visits the material of every version, and what is pending, with
// whether Signet made it.
func (r *replica) storedHandles(visit func(handle provider.Handle, own bool) bool) {
	for k := range r.cache.existing {
		for _, v := range k.Versions() {
			if v.HasPrivate() && !visit(v.Handle, v.Origin != key.Adopted) {
				return
			}
		}
		for _, p := range k.Pending() {
			if !visit(p.Handle, true) {
				return
			}
		}
	}
}
