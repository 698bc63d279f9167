package postgres_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/postgres"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
	"github.com/signet-kms/signet/internal/testkit/storetest"
)

// open opens a store for the length of the test.
func open(t *testing.T, url string) *postgres.Store {
	t.Helper()
	s, err := postgres.Open(t.Context(), url)
	expect.OK(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// advance makes one write.
func advance(ctx context.Context, s store.Store) error {
	return s.Update(ctx, func(tx store.Writer) error {
		head, err := tx.Head()
		if err != nil {
			return err
		}
		head.Seq++
		head.Sealed = fmt.Append(nil, "head ", head.Seq)
		return tx.SetHead(head)
	})
}

func readHead(ctx context.Context, s store.Store) (head store.Head, err error) {
	err = s.View(ctx, func(tx store.Reader) error {
		head, err = tx.Head()
		return err
	})
	return head, err
}

// isAt checks the number of the last write that a store shows.
func isAt(t *testing.T, s store.Store, want int64) {
	t.Helper()
	head, err := readHead(within(t, time.Minute), s)
	expect.OK(t, err)
	expect.Equal(t, "the last write", head.Seq, want)
}

func within(t *testing.T, limit time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	t.Cleanup(cancel)
	return ctx
}

// watch counts the calls of a watcher that runs until the test ends.
func watch(t *testing.T, s store.Shared) *atomic.Int64 {
	var calls atomic.Int64
	var watcher sync.WaitGroup
	watcher.Go(func() { s.Watch(t.Context(), func() { calls.Add(1) }) })
	t.Cleanup(watcher.Wait)
	return &calls
}

func contractDatabase(t *testing.T, url string) storetest.Database {
	return storetest.Database{
		Open: func() store.Store { return open(t, url) },
		Exec: func(statements string) error { return pgtest.Exec(t, url, statements) },
	}
}

func TestContract(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	storetest.Run(t, func(t *testing.T) storetest.Database {
		// The store must not depend on a database's defaults.
		return contractDatabase(t, pg.NewDatabase()+"&default_transaction_isolation=serializable&synchronous_commit=off")
	})
}

func TestOpening(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).NewDatabase()
	var replicas sync.WaitGroup
	for range 3 {
		replicas.Go(func() { expect.Equal(t, "error", expect.Must(postgres.Open(t.Context(), url)).Close(), nil) })
	}
	replicas.Wait()

	expect.OK(t, pgtest.Exec(t, url, `INSERT INTO signet_schema (version_id, is_applied) VALUES (999, true)`))
	expect.Fails(t, expect.Err(postgres.Open(t.Context(), url)), "newer Signet", "999")

	for cause, bad := range map[string]string{
		"authentication failed": strings.Replace(url, "signet:", "signet:hunter2", 1),
		"percent-encode":        strings.Replace(url, "signet:", "signet:hunter2%zz/", 1),
	} {
		err := expect.Err(postgres.Open(t.Context(), bad))
		expect.Fails(t, err, cause)
		expect.Equal(t, "the password shows", strings.Contains(err.Error(), "hunter2"), false)
	}
}

func TestWatchSurvivesARestart(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	s := open(t, pg.NewDatabase())
	calls := watch(t, s)
	for _, before := range []int64{1, 3} {
		expect.Eventually(t, "listening", func() bool { return calls.Load() == before })
		expect.OK(t, s.Update(t.Context(), func(store.Writer) error { return nil }))
		expect.Eventually(t, "the notification", func() bool { return calls.Load() == before+1 })
		pg.Stop()
		pg.Resume()
	}
}
