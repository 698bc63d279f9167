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
	made []spare
}

// Obtain implements [key.Materials].
func (b *orderBook) Obtain(ctx context.Context, order key.Order) (obtained key.Obtained, err error) {
	p, err := b.provider(order.Provider)
	if err != nil {
		return obtained, err
	}
	if order.Pending != nil {
		obtained.Label, obtained.Handle = order.Pending.Label, order.Pending.Handle
	} else {
		material, err := b.fill(ctx, p, order)
		if err != nil {
			return obtained, err
		}
		if order.Reference == "" {
			b.made = append(b.made, material)
		}
		obtained.Label, obtained.Handle = material.spec.Label, material.handle
	}
	order.Spec.Label = obtained.Label
	obtained.Key, err = p.Open(ctx, order.Spec, obtained.Handle)
	return obtained, err
}

// fill takes what an earlier try has left, or else asks the provider.
func (b *orderBook) fill(ctx context.Context, p provider.Provider, order key.Order) (material spare, err error) {
	if order.Provider != key.Software && order.Reference == "" {
		if order.Private == nil {
			if material, ok := b.reuse(order); ok {
				return material, nil
			}
		}
		if err := b.checkWritable(ctx); err != nil {
			return material, err
		}
	}
	order.Spec.Label = labelPrefix(b.id) + order.Key + ":" + rand.Text()[:12]
	call := func() (provider.Handle, error) { return b.callProvider(ctx, p, order) }
	var handle provider.Handle
	// A provider that can be down works elsewhere, and must not hold a turn while it hangs.
	switch _, remote := p.(provider.Checker); {
	case remote || keyTypeOf(order.Spec) != jwa.RSA:
		handle, err = call()
	case order.Provider != key.Software:
		handle, err = quota.RunSlow(ctx, b.SlowWork, call)
	default:
		handle, err = unlessCancelled(ctx, func() (provider.Handle, error) { return quota.RunSlow(ctx, b.SlowWork, call) })
	}
	return spare{order.Key, order.Provider, order.Spec, handle, b.Now(), order.Private != nil}, err
}

// unlessCancelled stops waiting for work that cannot be interrupted, and drops its result.
func unlessCancelled(ctx context.Context, work func() (provider.Handle, error)) (provider.Handle, error) {
	var handle provider.Handle
	var err error
	panicked := make(chan any, 1)
	go func() {
		defer func() { panicked <- recover() }()
		handle, err = work()
	}()
	select {
	case cause := <-panicked:
		if cause != nil {
			panic(cause) // The caller's goroutine is the one that recovers.
		}
		return handle, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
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
	for other, own := range b.storedHandles {
		if own && bytes.Equal(other, handle) {
			return nil, fault.NotAllowed.Errorf("Signet made that material for a version that still has it, so it cannot be adopted")
		}
	}
	return handle, nil
}
