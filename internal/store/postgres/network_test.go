package postgres_test

import (
	"context"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/postgres"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// callTimeout is the deadline that the keystore gives each call.
const callTimeout = 5 * time.Second

func TestASilentHostIsPassedOver(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	url, first, second := pg.NewDatabase(), pg.NewProxy(), pg.NewProxy()
	url = pgtest.Via(url, first, second, pg) + "&connect_timeout=3600"
	running := open(t, url)
	first.Freeze()
	second.Freeze()
	expect.Eventually(t, "a running store to move on", func() bool { return advance(within(t, callTimeout), running) == nil })
	expect.Eventually(t, "a new store to open", func() bool {
		s, err := postgres.Open(within(t, callTimeout), url)
		return err == nil && s.Close() == nil
	})
}

func TestHalfOpenConnectionsAreReplaced(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	proxy := pg.NewProxy()
	s := open(t, pgtest.Via(pg.NewDatabase(), proxy))
	calls := watch(t, s)
	expect.Eventually(t, "listening", func() bool { return calls.Load() == 1 })
	// This leaves two connections in the pool.
	expect.OK(t, s.View(t.Context(), func(store.Reader) error { return expect.Err(readHead(t.Context(), s)) }))

	proxy.Sever()
	isAt(t, s, 0)
	expect.Eventually(t, "listening again", func() bool { return calls.Load() == 2 })
	expect.OK(t, advance(t.Context(), s))
	expect.Eventually(t, "the notification", func() bool { return calls.Load() == 3 })
}

// A call that outlives its context here never returns.
func TestCallsEndWithTheirContext(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	proxy := pg.NewProxy()
	url := pgtest.Via(pg.NewDatabase(), proxy) + "&connect_timeout=3600"
	s := open(t, url)
	calls := watch(t, s)
	expect.Eventually(t, "listening", func() bool { return calls.Load() == 1 })
	const soon = 200 * time.Millisecond
	freezeAndEnd := func(cancel context.CancelFunc) {
		proxy.Freeze()
		time.AfterFunc(soon, cancel)
	}

	ctx, cancel := context.WithCancel(t.Context())
	expect.Fails(t, s.View(ctx, func(tx store.Reader) error {
		freezeAndEnd(cancel)
		return expect.Err(tx.Head())
	}))
	proxy.Thaw()
	ctx, cancel = context.WithCancel(t.Context())
	expect.Fails(t, s.Update(ctx, func(tx store.Writer) error {
		freezeAndEnd(cancel)
		// It is more than the socket's buffers hold.
		return tx.Put(store.Keys, store.Record{Name: "k", Seq: 1, Sealed: make([]byte, 16<<20)})
	}))

	expect.Refused(t, expect.Err(readHead(within(t, soon), s)), context.DeadlineExceeded)
	expect.Refused(t, advance(within(t, soon), s), context.DeadlineExceeded)
	expect.Refused(t, s.UpdateAside(within(t, soon), store.Writer.LockUsage), context.DeadlineExceeded)
	expect.Refused(t, expect.Err(postgres.Open(within(t, soon), url)), context.DeadlineExceeded)
	expect.OK(t, s.Close())
}
