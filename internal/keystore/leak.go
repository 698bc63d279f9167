package keystore

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
)

// A server that cannot follow its store goes on for a while with what it has. That must not
// hold once it can see that every key has been revoked. It then stops until it has taken that
// write in, even if a failover loses the write, and even after a restart.

var errLostLeak = errors.New("the store has lost the write that revoked every key")

// lookForLeak is for a store that the replica has failed to follow.
func (r *replica) lookForLeak(tx store.Reader) {
	leak, _ := r.trail.UnknownLeak(tx) // The first failure is the one to report.
	if known := r.leak.Load(); leak == nil || known != nil && bytes.Equal(known.MAC, leak.MAC) {
		return
	}
	r.leak.Store(leak)
	r.writeSeen(leak.Number, hex.EncodeToString(leak.MAC), 0)
}

// checkLeakIsIn refuses a state that lacks a leak which the replica has seen.
func (r *replica) checkLeakIsIn(tx store.Reader, s *stored.State) error {
	leak := r.leak.Load()
	if leak == nil {
		return nil
	}
	standing, err := s.StandingOf(tx, hex.EncodeToString(leak.MAC), leak.Number)
	if err == nil && standing == stored.Lacking {
		return fmt.Errorf("%w, so this server uses no key. Run `signet recover` on another replica's file, or else repeat "+
			"`signet root-key rotate --revoke-keys`, delete %s and restart this server", errLostLeak, r.Dir.Seen())
	}
	return err
}
