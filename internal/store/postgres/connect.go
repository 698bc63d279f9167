package postgres

import (
	"context"
	"database/sql/driver"
	"fmt"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// A connector finds a server that passes a check. Pgx alone would give each
// address in turn the whole connect_timeout, so that a caller with less time
// never got past a silent one.
type connector struct {
	hosts []*pgx.ConnConfig
	check serverCheck
	// lastUsed is the index of the host to try first. After a failover, that also
	// keeps new connections from an old primary that comes back.
	lastUsed atomic.Int64
}

func newConnector(config *pgx.ConnConfig, check serverCheck) *connector {
	return &connector{hosts: splitHosts(config), check: check}
}

// splitHosts returns a configuration for each host. Those of one host that
// differ in TLS, as under sslmode=prefer, stay together and in order.
func splitHosts(config *pgx.ConnConfig) []*pgx.ConnConfig {
	first := config.Copy()
	first.Fallbacks = nil
	hosts := []*pgx.ConnConfig{first}
	for _, fallback := range config.Fallbacks {
		last := hosts[len(hosts)-1]
		if fallback.Host == last.Host && fallback.Port == last.Port {
			last.Fallbacks = append(last.Fallbacks, fallback)
			continue
		}
		next := config.Copy()
		next.Host, next.Port, next.TLSConfig, next.Fallbacks = fallback.Host, fallback.Port, fallback.TLSConfig, nil
		hosts = append(hosts, next)
	}
	return hosts
}

// Driver implements [driver.Connector].
func (*connector) Driver() driver.Driver { return stdlib.GetDefaultDriver() }

// Connect implements [driver.Connector].
func (c *connector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

func (c *connector) connect(ctx context.Context) (*conn, error) {
	first := int(c.lastUsed.Load())
	hosts := slices.Concat(c.hosts[first:], c.hosts[:first])
	conn, host, err := race(ctx, hosts, c.connectHost)
	if err == nil {
		c.lastUsed.Store(int64(slices.Index(c.hosts, host)))
	}
	return conn, err
}

func (c *connector) connectHost(ctx context.Context, host *pgx.ConnConfig) (*conn, error) {
	addresses, err := resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	conn, _, err := race(ctx, addresses, func(ctx context.Context, address string) (*conn, error) {
		config := host.Copy()
		config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{address}, nil }
		return dial(ctx, config, c.check)
	})
	return conn, err
}

// resolve returns the addresses of a host, which may be the folder of a socket.
func resolve(ctx context.Context, host *pgx.ConnConfig) ([]string, error) {
	if filepath.IsAbs(host.Host) {
		return []string{host.Host}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, host.ConnectTimeout)
	defer cancel()
	addresses, err := host.LookupFunc(ctx, host.Host)
	if err == nil && len(addresses) == 0 {
		err = fmt.Errorf("%s has no address", host.Host)
	}
	return addresses, err
}

// A readConnector finds a server to read from.
type readConnector struct {
	*connector
	otherwise *connector
}

// newReadConnector prefers the primary, so that a backup is not older than it
// need be, but leaves the choice to a URL that has target_session_attrs.
func newReadConnector(config *pgx.ConnConfig) driver.Connector {
	if config.ValidateConnect != nil {
		return stdlib.GetConnector(*config)
	}
	return readConnector{newConnector(config, requirePrimary), newConnector(config, acceptAnyServer)}
}

// Connect implements [driver.Connector].
func (c readConnector) Connect(ctx context.Context) (driver.Conn, error) {
	if conn, err := c.connect(ctx); err == nil {
		return conn, nil
	}
	return c.otherwise.Connect(ctx)
}
