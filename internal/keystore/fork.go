package keystore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// After an asynchronous failover, or a restore under a running server, the store
// can lack writes that the replica has seen and used. The replica may then hold the
// only copy of a version, or the only memory of a revocation. It keeps what it
// has, writes nothing, and saves its keys for `signet recover`.

var errForked = errors.New("the store's history does not continue the one that this server saw")

// A fork is what the replica knows of a store that has lost some of its history.
type fork struct {
	head  store.Head // of the store, when it was compared
	saved string     // the file of the replica's keys; empty until it is written
	// lost holds the keys whose primary version the store lacks, or has taken out
	// of use. It is nil if the store could not be read, when that may be any key.
	lost map[string]bool
}

// Forked reports whether the store has lost writes that the replica has seen.
func (r *replica) Forked() bool { return r.fork.Load() != nil }

// checkHistory refuses to sign or encrypt with a version that may exist nowhere else.
func (r *replica) checkHistory(keys []*key.Key) error {
	f := r.fork.Load()
	if f == nil {
		return nil
	}
	for _, k := range keys {
		if f.lost == nil || f.lost[k.Name] {
			return fault.StoreUnavailable.Errorf("the store has lost part of its history, so this server does not sign or encrypt with key %q; its log says how to recover", k.Name)
		}
	}
	return nil
}

// examineFork returns the whole store if the replica's history has been recovered
// into it. Otherwise it finds out what is lost, and returns why it cannot go on.
func (r *replica) examineFork(ctx context.Context, tx store.Reader) (*reading, error) {
	row, err := tx.Head()
	if err != nil {
		return nil, err
	}
	var f fork
	if known := r.fork.Load(); known != nil {
		f = *known
	} else {
		r.fork.Store(new(fork))
	}
	r.doubt.Store(nil)
	var unreadable error
	if f.lost == nil || !sameHead(row, f.head) {
		var other *reading
		other, unreadable = r.readAnew(ctx, tx, row)
		if unreadable == nil && other.ID == r.id {
			if standing, err := other.StandingOf(tx, r.state.HistoryID(), r.state.Audit.Count); err != nil || standing == stored.Recovered {
				return other, err
			}
		}
		f.head, f.lost = row, r.lostPrimaries(other)
	}
	var unsaved error
	if f.saved == "" {
		f.saved, unsaved = r.saveLost(ctx)
	}
	r.fork.Store(&f)
	return nil, f.explain(unreadable, unsaved)
}

func (r *replica) lostPrimaries(other *reading) map[string]bool {
	if other == nil {
		return nil
	}
	lost := map[string]bool{}
	for k := range r.cache.existing {
		primary, theirs := k.Version(k.Primary), other.keys[k.Name]
		if primary == nil {
			continue
		}
		if theirs == nil || !slices.ContainsFunc(theirs.Versions(), func(v *key.Version) bool {
			return v.State.Usable() && v.ID == primary.ID && v.Label == primary.Label
		}) {
			lost[k.Name] = true
		}
	}
	return lost
}

func (r *replica) saveLost(ctx context.Context) (path string, err error) {
	if r.Dir == "" {
		return "", errors.New("there is no place for them")
	}
	return r.Dir.SaveLost(r.state.HistoryID(), func(w io.Writer) error {
		return seal.Encrypt(ctx, w, r.state.DataKey(), func(w io.Writer) error { return r.state.WriteLost(w, r.trail, r.allKnown, r.meter.Totals) })
	})
}

// allKnown visits every key of the replica's history, whether or not it may use that key.
func (r *replica) allKnown(visit func(*key.Key) bool) {
	for _, k := range r.withheld {
		if !visit(k) {
			return
		}
	}
	r.cache.all(func(k *key.Key) bool { return r.withheld[k.Name] != nil || visit(k) })
}

func (f *fork) explain(unreadable, unsaved error) error {
	stopped := "it makes no change"
	if unreadable != nil {
		stopped += fmt.Sprintf(", and neither signs nor encrypts, since it cannot tell what is lost (%v)", unreadable)
	} else if len(f.lost) > 0 {
		stopped += ", and neither signs nor encrypts with " + fault.List(slices.Sorted(maps.Keys(f.lost)))
	}
	if unsaved != nil {
		return fmt.Errorf("%w, as after a failover that lost writes; %s. Do not stop it: it cannot save its keys for `signet recover` (%w), and keeps trying",
			errForked, stopped, unsaved)
	}
	return fmt.Errorf("%w, as after a failover that lost writes; %s. Its keys are saved, sealed: keep a copy of the file, "+
		"and run `signet recover %s` with the server's settings", errForked, stopped, f.saved)
}

// leaveFork notes that the store holds all that the replica does, through a recovery or by itself.
func (r *replica) leaveFork(recovered bool) {
	for _, path := range r.earlier.spent {
		r.removeSpent(path)
	}
	r.earlier = earlierRun{}
	switch f := r.fork.Swap(nil); {
	case f == nil || f.saved == "":
	case recovered:
		r.Log.Info("the store has this server's history again, so the saved keys can be deleted", "file", f.saved)
	default:
		r.removeSpent(f.saved)
	}
}
