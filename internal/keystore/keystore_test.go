package keystore_test

import (
	"context"
	"sync"
	"testing"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A ring is a keystore with its operations, put together as the handlers do.
type ring struct {
	*keystore.Keystore
	*operation.Performer
}

func open(ctx context.Context, options keystore.Options) (*ring, error) {
	ks, err := keystore.Open(ctx, options)
	if err != nil {
		return nil, err
	}
	return &ring{ks, operation.NewPerformer(ks, ks.Limits, ks.Now, ks.SlowWork)}, nil
}

func (r *ring) Create(ctx context.Context, req keystore.Request, spec key.Spec, policy key.Policy) (key.Result, error) {
	return r.Apply(ctx, req, key.Create(spec, policy))
}

func (r *ring) Rotate(ctx context.Context, req keystore.Request, how key.Rotation) (key.Result, error) {
	return r.Apply(ctx, req, key.Rotate(how))
}

func (r *ring) Disable(ctx context.Context, req keystore.Request, t key.Target) (key.Result, error) {
	return r.Apply(ctx, req, key.Disable(t))
}

func (r *ring) Enable(ctx context.Context, req keystore.Request, t key.Target) (key.Result, error) {
	return r.Apply(ctx, req, key.Enable(t))
}

func (r *ring) Revoke(ctx context.Context, req keystore.Request, t key.Target) (key.Result, error) {
	return r.Apply(ctx, req, key.Revoke(t))
}

func (r *ring) Destroy(ctx context.Context, req keystore.Request, t key.Target) (key.Result, error) {
	return r.Apply(ctx, req, key.Destroy(t))
}

func (r *ring) Restore(ctx context.Context, req keystore.Request, t key.Target) (key.Result, error) {
	return r.Apply(ctx, req, key.Restore(t))
}

func (r *ring) Update(ctx context.Context, req keystore.Request, etag string, update func(key.Policy) key.Policy) (key.Result, error) {
	return r.Apply(ctx, req, key.Update(etag, update))
}

func (r *ring) Delete(ctx context.Context, req keystore.Request, etag string) error {
	_, err := r.Apply(ctx, req, key.Delete(etag))
	return err
}

func (r *ring) Import(ctx context.Context, req keystore.Request, file operation.ImportRequest) (key.Result, error) {
	change, err := r.Performer.Import(ctx, file)
	if err != nil {
		return key.Result{}, err
	}
	return r.Apply(ctx, req, change)
}

func (r *ring) Export(ctx context.Context, req keystore.Request, to operation.ExportRequest) ([]byte, error) {
	var exported operation.Exported
	err := r.Keystore.Export(ctx, req, func(k *key.Key) (_ []*key.Version, _ string, err error) {
		exported, err = r.Performer.Export(ctx, k, to)
		return exported.Versions, exported.Recipient, err
	})
	return exported.Object, err
}

func (r *ring) PublicSet(k *key.Key) (*key.PublicSet, error) { return k.PublicSet(r.Now()) }

// TestAKeyWritesAndReadsAtOnceAfterAStart is for the race detector: a write makes only
// the primary ready, and a read the rest.
func TestAKeyWritesAndReadsAtOnceAfterAStart(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	old := f.sign("k")
	f.rotate("k")
	for range 20 {
		fresh := f.reopen()
		var callers sync.WaitGroup
		callers.Go(func() { expect.OK(t, f.verify("k", fresh.sign("k"))) })
		callers.Go(func() { expect.OK(t, fresh.verify("k", old)) })
		callers.Wait()
	}
}
