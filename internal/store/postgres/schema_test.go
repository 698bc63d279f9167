package postgres_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/postgres"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

func TestReplicasStartTogetherAndLeaveNoLock(t *testing.T) {
	t.Parallel()
	eachRoute(t, func(t *testing.T, _ *pgtest.Server, url string) {
		var replicas sync.WaitGroup
		for range 8 {
			replicas.Go(func() {
				s, err := postgres.Open(within(t, time.Minute), url)
				if err == nil {
					err = errors.Join(advance(t.Context(), s), s.Close())
				}
				expect.Equal(t, "error", err, nil)
			})
		}
		replicas.Wait()
		isAt(t, open(t, url), 8)
		expect.Equal(t, "locks", pgtest.Value[int](t, url, `SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'`), 0)
	})
}

func TestOnlyAMigrationWaitsForTheLockOfAReleasedReplica(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).NewDatabase()
	released := expect.Must(pgx.Connect(t.Context(), url))
	defer released.Close(t.Context())
	call := func(function string) {
		expect.Must(released.Exec(t.Context(), fmt.Sprintf("SELECT %s(%d)", function, 4097083626)))
	}

	call("pg_advisory_lock")
	expect.Fails(t, expect.Err(postgres.Open(within(t, time.Second), url)))
	expect.Equal(t, "tables", pgtest.Value[int](t, url, `SELECT count(*) FROM pg_tables WHERE tablename LIKE 'signet%'`), 0)
	call("pg_advisory_unlock")
	open(t, url)

	call("pg_advisory_lock")
	expect.OK(t, expect.Must(postgres.Open(within(t, time.Minute), url)).Close())
}

func TestUnloggedTablesAreRefused(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).NewDatabase()
	open(t, url)
	for _, table := range []string{"signet_head", "signet_keys", "signet_versions", "signet_events", "signet_schema"} {
		expect.OK(t, pgtest.Exec(t, url, "ALTER TABLE "+table+" SET UNLOGGED"))
		expect.Fails(t, expect.Err(postgres.Open(t.Context(), url)), table, "UNLOGGED", "SET LOGGED")
		expect.OK(t, pgtest.Exec(t, url, "ALTER TABLE "+table+" SET LOGGED"))
	}
	expect.OK(t, pgtest.Exec(t, url, `ALTER TABLE signet_events RENAME TO original;
		CREATE TABLE signet_events (LIKE original) PARTITION BY RANGE (number);
		CREATE TABLE recent PARTITION OF signet_events DEFAULT`))
	open(t, url)
	expect.OK(t, pgtest.Exec(t, url, "ALTER TABLE recent SET UNLOGGED"))
	expect.Fails(t, expect.Err(postgres.Open(t.Context(), url)), "recent", "UNLOGGED")
}

func TestAWriteThatATriggerDropsFails(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).NewDatabase()
	s := open(t, url)
	expect.OK(t, pgtest.Exec(t, url, `CREATE FUNCTION drop_row() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'`))
	for table, write := range map[string]func(store.Writer) error{
		"signet_head": func(tx store.Writer) error { return tx.SetHead(store.Head{Seq: 1}) },
		"signet_keys": func(tx store.Writer) error {
			return tx.Put(store.Keys, store.Record{Name: "k", Seq: 1, Sealed: []byte{0}})
		},
		"signet_events": func(tx store.Writer) error { return tx.Append(store.Event{Number: 1, Body: []byte{0}, MAC: []byte{0}}) },
	} {
		expect.OK(t, pgtest.Exec(t, url, "CREATE TRIGGER drop_row BEFORE INSERT OR UPDATE ON "+table+" FOR EACH ROW EXECUTE FUNCTION drop_row()"))
		expect.Refused(t, s.Update(t.Context(), write), store.ErrDamaged, table)
	}
}
