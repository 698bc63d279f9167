package keyring

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/store"
)

// A Change says which key is to change, and identifies the request.
type Change struct {
	Key string
	// RequestID, if set, makes the change happen once however often it is sent.
	RequestID string
	// Digest tells apart two different requests that reuse an ID.
	Digest string
	// Principal and Detail go into the audit chain.
	Principal, Detail string

	action string
}

const (
	rememberedRequests = 16
	longestRequestID   = 128
	storeTimeout       = 5 * time.Second
)

// An edit is a working copy of a key.
type edit struct {
	*Key
	ring    *Ring
	change  Change
	old     *Key       // nil if the name was never used
	touched []*Version // versions to write
	made    []*Version // versions whose material this edit generated or imported
	idle    bool       // there turned out to be nothing to do

	annexChanged bool
	imported     []uint32
	skipped      []Skip
	warnings     []string
}

// change applies one edit to a key and makes it durable. Apply may run more
// than once, each time on the latest key.
func (r *Ring) change(ctx context.Context, c Change, apply func(*edit) error) (Result, error) {
	if len(c.RequestID) > longestRequestID {
		return Result{}, fault.LimitExceeded.Errorf("request_id is longer than the limit of %d bytes", longestRequestID)
	}
	unlock, err := r.editing.lock(ctx, c.Key)
	if err != nil {
		return Result{}, err
	}
	defer unlock()
	for {
		// A change must be judged, and a retry recognised, on what the store holds.
		if err := r.Sync(ctx); err != nil {
			return Result{}, err
		}
		if result, err := r.tryChange(ctx, c, apply); !errors.Is(err, errRaced) {
			return result, err
		}
	}
}

func (r *Ring) tryChange(ctx context.Context, c Change, apply func(*edit) error) (Result, error) {
	e, err := r.edit(c)
	if err != nil {
		return Result{}, err
	}
	switch earlier, done := e.remember(c); {
	case done && earlier.Digest != c.Digest:
		return Result{}, fault.InvalidRequest.Errorf("the request_id %s was already used for a different change", fault.Quote(c.RequestID))
	case done:
		return r.firstResult(ctx, c, e.old, earlier)
	}
	err = apply(e)
	if err == nil && (!e.idle || c.RequestID != "") {
		err = r.commit(ctx, e)
	}
	if err == nil {
		return e.result(), nil
	}
	// After an uncertain commit the store may hold the handles.
	if !errors.Is(err, store.ErrUncertain) {
		e.discard(ctx)
	}
	return Result{}, err
}

// changeExisting is change for a key that must exist.
func (r *Ring) changeExisting(ctx context.Context, c Change, apply func(*edit) error) (Result, error) {
	return r.change(ctx, c, func(e *edit) error {
		if !e.exists() {
			return notFound(c.Key)
		}
		return apply(e)
	})
}

func (r *Ring) edit(c Change) (*edit, error) {
	e := &edit{ring: r, change: c, old: r.shelf.lookup(c.Key), Key: &Key{Name: c.Key, keyRecord: keyRecord{Policy: noPolicy}, annex: noAnnex}}
	if e.old == nil {
		return e, nil
	}
	*e.Key = *e.old
	e.versions = append(make([]*Version, 0, len(e.versions)+2), e.versions...)
	return e, r.prepare(e.old)
}

// reset makes the edit that of a key with no versions, which keeps what
// outlasts a deletion.
func (e *edit) reset(u suite, record keyRecord) {
	record.Requests = e.Requests
	*e.Key = Key{Name: e.Name, suite: u, keyRecord: record, annex: e.annex, annexSeq: e.annexSeq}
	if e.annex.Versions != nil {
		e.ownAnnex().Versions = nil
	}
}

func (e *edit) exists() bool { return e.old != nil && !e.old.Deleted }

// remember notes the request in the key, unless it was carried out before.
func (e *edit) remember(c Change) (earlier request, done bool) {
	if c.RequestID == "" {
		return request{}, false
	}
	if i := slices.IndexFunc(e.Requests, func(r request) bool { return r.ID == c.RequestID }); i >= 0 {
		return e.Requests[i], true
	}
	kept := e.Requests[max(0, len(e.Requests)+1-rememberedRequests):]
	e.Requests = append(slices.Clip(kept), request{ID: c.RequestID, Digest: c.Digest})
	return request{}, false
}

func (e *edit) now() time.Time { return e.ring.Now().UTC() }

// version returns a copy of version n that the edit may change.
func (e *edit) version(n uint32) *Version {
	v := e.Version(n)
	if v == e.old.versionOrNil(n) {
		v = new(*v)
		e.versions[n-1], e.touched = v, append(e.touched, v)
	}
	return v
}

// versionOrNil is [Key.Version] for a key that may be nil.
func (k *Key) versionOrNil(n uint32) *Version {
	if k == nil {
		return nil
	}
	return k.Version(n)
}

// ownAnnex returns a copy of the key's annex that the edit may change.
func (e *edit) ownAnnex() *keyAnnex {
	if !e.annexChanged {
		own := *e.annex
		own.Versions, own.Banned = maps.Clone(own.Versions), slices.Clip(own.Banned)
		e.annex, e.annexChanged = &own, true
	}
	return e.annex
}

// annotate changes what the annex says of version n.
func (e *edit) annotate(n uint32, change func(*versionAnnex)) {
	annex := e.ownAnnex()
	if annex.Versions == nil {
		annex.Versions = map[uint32]versionAnnex{}
	}
	entry := annex.Versions[n]
	change(&entry)
	annex.Versions[n] = entry
}

// add makes v the key's newest version.
func (e *edit) add(v *Version) {
	e.Count++
	v.Number, v.Created = e.Count, e.now()
	e.versions, e.touched = append(e.versions, v), append(e.touched, v)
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
