package store

import (
	"context"
	"errors"
	"fmt"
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
	ctx, cancel := context.WithCancelCause(ctx)
	w := &watchdog{time.AfterFunc(limit, func() { cancel(ErrSilent) }), limit}
	w.rest()
	return context.WithValue(ctx, watchdogKey{}, w), func() { w.rest(); cancel(nil) }
}

// ErrSilent reports a transaction that has run out of patience.
var ErrSilent = errors.New("the database did not answer in time")

// explain names the cause, if err is only that the context was cancelled for it.
func explain(ctx context.Context, err error) error {
	if err != nil && errors.Is(context.Cause(ctx), ErrSilent) {
		return fmt.Errorf("%w (%w)", ErrSilent, err)
	}
	return err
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
