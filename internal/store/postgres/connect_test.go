package postgres

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
)

func TestEachHostKeepsItsTLSChoices(t *testing.T) {
	got := ""
	for _, host := range splitHosts(expect.Must(parseURL("postgres://a:1,a:2,b:2/db?sslmode=prefer"))) {
		got += fmt.Sprintf("%s:%d tls=%s", host.Host, host.Port, host.TLSConfig.ServerName)
		for _, fallback := range host.Fallbacks {
			got += fmt.Sprintf(" then %s:%d tls=%t; ", fallback.Host, fallback.Port, fallback.TLSConfig != nil)
		}
	}
	expect.Equal(t, "hosts", got, "a:1 tls=a then a:1 tls=false; a:2 tls=a then a:2 tls=false; b:2 tls=b then b:2 tls=false; ")
}

func TestASilentAddressOfOneNameIsPassedOver(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	silent := pg.NewProxy()
	silent.Freeze()
	config := expect.Must(parseURL(pg.NewDatabase() + "&connect_timeout=3600"))
	config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{silent.Addr(), pg.Addr()}, nil }
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	c, err := newConnector(config, requirePrimary).connect(ctx)
	expect.OK(t, err)
	expect.OK(t, c.Close())
}

func TestTheLastHostIsTriedFirst(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)
	first := pg.NewProxy()
	hosts := newConnector(expect.Must(parseURL(pgtest.Via(pg.NewDatabase(), first, pg))), requirePrimary)
	reachesSecond := func() bool {
		c, err := hosts.connect(t.Context())
		expect.OK(t, err)
		defer c.Close()
		return c.pg().Conn().RemoteAddr().String() == pg.Addr()
	}
	first.Freeze()
	expect.Equal(t, "the second host answers", reachesSecond(), true)
	first.Thaw()
	expect.Eventually(t, "the second host to be kept", reachesSecond)
}

func TestStrayNotificationsAreNotKept(t *testing.T) {
	t.Parallel()
	config := expect.Must(parseURL(pgtest.Start(t).NewDatabase()))
	c := expect.Must(newConnector(config, requirePrimary).connect(t.Context()))
	defer c.Close()
	expect.Must(c.ExecContext(t.Context(), "LISTEN signet; NOTIFY signet", nil))
	// Pgx returns what it has kept before it looks at the context.
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	kept, _ := c.Conn.Conn().WaitForNotification(ended)
	expect.Equal(t, "the kept notification", kept, nil)
}
