package keystore

import (
	"context"
	"errors"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
)

// event returns who asked, as the audit chain records it.
func (req Request) event() audit.Event {
	return audit.Event{Principal: req.Principal, Key: req.Key, RequestID: req.ID, Particulars: audit.Particulars{Proxy: req.Proxy}}
}

// Events returns changes, as far as the replica has read the store. Each is
// authentic, but only [VerifyAudit] shows that none is missing.
func (r *replica) Events(ctx context.Context, q store.EventQuery) (events []audit.Event, err error) {
	if q.Name != "" && !key.ValidName.MatchString(q.Name) {
		return nil, key.NotFound(q.Name)
	}
	if err := r.Sync(ctx); err != nil && (r.doubt.Load() == nil || r.Forked()) {
		return nil, err
	}
	return r.readEvents(ctx, q)
}

func (r *replica) readEvents(ctx context.Context, q store.EventQuery) (events []audit.Event, err error) {
	chain := r.known.Load().Audit
	if q.Before == 0 || q.Before > chain.Count {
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
func (r *replica) walkBack(ctx context.Context, name string, visit func(audit.Event) bool) error {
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

// firstResult returns the answer that a request got when it was carried out.
func (r *replica) firstResult(ctx context.Context, req Request, change key.Change, k *key.Key, earlier key.PastRequest) (result key.Result, err error) {
	if earlier.Digest != req.Digest {
		return result, fault.InvalidRequest.Errorf("the request_id %s was already used for a different change", fault.Quote(req.ID))
	}
	var answer jsontext.Value
	err = r.walkBack(ctx, req.Key, func(e audit.Event) bool {
		if e.RequestID == req.ID {
			answer = e.Result
		}
		return e.RequestID != req.ID
	})
	switch {
	case err != nil:
		return result, err
	case answer != nil:
		return stored.DecodeResult(answer)
	case k.Deleted && change.Action != key.ActionDelete:
		return result, key.NotFound(req.Key)
	}
	// There is no such event, or it has no answer, so the key as it stands has to do.
	if change.Action == key.ActionRotate {
		result.Scheduled = k.RotateAt
	}
	result.Key = k.Describe()
	return result, nil
}
