package postgres_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/postgres"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// eachRoute runs a test with the URL of a new database: direct, and through
// each kind of pooler.
func eachRoute(t *testing.T, test func(t *testing.T, pg *pgtest.Server, url string)) {
	for _, route := range append([]string{"direct"}, pgtest.PoolModes...) {
		t.Run(route, func(t *testing.T) {
			t.Parallel()
			pg := pgtest.Start(t)
			url := pg.NewDatabase()
			if route != "direct" {
				url = pgtest.Via(url, pg.NewPooler(route))
			}
			test(t, pg, url)
		})
	}
}

// rewriteHead is the write with which a reader learns that all it read is durable.
func rewriteHead(ctx context.Context, s store.Store) error {
	return s.Update(ctx, func(tx store.Writer) error {
		head, err := tx.Head()
		if err != nil {
			return err
		}
		return tx.SetHead(head)
	})
}

func TestACancelledWaitForTheStandbyIsUncertain(t *testing.T) {
	t.Parallel()
	eachRoute(t, func(t *testing.T, pg *pgtest.Server, url string) {
		pg.Set("client_min_messages", "error")
		s := open(t, url)
		pg.SetSynchronous(true)
		for _, write := range []func(context.Context, store.Store) error{advance, rewriteHead} {
			result := make(chan error, 1)
			go func() { result <- write(t.Context(), s) }()
			pg.AwaitWaitingCommit()
			pg.CancelWaitingCommits()
			expect.Refused(t, <-result, store.ErrUncertain, "standby")
			isAt(t, s, 1)
		}
		pg.SetSynchronous(false)
		expect.OK(t, rewriteHead(t.Context(), s))
	})
}

func TestAnAbandonedWaitForTheStandbyIsUncertain(t *testing.T) {
	t.Parallel()
	eachRoute(t, func(t *testing.T, pg *pgtest.Server, url string) {
		s := open(t, url)
		pg.SetSynchronous(true)
		ctx, cancel := context.WithCancel(t.Context())
		result := make(chan error, 1)
		go func() { result <- advance(ctx, s) }()
		pg.AwaitWaitingCommit()
		cancel()
		expect.Refused(t, <-result, store.ErrUncertain)
		// The server must not be left waiting, with the head locked.
		expect.Eventually(t, "the write to show", func() bool {
			head, err := readHead(t.Context(), s)
			expect.OK(t, err)
			return head.Seq == 1
		})
	})
}

func TestRewritingTheHeadWaitsForTheStandbyAfterARestart(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	url := pg.NewDatabase()
	s, standby := open(t, url), pg.NewStandby()
	standby.Stop()
	pg.SetSynchronous(true)
	result := make(chan error, 1)
	go func() { result <- advance(t.Context(), s) }()
	pg.AwaitWaitingCommit()
	pg.Stop()
	expect.Refused(t, <-result, store.ErrUncertain)
	pg.Resume()
	isAt(t, s, 1)

	go func() { result <- rewriteHead(t.Context(), s) }()
	pg.AwaitWaitingCommit()
	standby.Resume()
	expect.OK(t, <-result)
	pg.Stop()
	standby.Promote()
	isAt(t, open(t, pgtest.Via(url, standby)), 1)
}

func TestOpeningAndMarkingWaitForNoStandby(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	url := pg.NewDatabase()
	writer := open(t, url)
	expect.OK(t, advance(t.Context(), writer))
	pg.SetSynchronous(true)
	// Nor do they wait behind a write that does.
	var waiting sync.WaitGroup
	waiting.Go(func() { _ = advance(t.Context(), writer) })
	t.Cleanup(waiting.Wait)
	pg.AwaitWaitingCommit()

	ctx := within(t, time.Minute)
	s := expect.Must(postgres.Open(ctx, url))
	defer s.Close()
	expect.OK(t, s.UpdateAside(ctx, func(tx store.Writer) error { return tx.SetDurable(1) }))
	expect.OK(t, s.View(ctx, func(tx store.Reader) error {
		seq, err := tx.Durable()
		expect.Equal(t, "the durable write", seq, 1)
		return err
	}))
}
