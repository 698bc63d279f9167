package postgres

import (
	"context"

	"github.com/signet-kms/signet/internal/store"
)

// applicationName tells this release's connections from those of earlier ones, which are "signet".
const applicationName = "signet/3"

// Servers implements [store.Store]. It knows a server of an earlier release only by its
// connections, so it misses one that is cut off, or whose URL sets application_name.
func (s *Store) Servers(ctx context.Context) ([]store.Server, error) {
	servers, _, err := s.Announced(ctx)
	if err != nil {
		return nil, err
	}
	rows, err := s.Readers.QueryContext(ctx, `SELECT DISTINCT coalesce(host(client_addr), 'an unknown address') FROM pg_stat_activity
		WHERE datname = current_database() AND application_name = 'signet' AND pid <> pg_backend_pid() ORDER BY 1`)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		older := store.Server{Older: true}
		if err := rows.Scan(&older.Name); err != nil {
			return nil, err
		}
		servers = append(servers, older)
	}
	return servers, rows.Err()
}
