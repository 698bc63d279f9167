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
	stalled bool
}

// A waiter is a reservation that does not fit yet.
type waiter struct {
	account  *Account
	memory   *Memory
	size     int64
	patience time.Duration
	granted  chan struct{}
}

// Reserve makes m hold size bytes, which must be no less than it does. If that
// fails, m is as it was.
func (a *Account) Reserve(ctx context.Context, m *Memory, size int, patience time.Duration) error {
	p := a.pool
	w := &waiter{account: a, memory: m, size: min(int64(size), p.maxBytes/2), patience: patience}
	p.mu.Lock()
	if a.waiting == 0 && p.grant(w) {
		p.mu.Unlock()
		return nil
	}
	p.enqueue(w)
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
	if m.stalled {
		m.account.stalled -= m.size
		delete(p.stalled, m)
	}
	m.size, m.stalled = 0, false
	p.grantWaiters()
}

// enqueue puts one that holds memory before those that hold none, which may be
// waiting for just that.
func (p *Pool) enqueue(w *waiter) {
	w.granted = make(chan struct{})
	w.account.waiting++
	if w.memory.size == 0 {
		p.waiters = append(p.waiters, w)
	} else {
		p.waiters = slices.Insert(p.waiters, len(p.growers()), w)
		p.grantWaiters()
	}
	if w.memory.size < w.size {
		p.reclaimFor(w)
	}
}

// growers returns the waiters that hold memory.
func (p *Pool) growers() []*waiter {
	if i := slices.IndexFunc(p.waiters, func(w *waiter) bool { return w.memory.size == 0 }); i >= 0 {
		return p.waiters[:i]
	}
	return p.waiters
}

func (p *Pool) grant(w *waiter) bool {
	a, more := w.account, w.size-w.memory.size
	free, first := p.maxBytes-p.held-more, a.held == w.memory.size
	if !withinShare(a.held+more, free, first) {
		return false
	}
	p.take(w)
	return true
}

func (p *Pool) take(w *waiter) {
	more := w.size - w.memory.size
	p.held += more
	w.account.held += more
	w.memory.account, w.memory.size = w.account, w.size
}

func (w *waiter) wake() {
	w.account.waiting--
	close(w.granted)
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
		w.wake()
		return true
	})
	p.breakDeadlock()
}

// breakDeadlock lets a grower go on when only growers hold what it waits for: past
// its account's share or, if they hold all that is in use, past the limit. The next
// cannot follow until that one has ended.
func (p *Pool) breakDeadlock() {
	growers := p.growers()
	if len(growers) == 0 {
		return
	}
	all, byAccount := int64(0), map[*Account]int64{}
	for _, w := range growers {
		all += w.memory.size
		byAccount[w.account] += w.memory.size
	}
	for i, w := range growers {
		fits := p.held+w.size-w.memory.size <= p.maxBytes
		if all == p.held || byAccount[w.account] == w.account.held && fits {
			p.take(w)
			w.wake()
			p.waiters = slices.Delete(p.waiters, i, i+1)
			return
		}
	}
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
