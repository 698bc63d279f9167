// Package quota shares a server's capacity among its callers.
//
// Calls and memory each have a total. A caller may take more only while it leaves
// at least as much free as it holds: alone it gets half, and a second one half of
// the rest. So no few callers can hold everything, however long they stall.
// Overload is refused rather than queued without end.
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

// How long [Account.Reserve] may wait.
const (
	NotAtAll time.Duration = 0
	Briefly                = 2 * time.Second
	ForEver  time.Duration = math.MaxInt64
)

const slowQueue = 64 // for each caller

// A Pool is the whole capacity.
type Pool struct {
	maxCalls, maxBytes, maxSlow int64

	calls atomic.Int64
	slow  *semaphore.Weighted

	mu      sync.Mutex // guards the memory of the pool, of its accounts and of their calls
	held    int64
	waiters []*waiter                 // those that hold memory already come first
	stalled map[*Memory]chan struct{} // each is closed once the memory is wanted
}

// New returns a pool of so many calls, and bytes of their messages.
func New(calls, bytes int) *Pool {
	p := &Pool{maxCalls: int64(calls), maxBytes: int64(bytes), maxSlow: int64(max(2, runtime.GOMAXPROCS(0)/2))}
	p.slow, p.stalled = semaphore.NewWeighted(p.maxSlow), map[*Memory]chan struct{}{}
	return p
}

// InUse returns the calls and bytes in flight.
func (p *Pool) InUse() (calls, bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.calls.Load(), p.held
}

// An Account is one caller's part of a pool.
type Account struct {
	pool          *Pool
	calls, queued atomic.Int64
	slow          *semaphore.Weighted
	held, stalled int64
	waiting       int
}

// NewAccount returns an account that holds nothing.
func (p *Pool) NewAccount() *Account {
	return &Account{pool: p, slow: semaphore.NewWeighted(p.maxSlow / 2)}
}

func overloaded(format string, args ...any) error {
	return fault.Overloaded.After(time.Second, format, args...)
}

// withinShare reports whether a caller may have mine, which leaves free. Its first
// call or message needs only to fit.
func withinShare(mine, free int64, first bool) bool { return mine <= free || first && free >= 0 }

// Enter counts a call. Unless it fails, Leave must follow.
func (a *Account) Enter() error {
	mine, all := a.calls.Add(1), a.pool.calls.Add(1)
	if !withinShare(mine, a.pool.maxCalls-all, mine == 1) {
		a.Leave()
		return overloaded("the server is at its limit of %d calls in flight, or the caller at its share of that", a.pool.maxCalls)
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

// WaitForSlowWork waits for a turn at work that takes a core for long, such as making an
// RSA key. A caller's backlog waits in its own line, so others pass it.
func (a *Account) WaitForSlowWork(ctx context.Context) (release func(), err error) {
	defer a.queued.Add(-1)
	if a.queued.Add(1) > slowQueue {
		return nil, overloaded("the caller is at its limit of %d calls that wait for slow work", slowQueue)
	}
	if err := acquireBoth(ctx, a.slow, a.pool.slow, 1); err != nil {
		return nil, err
	}
	return func() { a.pool.slow.Release(1); a.slow.Release(1) }, nil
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

// SlowWork waits for a turn at work that takes a core for long. Nil does not wait.
type SlowWork func(context.Context) (release func(), err error)

// RunSlow runs work when it is its turn. A primitive cannot be interrupted, but its
// result is dropped by what follows.
func RunSlow[T any](ctx context.Context, line SlowWork, work func() (T, error)) (result T, err error) {
	if line != nil {
		release, err := line(ctx)
		if err != nil {
			return result, err
		}
		defer release()
	}
	return work()
}
