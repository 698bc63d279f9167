package keyring

import (
	"context"
	"errors"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/store"
)

// The actions that are read back from the audit chain.
const (
	actionDelete  = "delete"
	actionEnable  = "enable"
	actionRotate  = "rotate"
	actionRevoke  = "revoke"
	actionDisable = "disable"
	actionDestroy = "destroy"
	actionUpdate  = "update"

	detailRevoke = "revoke" // of a rotation
	detailAll    = "all"    // of a change to every version
)

// as names the change for the audit chain.
func (c Change) as(action string) Change {
	c.action = action
	return c
}

// event returns c as the audit chain records it, with the versions of k that it touched.
func (c Change) event(now time.Time, k *Key, touched []*Version) audit.Event {
	e := audit.Event{Time: now.UTC(), Principal: c.Principal, Action: c.action, Key: c.Key, Detail: c.Detail, RequestID: c.RequestID}
	for _, v := range touched {
		e.Versions = append(e.Versions, audit.Version{Number: v.Number, State: string(v.State), Revoked: k.wasRevoked(v)})
	}
	return e
}

// Events returns changes, as far as the ring has read the store. Each is
// authentic, but only [VerifyAudit] shows that none is missing.
func (r *Ring) Events(ctx context.Context, q store.EventQuery) (events []audit.Event, err error) {
	if q.Name != "" && !ValidName.MatchString(q.Name) {
		return nil, notFound(q.Name)
	}
	if err := r.Sync(ctx); err != nil && r.unconfirmed.Load() == nil {
		return nil, err
	}
	return r.readEvents(ctx, q)
}

func (r *Ring) readEvents(ctx context.Context, q store.EventQuery) (events []audit.Event, err error) {
	chain := r.chain.Load()
	if q.Before == 0 {
		q.Before = chain.Count + 1
	}
	limited, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	err = r.Store.View(limited, func(tx store.Reader) error {
		return tx.Events(q, func(row store.Event) error {
			e, err := chain.Read(row)
			if q.Name == "" || e.Key == q.Name {
				events = append(events, e)
			}
			return err
		})
	})
	switch {
	case err == nil || ctx.Err() != nil:
		return events, err
	case errors.Is(err, audit.ErrBroken):
		return nil, fault.Internal.Errorf("%v", err)
	}
	return nil, fault.StoreUnavailable.Because(err, "the store is unavailable")
}

// walkBack visits the events of a key, newest first, until visit returns false.
func (r *Ring) walkBack(ctx context.Context, name string, visit func(audit.Event) bool) error {
	q := store.EventQuery{Name: name, NewestFirst: true, Limit: 200}
	for {
		page, err := r.readEvents(ctx, q)
		if err != nil {
			return err
		}
		for _, e := range page {
			if !visit(e) {
				return nil
			}
		}
		if len(page) < q.Limit {
			return nil
		}
		q.Before = page[len(page)-1].Number
	}
}
