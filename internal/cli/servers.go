package cli

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/duration"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
)

// This file tells the operator which servers a command's work has not reached.

// awaitServers waits until each server has taken in the write that s ends with, or has said
// why it cannot. It names the others, and returns how many of them may still be using keys.
func awaitServers(ctx context.Context, db store.Store, s offline.Summary) (using int, err error) {
	behind, err := serversBehind(ctx, db, s)
	if err != nil {
		return 0, err
	}
	if _, shared := db.(store.Shared); s.Format < store.Format && (shared || len(behind) > 0) {
		warn("Servers cannot say whether they have followed until you run `signet store upgrade`. Check that /readyz?strict answers 200 on each. " +
			"One with its own copy of the root key needs the new key and a restart, or it goes on with what it has.")
		return 0, nil
	}
	for _, server := range behind {
		warn(fmt.Sprintf("The server %s has not followed: %s. Its log says what it needs, which after a new root key is that key and a restart.", server.Name, describeServer(server, s.Events+1)))
		if server.Serving || server.Older {
			using++
		}
	}
	return using, nil
}

// awaitReplacements lets a command end only once its new primaries work. A server that
// has a problem was named when it failed to follow the revocations.
func awaitReplacements(ctx context.Context, db store.Store, s offline.Summary) error {
	behind, err := serversBehind(ctx, db, s)
	for _, server := range behind {
		if server.Problem == "" && !server.Older && s.Format == store.Format {
			warn(fmt.Sprintf("The server %s has the revocations, but has not said that it has the new primary versions.", server.Name))
		}
	}
	return err
}

// serversBehind is the waiting of [awaitServers].
func serversBehind(ctx context.Context, db store.Store, s offline.Summary) (behind []store.Server, err error) {
	const versionsASecond = 5000 // that a slow server reads
	seq := s.Events + 1
	patience := 3*keystore.SpreadsWithin + time.Duration(s.Versions/versionsASecond)*time.Second
	unanswered := func(server store.Server) bool { return !server.Older && server.Saw < seq }
	for began := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		if behind, err = db.Servers(ctx); err != nil {
			return nil, fmt.Errorf("the work is done, but the servers cannot be asked whether they have it: %w", err)
		}
		// The numbers of a server whose writes the store has lost are those of another history.
		behind = slices.DeleteFunc(behind, func(server store.Server) bool { return server.Seq >= seq && server.Problem == "" })
		// At an earlier format no server answers, so they get the time that they need.
		waits := slices.ContainsFunc(behind, unanswered) || s.Format < store.Format && time.Since(began) < keystore.SpreadsWithin
		if !waits || time.Since(began) > patience {
			return behind, nil
		}
	}
}

// describeServer says how a server stands to a store that is at a write.
func describeServer(s store.Server, seq int64) string {
	goesOn := fmt.Sprintf("it uses the keys that it has for up to %s", duration.Format(s.MaxStale))
	switch {
	case s.Older:
		return "it runs an earlier release"
	case s.Seq >= seq && s.Problem == "" && s.Silent <= 2*store.Heartbeat:
		return "up to date"
	case s.Problem != "" && !s.Serving:
		return s.Problem + "; it uses no key"
	case s.Problem != "":
		return s.Problem + "; " + goesOn
	}
	return fmt.Sprintf("it was last heard from %s ago, at write %d of %d; if it is cut off, %s", s.Silent, s.Seq, seq, goesOn)
}
