package keystore

import (
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/trust"
)

// event returns a request as the audit chain records it, with the versions of k that it touched.
func (req Request) event(now time.Time, action string, k *key.Key, touched []*key.Version) audit.Event {
	e := audit.Event{Time: now.UTC(), Principal: req.Principal, Action: action, Key: req.Key, RequestID: req.ID}
	e.Proxy = req.Proxy
	for _, v := range touched {
		e.Versions = append(e.Versions, audit.Version{Number: v.Number, State: string(v.State), Revoked: k.WasRevoked(v)})
	}
	return e
}

// Events returns changes, as far as the replica has read the store. Each is
// authentic, but only [VerifyAudit] shows that none is missing.
func (r *replica) Events(ctx context.Context, q store.EventQuery) (events []audit.Event, err error) {
	if q.Name != "" && !key.ValidName.MatchString(q.Name) {
		return nil, key.NotFound(q.Name)
	}
	if err := r.Sync(ctx); err != nil && r.unconfirmed.Load() == nil {
		return nil, err
	}
	return r.readEvents(ctx, q)
}

func (r *replica) readEvents(ctx context.Context, q store.EventQuery) (events []audit.Event, err error) {
	chain := r.chain.Load()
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

// pastRevocations implements [key.Environment.PastRevocations].
func (r *replica) pastRevocations(ctx context.Context, name string) (map[uint32]time.Time, error) {
	revoked := map[uint32]time.Time{}
	err := r.walkBack(ctx, name, func(e audit.Event) bool {
		for _, v := range e.Versions {
			if e.Action == key.ActionRotate && e.Detail == key.DetailRevoke && v.State == string(key.Disabled) {
				revoked[v.Number] = e.Time
			}
		}
		return e.Action != key.ActionDelete
	})
	return revoked, err
}

// A storedResult has a place for what a policy's own JSON leaves out.
type storedResult struct {
	key.Result
	MoreIssuers trust.MoreIssuers `json:"more_issuers,omitzero"`
}

func decodeResult(text jsontext.Value) (key.Result, error) {
	var stored storedResult
	err := json.Unmarshal(text, &stored, recordOptions, json.RejectUnknownMembers(false))
	stored.Key.Policy.Trust.MoreIssuers = stored.MoreIssuers
	return stored.Result, err
}

func encodeResult(result key.Result) (jsontext.Value, error) {
	return json.Marshal(storedResult{result, result.Key.Policy.Trust.MoreIssuers}, recordOptions)
}

// firstResult returns the answer that a request got when it was carried out.
func (r *replica) firstResult(ctx context.Context, req Request, change key.Change, k *key.Key, earlier key.PastRequest) (result key.Result, err error) {
	if earlier.Digest != req.Digest {
		return result, fault.InvalidRequest.Errorf("the request_id %s was already used for a different change", fault.Quote(req.ID))
	}
	var stored jsontext.Value
	err = r.walkBack(ctx, req.Key, func(e audit.Event) bool {
		if e.RequestID == req.ID {
			stored = e.Result
		}
		return e.RequestID != req.ID
	})
	switch {
	case err != nil:
		return result, err
	case stored != nil:
		return decodeResult(stored)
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
