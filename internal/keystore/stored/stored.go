// Package stored is the format in which keys are kept: in a store's rows, in backups,
// and in the files that a server saves when its store has lost writes.
//
// Each record is JSON, sealed and bound to its name, its version and the sequence number
// of its write, so it cannot be edited or moved. An older copy of a row would still
// unseal. To catch one, each key holds the sum of its versions' sequence numbers, and the
// head the sum of the keys'. No record may be newer than the one that sums it, and a
// replayed or removed row can only lower a sum.
//
// A store has a format number, and a server refuses one that is newer than it knows. A
// member that a server does not know may be a restriction, so it refuses that too.
package stored

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/usage"
)

// A State is a store as one write left it, apart from its keys.
//
// Every write but the first adds one audit event, so event n is of write n+1.
type State struct {
	Row store.Head
	Head
	Box    seal.Box // of the data key
	Format Format
}

// A Head is what a store knows of itself.
type Head struct {
	ID    string      `json:"id"`
	Sum   int64       `json:"sum"`
	Audit audit.Chain `json:"audit"`
	// Recovered names the lost histories that were merged into this one.
	Recovered []string `json:"recovered,omitempty"`
	// Leaks names each time that every key was revoked. They are only ever compared for equality.
	Leaks []time.Time `json:"leaks,omitempty"`
	// Restored is new each time that the store is made from a backup.
	Restored string `json:"restored,omitzero"`
}

// A Layout is where a format keeps its rows.
type Layout struct {
	Number int
	// Tables holds those of keys and versions, by what a backup calls them.
	Tables map[string]store.Table
	// Purpose keeps the rows of one format from passing for another's.
	Purpose string
	Usage   usage.Place // with no key
}

// A Format turns keys into rows, and back. [Current] is the present one.
type Format interface {
	Layout() *Layout
	// ReadHead sets s.Head from the rest of s.
	ReadHead(tx store.Reader, s *State) error
	// ReadParts returns the rows that were written after a sequence number. Old
	// returns a key as it was by then, or nil.
	ReadParts(tx store.Reader, s *State, after int64, old func(name string) *key.Key) (Changes, error)
	// Weight returns what k adds to the head's sum.
	Weight(k *key.Key) int64
	// Durable returns the last write that is marked as durable.
	Durable(tx store.Reader) (int64, error)

	// PutKey writes k, and those of its versions that have changed.
	PutKey(tx store.Writer, s *State, k *key.Key, versions []*key.Version) error
	// PutHead writes s.Head, and sets s.Row.Sealed.
	PutHead(tx store.Writer, s *State) error
	// MarkDurable marks the write of s as durable, unless a later one is.
	MarkDurable(tx store.Writer, s *State) error
}

// ErrEmpty reports a store that was never written.
var ErrEmpty = errors.New("the store is empty")

// Damaged returns a [store.ErrDamaged] that says where.
func Damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", store.ErrDamaged, fmt.Sprintf(format, args...))
}

// NeedsUpgrade refuses something that a replica of the previous release would have to understand.
func NeedsUpgrade(what string) error {
	return fault.NotAllowed.Errorf("%s needs store format %d; once every replica has this release, run `signet store upgrade`", what, store.Format)
}

// New returns the state of a store that is about to get its first write.
func New(ctx context.Context, root seal.RootKey, id string) (s State, err error) {
	s = State{Row: store.Head{Seq: 1, Format: store.Format}, Head: Head{ID: id, Audit: audit.NewChain()}, Format: Current}
	s.Box, s.Row.Envelope, err = seal.New(ctx, root)
	return s, err
}

// DataKey seals a file so that the root key which opened the store opens it, and no other.
func (s *State) DataKey() seal.DataKey { return seal.DataKey{Box: s.Box, Envelope: s.Row.Envelope} }

// Usage returns where the usage counts are.
func (s *State) Usage() usage.Place {
	place := s.Format.Layout().Usage
	place.DataKey = s.Box
	return place
}
