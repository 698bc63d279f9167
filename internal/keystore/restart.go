package keystore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/textfile"
)

// A restart must not make a server forget that the store has lost writes, since one of
// them may be a revocation. So its data directory names the last write that it saw, and
// keeps the files of lost keys. Until the store has all of that, the server uses no key.

// A seenWrite is what [datadir.Dir.Seen] holds.
type seenWrite struct {
	storeID, restored, history string
	event                      int64
	durable                    int64 // the last write that the server knew to be durable
}

const seenFormat = "store %q restored %q event %d history %q durable %d"

// noteSeen records the replica's state, before anything that follows from it is acknowledged.
func (r *replica) noteSeen() {
	if r.leak.Load() == nil {
		r.writeSeen(r.state.Audit.Count, r.state.HistoryID(), r.state.Row.Seq)
	}
}

func (r *replica) writeSeen(event int64, history string, durable int64) {
	if r.Dir == "" {
		return
	}
	err := r.Dir.WriteSeen(fmt.Sprintf(seenFormat, r.state.ID, r.state.Restored, event, history, durable))
	if err != nil && !r.forgetful {
		r.Log.Error("cannot record the last write, so after a restart this server would not notice that the store had lost it", "error", err.Error())
	}
	r.forgetful = err != nil
}

// readSeen returns the zero value if there is nothing to go by.
func (r *replica) readSeen() (seen seenWrite, err error) {
	text, err := textfile.Read(r.Dir.Seen())
	if errors.Is(err, fs.ErrNotExist) || err == nil && strings.Trim(string(text), "\x00") == "" { // A power cut can leave it blank.
		return seen, nil
	}
	if err == nil {
		_, err = fmt.Sscanf(string(text), seenFormat, &seen.storeID, &seen.restored, &seen.event, &seen.history, &seen.durable)
	}
	if err != nil {
		return seen, fmt.Errorf("cannot read %s (%w); delete it if the store has lost no write", r.Dir.Seen(), err)
	}
	return seen, nil
}

// An earlierRun is what the data directory held when it was last compared with the store.
type earlierRun struct {
	head      store.Head
	seen      seenWrite
	files     map[string]string
	lacking   []string // the files whose writes the store lacks
	spent     []string // those that it has in its own history
	recovered bool     // some of its writes are in the store only through a recovery
	durable   int64    // a write of that history which the server knew to be durable
}

// checkEarlierRun refuses a store that lacks writes which this server saw before it started.
func (r *replica) checkEarlierRun(tx store.Reader, s *stored.State) (err error) {
	if r.Dir == "" {
		return nil
	}
	now := earlierRun{head: s.Row}
	if now.seen, err = r.readSeen(); err != nil {
		return err
	}
	if now.files, err = r.Dir.Lost(); err != nil {
		return err
	}
	if last := &r.earlier; !sameHead(now.head, last.head) || now.seen != last.seen || !maps.Equal(now.files, last.files) {
		if err := r.compareEarlierRun(tx, s, &now); err != nil {
			return err
		}
		r.earlier = now
	}
	if len(r.earlier.lacking) == 0 {
		return nil
	}
	r.known.Store(new(*s))
	r.fork.Store(new(fork))
	return r.earlier.explain(r.Dir.Seen())
}

func (r *replica) compareEarlierRun(tx store.Reader, s *stored.State, run *earlierRun) error {
	for _, path := range slices.Sorted(maps.Keys(run.files)) {
		standing, err := s.StandingOf(tx, run.files[path], 0)
		switch {
		case err != nil:
			return err
		case standing == stored.Lacking:
			run.lacking = append(run.lacking, path)
		case standing == stored.Continued:
			run.spent = append(run.spent, path)
		default:
			run.recovered = true
			r.Log.Warn("these saved keys have been recovered, so delete the file; destroying a key does not reach it", "file", path)
		}
	}
	// To restore a backup is to give up what came after it.
	if run.seen.storeID != s.ID || run.seen.restored != s.Restored && s.Restored != "" {
		return nil
	}
	standing, err := s.StandingOf(tx, run.seen.history, run.seen.event)
	switch standing {
	case stored.Lacking:
		run.lacking = append(run.lacking, r.Dir.Seen())
	case stored.Continued:
		run.durable = run.seen.durable
	case stored.Recovered:
		run.recovered = true
	}
	return err
}

func (run *earlierRun) explain(seen string) error {
	remedy := "It has no copy of them: run `signet recover` on the file that another replica has saved"
	if run.lacking[0] != seen {
		remedy = fmt.Sprintf("Run `signet recover %s` with the server's settings", run.lacking[0])
	}
	return fmt.Errorf("%w before it was restarted, so it uses no key. %s. Or, to give those writes up and repeat them by hand, delete %s",
		errForked, remedy, strings.Join(run.lacking, " and "))
}

// removeSpent deletes a file of lost keys, now that the store's own history has proved to hold them.
func (r *replica) removeSpent(path string) {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.Log.Warn("the store lost nothing after all, so delete these saved keys", "error", err.Error())
		return
	}
	r.Log.Info("the store lost nothing after all, so the saved keys are deleted", "file", path)
}

// saveIfCutOff saves the keys of a server that stops while it cannot see the store,
// which may come back without its last writes.
func (r *replica) saveIfCutOff(ctx context.Context) {
	if r.shared == nil || r.Dir == "" {
		return
	}
	limited, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if err := r.Sync(limited); !errors.Is(err, context.DeadlineExceeded) && err != errStoreDown { //nolint:errorlint // Every refusal has this one's reason.
		return
	}
	if r.lockStore(ctx) != nil {
		return
	}
	defer r.storeLock.Release(1)
	if f := r.fork.Load(); f != nil && f.saved != "" || r.state.Audit.Count == 0 {
		return
	}
	if path, err := r.saveLost(ctx); err != nil {
		r.Log.Error("the store is unavailable, and the keys cannot be saved in case it has lost any", "error", err.Error())
	} else {
		r.Log.Warn("the store is unavailable, so the keys are saved in case it has lost any; the next start sees to the file", "file", path)
	}
}
