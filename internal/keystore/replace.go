package keystore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
)

// replace makes the versions that a change owes, and so completes its answer. That
// change stands whatever happens here, so the caller must not be told that it failed.
func (ks *Keystore) replace(ctx context.Context, req Request, first key.Result) (key.Result, error) {
	limited := ctx
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeout(ctx, time.Until(deadline)*3/4) // The rest is for answering.
		defer cancel()
	}
	result, err := ks.applyInTurn(limited, req, key.Replace(first.Warnings))
	if err == nil {
		return result, nil
	}
	cause := fault.MessageOf(err)
	if errors.Is(limited.Err(), context.DeadlineExceeded) {
		cause = "it takes longer than this call may"
	}
	if result, err = ks.applyNow(ctx, req, key.ReplaceLater(first.Warnings, cause)); err != nil {
		err = fault.StoreUnavailable.Because(err, "the change is made, but the store failed before it had the key's new version; retry with the same request_id")
	}
	return result, err
}

// ReplaceAll gives a primary to each key of the software provider that awaits one. It
// commits many at once, but none waits long for the others.
func (ks *Keystore) ReplaceAll(ctx context.Context, principal string) error {
	for {
		if err := ks.Sync(ctx); err != nil {
			return err
		}
		var waiting []*key.Key
		for k := range ks.cache.existing {
			if k.AwaitsPrimary() && k.Provider == key.Software {
				waiting = append(waiting, k)
			}
		}
		if len(waiting) == 0 {
			return nil
		}
		slices.SortFunc(waiting, func(a, b *key.Key) int { return cmp.Compare(a.Bits, b.Bits) }) // The quick ones go first.
		for len(waiting) > 0 {
			edits, rest, err := ks.makeReplacements(ctx, waiting)
			if err == nil {
				err = ks.writeLatest(ctx, edits, audit.Event{Principal: principal})
			}
			if errors.Is(err, errRaced) {
				err = ks.Sync(ctx)
			}
			if err != nil {
				return err
			}
			waiting = rest
		}
	}
}

// makeReplacements works on the first keys for half a second, and returns the rest.
func (ks *Keystore) makeReplacements(ctx context.Context, keys []*key.Key) (edits []*key.Edit, rest []*key.Key, err error) {
	for began := time.Now(); len(keys) > 0 && time.Since(began) < time.Second/2; keys = keys[1:] {
		k := keys[0]
		if !ks.cache.isCurrent(k.Name, k) {
			continue
		}
		if len(edits) > 0 && k.Bits != edits[0].Bits { // It may take far longer.
			break
		}
		e, err := key.NewEdit(ks.environment(&orderBook{materials: ks.materials}), k.Name, k)
		if err == nil {
			err = e.Apply(ctx, key.Replace(nil))
		}
		if err != nil {
			return nil, nil, fmt.Errorf("key %q: %w", k.Name, err)
		}
		edits = append(edits, e)
	}
	return edits, keys, nil
}

// writeLatest writes the edits whose keys nobody has changed meanwhile.
func (ks *Keystore) writeLatest(ctx context.Context, edits []*key.Edit, by audit.Event) error {
	return ks.write(ctx, func(w *writer) error {
		edits = slices.DeleteFunc(edits, func(e *key.Edit) bool { return !w.isLatest(e.Name, e.Old) })
		for _, e := range edits {
			if err := w.Edit(e, by); err != nil {
				return err
			}
		}
		if len(edits) == 0 {
			return errRaced
		}
		return nil
	})
}
