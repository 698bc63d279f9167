package postgres

import (
	"context"
	"errors"
	"time"
)

// headStart is how long one attempt to connect runs before the next joins it.
const headStart = 500 * time.Millisecond

// race connects to the first target that works. It starts them in order, each
// when another fails or the one before has had its head start. If all fail, the
// error has each one's cause.
func race[T any](ctx context.Context, targets []T, connect func(context.Context, T) (*conn, error)) (winner *conn, target T, err error) {
	type attempt struct {
		target T
		conn   *conn
		err    error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	finished := make(chan attempt)
	var failures []error
	for running := 0; running > 0 || len(targets) > 0; {
		if len(targets) > 0 {
			next := targets[0]
			targets = targets[1:]
			running++
			go func() {
				conn, err := connect(ctx, next)
				finished <- attempt{next, conn, err}
			}()
		}
		select {
		case <-time.After(headStart):
		case a := <-finished:
			running--
			switch {
			case a.err != nil:
				failures = append(failures, a.err)
			case winner != nil:
				_ = a.conn.Close()
			default:
				winner, target, targets = a.conn, a.target, nil
				cancel()
			}
		}
	}
	if winner == nil {
		err = errors.Join(failures...)
	}
	return winner, target, err
}
