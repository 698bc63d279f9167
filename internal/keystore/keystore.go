// Package keystore keeps keys: as an immutable snapshot in memory, and as sealed rows
// in a store that replicas may share.
//
// Operations read the snapshot, with no lock and no query. A change is applied by
// the rules of package key, committed with its audit event, read back, and only
// then swapped in. The package holds to these invariants:
//
//   - Nothing is acknowledged or used before the store has made it durable.
//   - A replica takes in only what provably continues the history that it has seen.
//     If the store has lost some of that, it saves its keys and changes nothing,
//     also after a restart.
//   - Rows that were edited, moved, repeated or replayed are refused.
//   - A request that is sent twice with one ID has one effect and one answer.
//   - Unattended work takes no key out of service.
//
// Package stored has the format, legacy the earlier ones, and offline the work that is done
// with no server.
package keystore

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/server/provider"
)

// Options configure a [Keystore].
type Options struct {
	Store           store.Store
	RootKey         seal.RootKey
	Providers       map[string]provider.Provider
	DefaultProvider string
	Limits          key.Limits
	// MaxAge is how long a verifier may cache a JWK Set.
	MaxAge time.Duration
	// PublishAhead is how long a version is published before it signs, if that is more than MaxAge.
	PublishAhead time.Duration
	// MaxStale is how long operations go on while the store cannot be read.
	MaxStale time.Duration
	// DestroyWait is how long a destroyed version can still be restored.
	DestroyWait time.Duration
	// SlowWork, if set, is the line for work that takes a core for long.
	SlowWork quota.SlowWork
	// Name, unless it is empty, is how the server announces itself in the store.
	Name string
	// Dir, unless it is empty, is where the server keeps what it must know after a restart.
	Dir datadir.Dir
	// MustExist refuses to start a new store, with [ErrEmptyStore].
	MustExist bool
	Log       *slog.Logger
	Now       func() time.Time // nil means time.Now
}

// A Keystore is all the keys of one store.
type Keystore struct {
	*replica
	materials *materials
	editing   nameLocks
	scheduler *scheduler
}

// Open loads every key of the store, or starts the store if it is new.
func Open(ctx context.Context, options Options) (*Keystore, error) {
	if options.Now == nil {
		options.Now = time.Now
	}
	ks := &Keystore{replica: newReplica(options)}
	ks.materials, ks.scheduler = &materials{replica: ks.replica}, &scheduler{keys: ks}
	ks.meter = newMeter(ks)
	if err := ks.load(ctx); err != nil {
		return nil, err
	}
	ks.id, ks.freshness.opened = ks.known.Load().ID, ks.Now()
	ks.freshness.seq.Store(ks.state.Row.Seq)
	ks.meter.report(ctx, ks.meter.Refresh(ctx))
	if ks.Name != "" {
		_ = ks.say(ctx, ks.standing(), true) // Run tries again.
	}
	return ks, nil
}

// Run follows the store, carries out scheduled changes and saves usage, until ctx ends.
func (ks *Keystore) Run(ctx context.Context) {
	var chores sync.WaitGroup
	chores.Go(func() { ks.poll(ctx) })
	chores.Go(func() { ks.meter.run(ctx) })
	if ks.Name != "" {
		chores.Go(func() { ks.announce(ctx) })
	}
	ks.scheduler.run(ctx)
	chores.Wait()
	ks.saveIfCutOff(context.WithoutCancel(ctx))
}

// ID returns the store's random, permanent identity.
func (ks *Keystore) ID() string { return ks.id }

// Format returns the number of the store's format.
func (ks *Keystore) Format() int { return ks.known.Load().Format.Layout().Number }

// EventCount returns how many audit events the replica knows of.
func (ks *Keystore) EventCount() int64 { return ks.known.Load().Audit.Count }

// Get returns the named key.
func (ks *Keystore) Get(_ context.Context, name string) (*key.Key, error) {
	k, err := ks.find(name)
	if err != nil {
		return nil, err
	}
	return k, k.Prepare(ks.materials)
}

// GetToWrite is Get for a key that is only to sign or encrypt.
func (ks *Keystore) GetToWrite(_ context.Context, name string) (*key.Key, error) {
	k, err := ks.find(name)
	if err != nil {
		return nil, err
	}
	return k, k.PrepareToWrite(ks.materials)
}

func (ks *Keystore) find(name string) (*key.Key, error) {
	if err := ks.CheckFresh(); err != nil {
		return nil, err
	}
	k := ks.cache.lookup(name)
	exists := k != nil && !k.Deleted
	switch {
	case ks.awaitsConfirmation(name) && (!exists || ks.Age() > ks.MaxStale):
		return nil, fault.StoreUnavailable.Errorf("key %q has a change that the database has not yet made durable", name)
	case !exists:
		return nil, key.NotFound(name)
	}
	return k, nil
}

// All visits every key, in no order.
func (ks *Keystore) All(visit func(*key.Key) bool) { ks.cache.existing(visit) }

// List returns up to limit keys whose names sort after the given one and
// satisfy keep, in order, and whether more follow.
func (ks *Keystore) List(after string, limit int, keep func(name string) bool) (page []*key.Key, more bool) {
	for _, name := range ks.cache.namesAfter(after) {
		if !keep(name) {
			continue
		}
		switch k := ks.cache.lookup(name); {
		case k == nil || k.Deleted:
		case len(page) == limit:
			return page, true
		default:
			page = append(page, k)
		}
	}
	return page, false
}
