package keystore

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
)

// A Request says which key is to change, and who asks.
type Request struct {
	Key string
	// ID, if set, makes the change happen once however often it is sent.
	ID string
	// Digest tells apart two different requests that reuse an ID.
	Digest string
	// Principal goes into the audit chain, with any proxy that it came through.
	Principal, Proxy string
}

const (
	longestRequestID = 128
	storeTimeout     = 5 * time.Second
)

// Apply carries out a change and makes it durable. The change's rule may run more
// than once, each time on the latest key.
func (ks *Keystore) Apply(ctx context.Context, req Request, change key.Change) (key.Result, error) {
	if len(req.ID) > longestRequestID {
		return key.Result{}, fault.LimitExceeded.Errorf("request_id is longer than the limit of %d bytes", longestRequestID)
	}
	apply := ks.applyInTurn
	if change.Withdraws {
		apply = ks.applyNow
	}
	result, err := apply(ctx, req, change)
	if err == nil && result.Owes {
		return ks.replace(ctx, req, result)
	}
	return result, err
}

// applyInTurn waits for the other changes to the key that may be making material.
func (ks *Keystore) applyInTurn(ctx context.Context, req Request, change key.Change) (key.Result, error) {
	unlock, err := ks.editing.lock(ctx, req.Key)
	if err != nil {
		return key.Result{}, err
	}
	defer unlock()
	result, err := ks.applyNow(ctx, req, change)
	return result, ks.materials.settle(ctx, req.Key, err)
}

// Check returns what a change that makes no material would lead to, and stores nothing.
func (ks *Keystore) Check(ctx context.Context, name string, change key.Change) (key.Result, error) {
	if err := ks.CheckFresh(); err != nil {
		return key.Result{}, err
	}
	e, err := key.NewEdit(ks.environment(&orderBook{materials: ks.materials}), name, ks.cache.lookup(name))
	if err == nil {
		err = e.Apply(ctx, change)
	}
	if err != nil {
		return key.Result{}, err
	}
	return e.Result(), nil
}

// applyNow leaves what it has made in vain among the spares.
func (ks *Keystore) applyNow(ctx context.Context, req Request, change key.Change) (key.Result, error) {
	return retryIfRaced(ctx, ks.replica, func() (key.Result, error) { return ks.tryChange(ctx, req, change) })
}

// retryIfRaced runs try on what the store holds, and again if another replica
// wrote first. That is how a change is judged, and a retry recognised.
func retryIfRaced[T any](ctx context.Context, r *replica, try func() (T, error)) (result T, err error) {
	for {
		if err := r.Sync(ctx); err != nil {
			return result, err
		}
		if result, err := try(); !errors.Is(err, errRaced) {
			return result, err
		}
	}
}

func (ks *Keystore) tryChange(ctx context.Context, req Request, change key.Change) (key.Result, error) {
	orders := &orderBook{materials: ks.materials}
	e, err := key.NewEdit(ks.environment(orders), req.Key, ks.cache.lookup(req.Key))
	if err != nil {
		return key.Result{}, err
	}
	if req.ID != "" {
		if earlier, done := e.Remember(req.ID, req.Digest); done {
			first, err := ks.firstResult(ctx, req, change, e.Old, earlier)
			if err != nil || !first.Owes || change.Action != key.ActionReplace {
				return first, err
			}
		}
	}
	err = e.Apply(ctx, change)
	if err == nil && (!e.Idle || req.ID != "") {
		err = ks.writeKey(ctx, e.Name, e.Old, func(w *writer) error { return w.Edit(e, req.event()) })
	}
	switch {
	case err == nil:
		// This store may be a copy that has lost writes, one of which made a version of it.
		for _, p := range e.Unwanted() {
			ks.Log.Warn("key material that was pending is no longer needed, and is left in its provider; see `signet key orphans`",
				"provider", e.Old.Provider, "label", p.Label)
		}
		return e.Result(), nil
	case errors.Is(err, store.ErrUncertain):
		ks.materials.forget(orders.made)
	default:
		ks.materials.spares.put(orders.made...)
	}
	return key.Result{}, err
}

func (ks *Keystore) environment(materials key.Materials) *key.Environment {
	env := &key.Environment{
		Now: ks.Now, Limits: ks.Limits, DefaultProvider: ks.DefaultProvider, PublishAhead: max(ks.MaxAge, ks.PublishAhead) + ks.publishLag(), DestroyWait: ks.DestroyWait,
		Materials: materials, Usage: ks.meter.Totals, Revoked: &ks.cache.revoked, InUseElsewhere: ks.inUseElsewhere,
	}
	if ks.shared != nil {
		env.SignsOnFor = ks.MaxStale
	}
	return env
}

// Export runs export on the latest state of a key, and returns nil once it has
// recorded which versions went to whom. Nothing may leave without that, or on the
// strength of a policy that another replica has changed.
func (ks *Keystore) Export(ctx context.Context, req Request, export func(*key.Key) (versions []*key.Version, recipient string, err error)) error {
	_, err := retryIfRaced(ctx, ks.replica, func() (*key.Key, error) {
		k, err := ks.Get(ctx, req.Key)
		if err != nil {
			return nil, err
		}
		versions, recipient, err := export(k)
		if err != nil {
			return nil, err
		}
		event := req.event()
		event.Time, event.Action, event.Versions, event.Recipient = ks.Now().UTC(), "export", stored.Audited(versions), recipient
		return k, ks.writeKey(ctx, k.Name, k, func(w *writer) error { return w.Record(event) })
	})
	return err
}

// nameLocks makes the edits of one key take turns, so that they do not
// generate material only to lose a race.
type nameLocks struct{ held sync.Map }

func (l *nameLocks) lock(ctx context.Context, name string) (unlock func(), err error) {
	mine := make(chan struct{})
	for {
		theirs, busy := l.held.LoadOrStore(name, mine)
		if !busy {
			return func() { l.held.Delete(name); close(mine) }, nil
		}
		select {
		case <-theirs.(chan struct{}):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
