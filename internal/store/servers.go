package store

import (
	"context"
	"database/sql"
	"time"
)

// A Server is what a running server says of itself, so that a command can tell whether its
// work has reached that server. It is not sealed, and nothing but that report depends on it.
type Server struct {
	Name string `json:"name"`
	// Seq is the last write that it has taken in. If it cannot take in more, Problem
	// says why, and Saw is the last write that it has looked at.
	Seq     int64  `json:"seq"`
	Saw     int64  `json:"saw,omitzero"`
	Problem string `json:"problem,omitzero"`
	Serving bool   `json:"serving"` // it still uses keys
	// MaxStale is how long it goes on if it cannot follow the store.
	MaxStale time.Duration `json:"-"`

	// Silent is how long ago it said this.
	Silent time.Duration `json:"-"`
	// Older is set, with only a name, for a server of an earlier release.
	Older bool `json:"earlier_release,omitzero"`
}

// Heartbeat is how often a server of a [Shared] store repeats what it has said.
const Heartbeat = 10 * time.Second

// Announce implements [Store].
func (s *SQL) Announce(ctx context.Context, server Server, running bool) error {
	return s.UpdateAside(ctx, func(tx Writer) error {
		t := tx.(*transaction)
		if head, err := t.Head(); err != nil || head.Format < Format {
			return err
		}
		if err := t.exec(`DELETE FROM signet_servers WHERE name = $1 OR `+s.Schema.ServerGone, server.Name); err != nil || !running {
			return err
		}
		return t.exec(`INSERT INTO signet_servers (name, seq, saw, problem, serving, max_stale_seconds) VALUES ($1, $2, $3, $4, $5, $6)`,
			server.Name, server.Seq, server.Saw, server.Problem, server.Serving, int64(server.MaxStale/time.Second))
	})
}

// Announced returns the servers that have announced themselves, unless they have been
// silent for so long that they use no key. An earlier format has no list of them.
func (s *SQL) Announced(ctx context.Context) (servers []Server, listed bool, err error) {
	t, err := s.begin(ctx, s.Readers, sql.TxOptions{ReadOnly: true, Isolation: s.ReadIsolation})
	if err != nil {
		return nil, false, err
	}
	defer t.rollBack()
	if head, err := t.Head(); err != nil || head.Format < Format {
		return nil, false, err
	}
	var server Server
	var maxStale, silent int64
	err = t.each(`SELECT name, seq, saw, problem, serving, max_stale_seconds, `+s.Schema.ServerSilence+` FROM signet_servers ORDER BY name`, nil,
		[]any{&server.Name, &server.Seq, &server.Saw, &server.Problem, &server.Serving, &maxStale, &silent}, func() error {
			server.MaxStale, server.Silent = time.Duration(maxStale)*time.Second, time.Duration(silent)*time.Second
			if server.Silent <= server.MaxStale+2*Heartbeat {
				servers = append(servers, server)
			}
			return nil
		})
	return servers, true, err
}
