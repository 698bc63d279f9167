package rpc

import (
	"sync"
	"time"

	"github.com/signet-kms/signet/internal/fault"
)

// A watchdog interrupts the reads that take too long, with one timer for all of
// them. A timer for each call would wake another thread each time, which costs a
// lone caller as much as the rest of its call.
type watchdog struct {
	mu    sync.Mutex
	reads map[*transport]watchedRead
	timer *time.Timer
	due   time.Time // when the timer fires; zero if it is not set
}

type watchedRead struct {
	began time.Time
	limit time.Duration
}

// watch gives t so long from now, in place of any earlier limit. Zero is for ever.
func (w *watchdog) watch(t *transport, limit time.Duration) {
	if limit == 0 {
		w.forget(t)
		return
	}
	read := watchedRead{time.Now(), limit}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.reads == nil {
		w.reads = map[*transport]watchedRead{}
	}
	w.reads[t] = read
	w.wakeBy(read.began.Add(limit))
}

func (w *watchdog) forget(t *transport) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.reads, t)
}

func (w *watchdog) wakeBy(deadline time.Time) {
	switch {
	case !w.due.IsZero() && !deadline.Before(w.due):
		return
	case w.timer == nil:
		w.timer = time.AfterFunc(time.Until(deadline), w.interruptLate)
	default:
		w.timer.Reset(time.Until(deadline))
	}
	w.due = deadline
}

func (w *watchdog) interruptLate() {
	// Reads that are due at nearly the same time share one pass over them all.
	const coarseness = 50 * time.Millisecond
	w.mu.Lock()
	defer w.mu.Unlock()
	w.due = time.Time{}
	now := time.Now()
	for t, read := range w.reads {
		if deadline := read.began.Add(read.limit); deadline.After(now) {
			w.wakeBy(deadline.Add(coarseness))
			continue
		}
		delete(w.reads, t)
		go t.interrupt(fault.DeadlineExceeded.Errorf("the request did not arrive within the limit of %s", read.limit))
	}
}
