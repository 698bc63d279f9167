package store

import (
	"context"
	"time"
)

// A watchdog ends a transaction whose database has stopped answering.
type watchdog struct {
	timer *time.Timer
	limit time.Duration
}

type watchdogKey struct{}

// WithPatience returns a context for one transaction, which ends when the database has
// been silent for limit. Unlike a timeout, it lets work of any size finish.
func WithPatience(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	w := &watchdog{time.AfterFunc(limit, cancel), limit}
	w.rest()
	return context.WithValue(ctx, watchdogKey{}, w), func() { w.rest(); cancel() }
}

// watchdogOf returns nil if ctx has none.
func watchdogOf(ctx context.Context) *watchdog {
	w, _ := ctx.Value(watchdogKey{}).(*watchdog)
	return w
}

// watch starts to wait for the database.
func (w *watchdog) watch() {
	if w != nil {
		w.timer.Reset(w.limit)
	}
}

// rest keeps the caller's own work from counting as the database's silence.
func (w *watchdog) rest() {
	if w != nil {
		w.timer.Stop()
	}
}
