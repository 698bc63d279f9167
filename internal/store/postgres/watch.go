package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// listenTimeout is how long a listener waits in silence before it checks its
// server, and how long it waits for the answer.
const listenTimeout = 5 * time.Second

// Watch implements [store.Shared].
func (s *Store) Watch(ctx context.Context, changed func()) {
	for {
		s.listen(ctx, changed)
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
	}
}

// listen returns when its connection fails. Polling reports the outage.
func (s *Store) listen(ctx context.Context, changed func()) {
	c, err := s.primary.connect(ctx)
	if err != nil {
		return
	}
	defer c.Close()
	limited := func(call func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, listenTimeout)
		defer cancel()
		return call(ctx)
	}
	err = limited(func(ctx context.Context) error { return c.pg().Exec(ctx, "LISTEN signet").Close() })
	if err != nil {
		return
	}
	c.notified = changed
	// This call covers what was written before LISTEN took effect.
	changed()
	for err == nil {
		err = limited(c.pg().WaitForNotification)
		if pgconn.Timeout(err) {
			err = limited(func(ctx context.Context) error { return requirePrimary(ctx, c.pg()) })
		}
	}
}
