package quota

import (
	"context"
	"slices"
	"time"
)

// Memory is what one call has reserved. The zero value is none. It must not be
// copied while it holds any.
type Memory struct {
	account *Account
	size    int64
}

// A waiter is a reservation that does not fit yet.
type waiter struct {
	account *Account
	memory  *Memory
	size    int64
	granted chan struct{}
}

// Reserve makes m hold size bytes, which must be no less than it does. If that
// fails, m is as it was.
func (a *Account) Reserve(ctx context.Context, m *Memory, size int, patience time.Duration) error {
	p := a.pool
	w := &waiter{account: a, memory: m, size: min(int64(size), p.maxBytes/2)}
	p.mu.Lock()
	if a.waiting == 0 && p.grant(w) {
		p.mu.Unlock()
		return nil
	}
	// A stream that waits for its own replies to be read is not short of anything.
	if patience != ForEver || p.held > a.held {
		p.shortAt = time.Now()
	}
	w.granted = make(chan struct{})
	p.waiters = append(p.waiters, w)
	a.waiting++
	p.mu.Unlock()

	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	select {
	case <-w.granted:
		return nil
	case <-limited.Done():
	}
	if !p.giveUp(w) {
		return nil
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return overloaded("the server is at its limit of %d bytes in flight, or the caller at its share of that", p.maxBytes)
}

// Release gives the memory back. It may be called more than once, and from any goroutine.
func (m *Memory) Release() {
	if m.account == nil {
		return
	}
	p := m.account.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	p.held -= m.size
	m.account.held -= m.size
	m.size = 0
	p.grantWaiters()
}

// ShortSince reports whether anyone has had to wait for memory since then, or is
// waiting for what others hold.
func (a *Account) ShortSince(then time.Time) bool {
	p := a.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.shortAt.After(then) || len(p.waiters) > a.waiting
}

func (p *Pool) grant(w *waiter) bool {
	a, more := w.account, w.size-w.memory.size
	free, first := p.maxBytes-p.held-more, a.held == w.memory.size
	if !withinShare(a.held+more, free, first) {
		return false
	}
	p.held += more
	a.held += more
	*w.memory = Memory{a, w.size}
	return true
}

// grantWaiters serves each account's waiters in order. One that does not fit
// holds up no other account.
func (p *Pool) grantWaiters() {
	var stuck []*Account
	p.waiters = slices.DeleteFunc(p.waiters, func(w *waiter) bool {
		if slices.Contains(stuck, w.account) {
			return false
		}
		if !p.grant(w) {
			stuck = append(stuck, w.account)
			return false
		}
		w.account.waiting--
		close(w.granted)
		return true
	})
}

// giveUp reports false if w was granted meanwhile.
func (p *Pool) giveUp(w *waiter) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.waiters, w)
	if i < 0 {
		return false
	}
	p.waiters = slices.Delete(p.waiters, i, i+1)
	w.account.waiting--
	p.grantWaiters()
	return true
}
