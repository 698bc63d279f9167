// Package quota shares a server's capacity among its callers.
//
// Each resource has a total, of which one caller may have half. Overload is
// refused rather than queued without end.
package quota

import (
	"context"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/signet-kms/signet/internal/fault"
)

// How long [Account.Hold] may wait.
const (
	NotAtAll time.Duration = 0
	Briefly                = 2 * time.Second
	ForEver  time.Duration = math.MaxInt64
)

const heavyQueue = 64 // for each caller

// A Pool is the whole capacity.
type Pool struct {
	maxCalls, maxBytes, maxHeavy int64

	calls, held  atomic.Int64
	bytes, heavy *semaphore.Weighted
}

// New returns a pool of so many calls, and bytes of their messages.
func New(calls, bytes int) *Pool {
	p := &Pool{maxCalls: int64(calls), maxBytes: int64(bytes), maxHeavy: int64(max(2, runtime.GOMAXPROCS(0)/2))}
	p.bytes, p.heavy = semaphore.NewWeighted(p.maxBytes), semaphore.NewWeighted(p.maxHeavy)
	return p
}

// InUse returns the calls and bytes in flight.
func (p *Pool) InUse() (calls, bytes int64) { return p.calls.Load(), p.held.Load() }

// An Account is one caller's part of a pool.
type Account struct {
	pool          *Pool
	calls, queued atomic.Int64
	bytes, heavy  *semaphore.Weighted
}

// NewAccount returns an account that holds nothing.
func (p *Pool) NewAccount() *Account {
	return &Account{pool: p, bytes: semaphore.NewWeighted(p.maxBytes / 2), heavy: semaphore.NewWeighted(p.maxHeavy / 2)}
}

func overloaded(format string, args ...any) error {
	return fault.Overloaded.After(time.Second, format, args...)
}

// Enter counts a call. Unless it fails, Leave must follow.
func (a *Account) Enter() error {
	if mine, all := a.calls.Add(1), a.pool.calls.Add(1); mine > a.pool.maxCalls/2 || all > a.pool.maxCalls {
		a.Leave()
		return overloaded("the server is at its limit of %d calls in flight, or the caller at half of that", a.pool.maxCalls)
	}
	return nil
}

// Leave ends a call.
func (a *Account) Leave() {
	a.calls.Add(-1)
	a.pool.calls.Add(-1)
}

// Idle reports whether the account has no call.
func (a *Account) Idle() bool { return a.calls.Load() == 0 }

// Hold reserves memory. Release may be called more than once.
func (a *Account) Hold(ctx context.Context, size int, patience time.Duration) (release func(), err error) {
	n := min(int64(size), a.pool.maxBytes/2)
	if !tryBoth(a.bytes, a.pool.bytes, n) {
		limited, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		if acquireBoth(limited, a.bytes, a.pool.bytes, n) != nil {
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			return nil, overloaded("the server is at its limit of %d bytes in flight, or the caller at half of that", a.pool.maxBytes)
		}
	}
	a.pool.held.Add(n)
	return sync.OnceFunc(func() { a.pool.held.Add(-n); a.pool.bytes.Release(n); a.bytes.Release(n) }), nil
}

// Heavy waits for a turn at work that takes a core for long, such as making an
// RSA key. A caller's backlog waits in its own line, so others pass it.
func (a *Account) Heavy(ctx context.Context) (release func(), err error) {
	defer a.queued.Add(-1)
	if a.queued.Add(1) > heavyQueue {
		return nil, overloaded("the caller is at its limit of %d calls that wait for slow work", heavyQueue)
	}
	if err := acquireBoth(ctx, a.heavy, a.pool.heavy, 1); err != nil {
		return nil, err
	}
	return func() { a.pool.heavy.Release(1); a.heavy.Release(1) }, nil
}

func tryBoth(mine, all *semaphore.Weighted, n int64) bool {
	if !mine.TryAcquire(n) {
		return false
	}
	if !all.TryAcquire(n) {
		mine.Release(n)
		return false
	}
	return true
}

func acquireBoth(ctx context.Context, mine, all *semaphore.Weighted, n int64) error {
	if err := mine.Acquire(ctx, n); err != nil {
		return err
	}
	if err := all.Acquire(ctx, n); err != nil {
		mine.Release(n)
		return err
	}
	return nil
}
