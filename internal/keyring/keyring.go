// Package keyring holds keys and their versions, and performs JOSE operations
// with them.
//
// Operations read immutable [Key] values from memory, with no lock and no
// query. A change builds a new Key, makes it durable, and then swaps it in.
package keyring

import (
	"context"
	"io"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/server/provider"
)

// Limits bound objects and keys.
type Limits struct {
	jose.Limits
	MinRSABits, MaxRSABits int
	KeyFile                int // bytes of a key file or a remote JWK Set
}

// DefaultLimits returns the limits that apply unless configured otherwise.
func DefaultLimits() Limits {
	return Limits{Limits: jose.DefaultLimits(), MinRSABits: 2048, MaxRSABits: 8192, KeyFile: 1 << 20}
}

// Options configure a [Ring].
type Options struct {
	Store           store.Store
	RootKey         seal.RootKey
	Providers       map[string]provider.Provider
	DefaultProvider string
	Limits          Limits
	// MaxAge is how long a verifier may cache a JWK Set.
	MaxAge time.Duration
	// MaxStale is how long operations go on while a shared store cannot be read.
	MaxStale time.Duration
	// DestroyWait is how long a destroyed version can still be restored.
	DestroyWait time.Duration
	// Heavy, if set, waits for a turn at work that takes a core for long.
	Heavy func(context.Context) (release func(), err error)
	// SaveLost keeps a file of what write writes, and returns its path. It is
	// called when the store has lost part of the history that has this ID.
	SaveLost func(id string, write func(io.Writer) error) (path string, err error)
	// MustExist refuses to start a new store, with [ErrEmptyStore].
	MustExist bool
	Log       *slog.Logger
	Now       func() time.Time // nil means time.Now
}

// A Ring is all the keys of one store.
type Ring struct {
	Options

	shelf shelf

	// turn is held while reading from or writing to the store, and guards state.
	turn  *semaphore.Weighted
	state state

	shared    store.Shared // nil if no other server writes to the store
	follower  follower
	reloading sync.Mutex

	unconfirmed atomic.Pointer[unconfirmedReading] // nil if all that was read is durable
	fork        atomic.Pointer[fork]               // nil while the store has the ring's history
	chain       atomic.Pointer[audit.Chain]        // that of state

	id          string
	inflating   *semaphore.Weighted
	equipping   sync.Mutex
	maintaining nameLocks // by provider
	editing     nameLocks
	schedule    schedule
}

// Open loads every key of the store, or starts the store if it is new.
func Open(ctx context.Context, options Options) (*Ring, error) {
	if options.Now == nil {
		options.Now = time.Now
	}
	r := &Ring{Options: options, turn: semaphore.NewWeighted(1), inflating: semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0)))}
	r.shared, _ = options.Store.(store.Shared)
	r.schedule.wake = make(chan struct{}, 1)
	if err := r.load(ctx); err != nil {
		return nil, err
	}
	r.id, r.follower.opened = r.state.head.ID, r.Now()
	r.follower.seq.Store(r.state.row.Seq)
	return r, nil
}

// ID returns the store's random, permanent identity.
func (r *Ring) ID() string { return r.id }

// Get returns the named key.
func (r *Ring) Get(_ context.Context, name string) (*Key, error) {
	if err := r.CheckFresh(); err != nil {
		return nil, err
	}
	k := r.shelf.lookup(name)
	exists := k != nil && !k.Deleted
	switch {
	case r.awaitsConfirmation(name) && (!exists || r.Age() > r.MaxStale):
		return nil, fault.StoreUnavailable.Errorf("key %q has a change that the database has not yet made durable", name)
	case !exists:
		return nil, notFound(name)
	}
	return k, r.prepare(k)
}

func notFound(name string) error {
	if name == "" {
		return fault.InvalidRequest.Errorf("the request names no key")
	}
	return fault.KeyNotFound.Errorf("there is no key named %s", fault.Quote(name))
}

// getAll returns the keys of an operation that may name several.
func (r *Ring) getAll(ctx context.Context, first string, others []string) ([]*Key, error) {
	if err := r.Limits.CheckSignatures(1 + len(others)); err != nil {
		return nil, err
	}
	keys := make([]*Key, 1+len(others))
	for i := range keys {
		name := first
		if i > 0 {
			name = others[i-1]
			if name == first || slices.Contains(others[:i-1], name) {
				return nil, fault.InvalidRequest.Errorf("the key %s is named twice", fault.Quote(name))
			}
		}
		var err error
		if keys[i], err = r.Get(ctx, name); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// All visits every key, in no order.
func (r *Ring) All(visit func(Brief) bool) {
	r.shelf.live(func(s *slot) bool { return visit(s.Brief) })
}

// List returns up to limit keys whose names sort after the given one and
// satisfy keep, in order, and whether more follow.
func (r *Ring) List(after string, limit int, keep func(name string) bool) (page []*Key, more bool) {
	var first []*slot
	for s := range r.shelf.live {
		if s.Name <= after || len(first) > limit && s.Name > first[limit].Name || !keep(s.Name) {
			continue
		}
		i, _ := slices.BinarySearchFunc(first, s.Name, func(s *slot, name string) int { return strings.Compare(s.Name, name) })
		first = slices.Insert(first, i, s)
		first = first[:min(len(first), limit+1)]
	}
	for _, s := range first[:min(len(first), limit)] {
		k, _ := s.unpack(false)
		page = append(page, k)
	}
	return page, len(first) > limit
}
