package postgres_test

import (
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
	"github.com/signet-kms/signet/internal/testkit/storetest"
)

func TestContractThroughAPooler(t *testing.T) {
	t.Parallel()
	for _, mode := range pgtest.PoolModes {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			pg := pgtest.Start(t)
			pooler := pg.NewPooler(mode)
			storetest.Run(t, func(t *testing.T) storetest.Database {
				return contractDatabase(t, pgtest.Via(pg.NewDatabase(), pooler))
			})
		})
	}
}

func TestWatchThroughASessionPooler(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	s := open(t, pgtest.Via(pg.NewDatabase(), pg.NewPooler("session")))
	calls := watch(t, s)
	expect.Eventually(t, "listening", func() bool { return calls.Load() == 1 })
	expect.OK(t, advance(t.Context(), s))
	expect.Eventually(t, "the notification", func() bool { return calls.Load() == 2 })
}
