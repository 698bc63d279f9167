package quota

// Stalled says that m holds a response which its caller does not read. The channel
// is closed once another call has a better use for the memory.
func (m *Memory) Stalled() (wanted <-chan struct{}) {
	p, closed := m.account.pool, make(chan struct{})
	p.mu.Lock()
	defer p.mu.Unlock()
	if m.size > 0 && !m.stalled {
		m.stalled, p.stalled[m] = true, closed
		m.account.stalled += m.size
		for _, w := range p.waiters {
			p.reclaimFor(w)
		}
	}
	return closed
}

// reclaimFor asks for the stalled memory of each account that has more of it than
// w's account has in use. That costs other calls their connection, so a caller that
// has only reached its own share must not cause it.
func (p *Pool) reclaimFor(w *waiter) {
	for m, wanted := range p.stalled {
		// A stream goes on as its own responses are read, and is short of nothing.
		ownStream := m.account == w.account && (w.patience == ForEver || w.patience == NotAtAll)
		if !ownStream && m.account.stalled > w.account.held-w.account.stalled {
			close(wanted)
			delete(p.stalled, m)
		}
	}
}
