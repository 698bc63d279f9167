package keystore

import (
	"bytes"
	"context"
	"crypto/rand"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/server/provider"
)

// An orderBook obtains the material of one edit, and remembers what it had made.
type orderBook struct {
	*materials
	made []madeMaterial
}

type madeMaterial struct {
	provider, label string
	handle          provider.Handle
}

// Obtain implements [key.Materials].
func (b *orderBook) Obtain(ctx context.Context, order key.Order) (obtained key.Obtained, err error) {
	p, err := b.provider(order.Provider)
	if err != nil {
		return obtained, err
	}
	order.Spec.Label = labelPrefix(b.id) + order.Key + ":" + rand.Text()[:12]
	obtained.Label = order.Spec.Label
	// A provider that can be down works elsewhere, and must not hold a turn while it hangs.
	line := b.SlowWork
	if _, remote := p.(provider.Checker); remote || keyTypeOf(order.Spec) != jwa.RSA {
		line = nil
	}
	if obtained.Handle, err = quota.RunSlow(ctx, line, func() (provider.Handle, error) { return b.callProvider(ctx, p, order) }); err != nil {
		return obtained, err
	}
	if order.Reference == "" {
		b.made = append(b.made, madeMaterial{order.Provider, obtained.Label, obtained.Handle})
	}
	obtained.Key, err = p.Open(ctx, order.Spec, obtained.Handle)
	return obtained, err
}

func (b *orderBook) callProvider(ctx context.Context, p provider.Provider, order key.Order) (provider.Handle, error) {
	switch {
	case order.Reference != "":
		return b.adopt(ctx, p, order)
	case order.Private == nil:
		return p.Generate(ctx, order.Spec)
	}
	importer, ok := p.(provider.Importer)
	if !ok {
		return nil, fault.Unsupported.Errorf("provider %q does not import keys", order.Provider)
	}
	return importer.Import(ctx, order.Spec, order.Private)
}

func (b *orderBook) adopt(ctx context.Context, p provider.Provider, order key.Order) (provider.Handle, error) {
	adopter, ok := p.(provider.Adopter)
	if !ok {
		return nil, fault.Unsupported.Errorf("provider %q has no keys of its own to adopt", order.Provider)
	}
	handle, err := adopter.Adopt(ctx, order.Spec, order.Reference)
	if err != nil {
		return nil, err
	}
	// The other version's grants would be got round, and its destruction would take
	// this one's material.
	for other := range b.versionsWithMaterial {
		if other.Origin != key.Adopted && bytes.Equal(other.Handle, handle) {
			return nil, fault.NotAllowed.Errorf("Signet made that material for a version that still has it, so it cannot be adopted")
		}
	}
	return handle, nil
}

// discard destroys the material of an edit that was not stored.
func (b *orderBook) discard(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	for _, m := range b.made {
		if b.Destroy(ctx, m.provider, m.handle) != nil {
			b.Log.Warn("unused key material was left in its provider", "provider", m.provider, "label", m.label)
		}
	}
}
