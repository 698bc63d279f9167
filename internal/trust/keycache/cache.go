// Package keycache follows a set of public keys that lives elsewhere.
//
// Fetches are shared among callers and limited in rate, so no stream of tokens
// can turn into a stream of requests to the set's owner.
package keycache

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

const (
	shortestAge    = time.Second
	longestAge     = time.Hour
	fetchTimeout   = 5 * time.Second
	patience       = 500 * time.Millisecond // with a slow fetch, if there is a set to fall back on
	retryAfter     = time.Second            // between fetches that fail
	refetchAfter   = 5 * time.Second        // between fetches for an unknown kid
	outageKnownFor = 5 * time.Second        // after a fetch has failed
)

// Options configure a [Cache].
type Options[T jwa.KeySet] struct {
	// Fetch returns the set, and how long it is fresh.
	Fetch func(context.Context) (T, time.Duration, error)
	// MaxStale is how long a set outlasts its freshness while Fetch fails.
	MaxStale time.Duration
	// RenewAhead fetches a set that is in use shortly before it expires, so that
	// no caller waits for that.
	RenewAhead bool
	Now        func() time.Time // nil means time.Now
}

// A Cache holds the last good set. It runs nothing while it is not used.
type Cache[T jwa.KeySet] struct {
	options Options[T]
	good    atomic.Pointer[fetched[T]]

	mu          sync.Mutex
	running     *fetch
	failure     error // of the latest fetch
	failedAt    time.Time
	refetchedAt time.Time
	// These two are of the last good set, and outlast it.
	fetchedAt, freshUntil time.Time
}

type fetched[T any] struct {
	set      T
	expires  time.Time
	renewAt  time.Time
	renewing atomic.Bool
}

type fetch struct {
	began time.Time
	done  chan struct{}
	err   error
}

// Final marks a failure of Fetch as an answer rather than an outage: the set is
// gone, and the last good one must not be used.
func Final(err error) error { return final{err} }

type final struct{ error }

// New returns an empty cache.
func New[T jwa.KeySet](options Options[T]) *Cache[T] {
	if options.Now == nil {
		options.Now = time.Now
	}
	return &Cache[T]{options: options}
}

// Get returns the set, which it fetches if it is not fresh.
func (c *Cache[T]) Get(ctx context.Context) (set T, err error) {
	if good, now := c.good.Load(), c.options.Now(); good != nil && now.Before(good.expires) {
		if c.options.RenewAhead && now.After(good.renewAt) && good.renewing.CompareAndSwap(false, true) {
			c.mu.Lock()
			c.start()
			c.mu.Unlock()
		}
		return good.set, nil
	}
	running, recent, failure := c.refresh()
	switch {
	case running == nil:
	case c.usable() == nil:
		failure = running.wait(ctx)
	case !recent: // While an outage is known, nobody waits.
		brief, cancel := context.WithDeadline(ctx, running.began.Add(patience))
		defer cancel()
		failure = running.wait(brief)
	}
	if good := c.usable(); good != nil {
		return good.set, nil
	}
	if good := c.good.Load(); good != nil && failure == nil {
		return good.set, nil // The fetch took longer than the set is fresh.
	}
	return set, cmp.Or(ctx.Err(), failure, errGone)
}

var errGone = fault.UnknownKeyID.Errorf("the set of keys has been withdrawn")

// usable returns the last good set, unless it is too stale.
func (c *Cache[T]) usable() *fetched[T] {
	if good := c.good.Load(); good != nil && c.options.Now().Sub(good.expires) < c.options.MaxStale {
		return good
	}
	return nil
}

// Find implements [jwa.KeySet]. On an unknown "kid" it fetches once more.
func (c *Cache[T]) Find(ctx context.Context, h jose.Header) ([]*jwa.Key, error) {
	before := c.good.Load()
	set, err := c.Get(ctx)
	if err != nil {
		return nil, err
	}
	keys, err := set.Find(ctx, h)
	// Keys that have no kid are only a guess at one that the header names.
	if guess := err == nil && keys[0].ID == "" && h.Has("kid"); !guess && !errors.Is(err, fault.UnknownKeyID) {
		return keys, err
	}
	failure := c.refetch(ctx, before)
	if failure != nil && keys == nil {
		return nil, failure
	}
	if good := c.good.Load(); good != nil {
		return good.set.Find(ctx, h)
	}
	return nil, cmp.Or(failure, errGone)
}

// refresh starts a fetch if one is due. It returns the fetch that is under way,
// if any, and the failure of the one before, with whether that is recent enough
// to say anything about the present.
func (c *Cache[T]) refresh() (running *fetch, recent bool, failure error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.options.Now()
	if good := c.good.Load(); good != nil && now.Before(good.expires) {
		return nil, false, nil
	}
	if c.failure == nil || now.Sub(c.failedAt) >= retryAfter {
		c.start()
	}
	return c.running, c.failure != nil && now.Sub(c.failedAt) < outageKnownFor, c.failure
}

// refetch tries for a newer set than seen. During an outage it returns that, as
// the kid may well be good.
func (c *Cache[T]) refetch(ctx context.Context, seen *fetched[T]) error {
	c.mu.Lock()
	if now := c.options.Now(); c.running == nil && c.good.Load() == seen && now.Sub(c.refetchedAt) >= refetchAfter {
		c.refetchedAt = now
		c.start()
	}
	running, failure := c.running, c.failure
	c.mu.Unlock()
	if running == nil {
		return failure
	}
	return running.wait(ctx)
}

// start begins a fetch unless one is under way. It does not take a caller's
// context, because others come to depend on the result.
func (c *Cache[T]) start() {
	if c.running != nil {
		return
	}
	f := &fetch{began: time.Now(), done: make(chan struct{})}
	c.running = f
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
		defer cancel()
		began := c.options.Now()
		set, age, err := c.options.Fetch(ctx)

		c.mu.Lock()
		defer c.mu.Unlock()
		if gone, ok := errors.AsType[final](err); ok {
			err = gone.error
			c.end()
		} else if err == nil {
			age = min(max(age, shortestAge), longestAge)
			c.fetchedAt, c.freshUntil = began, began.Add(age)
			c.good.Store(&fetched[T]{set: set, expires: c.freshUntil, renewAt: c.freshUntil.Add(-age / 10)})
		}
		f.err, c.failure, c.failedAt, c.running = err, err, c.options.Now(), nil
		close(f.done)
	}()
}

// end drops the set.
func (c *Cache[T]) end() {
	c.good.Store(nil)
	if now := c.options.Now(); now.Before(c.freshUntil) {
		c.freshUntil = now
	}
}

func (f *fetch) wait(ctx context.Context) error {
	select {
	case <-f.done:
		return f.err
	case <-ctx.Done():
		return ctx.Err()
	}
}
