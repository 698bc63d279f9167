package postgres_test

import (
	"errors"
	"testing"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/postgres"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

// staleStandby returns a database that is at write 2, and a standby that stays at write 1.
func staleStandby(t *testing.T) (url string, primary, standby *pgtest.Server) {
	primary = pgtest.Start(t)
	url = primary.NewDatabase()
	s := open(t, url)
	expect.OK(t, advance(t.Context(), s))
	standby = primary.NewStandby()
	standby.PauseReplay()
	expect.OK(t, advance(t.Context(), s))
	return url, primary, standby
}

func TestAStandbyIsPassedOver(t *testing.T) {
	t.Parallel()
	url, primary, standby := staleStandby(t)
	for _, attrs := range []string{"any", "standby", "prefer-standby", "read-only", "primary"} {
		isAt(t, open(t, pgtest.Via(url, standby, primary)+"&target_session_attrs="+attrs), 2)
	}
	expect.Fails(t, expect.Err(postgres.Open(t.Context(), pgtest.Via(url, standby))), "is a standby", standby.Addr())

	s := open(t, pgtest.Via(url, primary, standby))
	primary.Stop()
	expect.Fails(t, expect.Err(readHead(t.Context(), s)), "is a standby", "refused")
	standby.Promote()
	expect.OK(t, advance(t.Context(), s))
}

func TestOpenToReadAcceptsAStandby(t *testing.T) {
	t.Parallel()
	url, primary, standby := staleStandby(t)
	both := pgtest.Via(url, standby, primary)
	for url, want := range map[string]int64{
		pgtest.Via(url, standby):               1,
		both:                                   2,
		both + "&target_session_attrs=standby": 1,
		url + "&default_transaction_read_only=on":                                  2,
		pgtest.Via(url, primary, standby) + "&target_session_attrs=prefer-standby": 1,
	} {
		s := expect.Must(postgres.OpenToRead(t.Context(), url))
		isAt(t, s, want)
		expect.OK(t, s.Close())
	}

	empty := primary.NewDatabase()
	expect.Fails(t, expect.Err(postgres.OpenToRead(t.Context(), empty)), "no Signet store")
	expect.Equal(t, "tables", pgtest.Value[int](t, empty, `SELECT count(*) FROM pg_tables WHERE tablename LIKE 'signet%'`), 0)
}

func TestAPrimaryThatIsMadeReadOnlyIsLeft(t *testing.T) {
	t.Parallel()
	old := pgtest.Start(t)
	url := old.NewDatabase()
	reader, writer := open(t, url), open(t, url)
	expect.OK(t, advance(t.Context(), writer))
	next := old.NewStandby()
	both := open(t, pgtest.Via(url, old, next))
	calls := watch(t, both)
	expect.Eventually(t, "listening", func() bool { return calls.Load() == 1 })

	old.Set("default_transaction_read_only", "on")
	expect.Fails(t, expect.Err(readHead(t.Context(), reader)), "default_transaction_read_only")
	err := advance(t.Context(), writer)
	expect.Fails(t, err, "default_transaction_read_only")
	expect.Equal(t, "uncertain", errors.Is(err, store.ErrUncertain), false)

	next.Promote()
	expect.OK(t, advance(t.Context(), open(t, pgtest.Via(url, next))))
	isAt(t, both, 2)
	expect.Eventually(t, "listening to the new primary", func() bool { return calls.Load() > 1 })
}

func TestAPoolerThatIsRepointedToAStandbyIsLeft(t *testing.T) {
	t.Parallel()
	url, primary, standby := staleStandby(t)
	pooler := primary.NewPooler("transaction")
	alone, both := open(t, pgtest.Via(url, pooler)), open(t, pgtest.Via(url, pooler, primary))
	isAt(t, alone, 2)
	isAt(t, both, 2)
	pooler.Repoint(standby)
	expect.Fails(t, expect.Err(readHead(t.Context(), alone)), "is a standby")
	isAt(t, both, 2)
	pooler.Repoint(primary)
	isAt(t, alone, 2)
}
