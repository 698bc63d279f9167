// Package operation signs, verifies, encrypts, decrypts and rewraps: a key and
// bytes in, bytes out. It chooses the format and builds the header, and leaves the
// rest to package jose.
//
// An operation reads immutable keys from memory, with no lock and no query. The
// key decides the algorithm, never the object. What an operation writes, it would
// read: each limit on reading also applies to writing. It never writes to an
// object that it is given, nor keeps one that it returns.
package operation

import (
	"context"
	"crypto"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/usage"
)

// Keys are where operations find their keys.
type Keys interface {
	Get(ctx context.Context, name string) (*key.Key, error)
	// GetToWrite is Get for a key that is only to sign or encrypt.
	GetToWrite(ctx context.Context, name string) (*key.Key, error)
	// CheckWrites refuses keys that must not sign or encrypt just now.
	CheckWrites(keys ...*key.Key) error
	// Count counts one use of a version.
	Count(k *key.Key, version uint32, kind usage.Kind)
	// PrivateKey returns the material of a version, from a provider that exports.
	PrivateKey(ctx context.Context, k *key.Key, v *key.Version) (crypto.PrivateKey, error)
}

// A Performer carries out operations with the keys of one store.
type Performer struct {
	keys      Keys
	limits    key.Limits
	now       func() time.Time
	slowWork  quota.SlowWork
	inflating *semaphore.Weighted
}

// NewPerformer returns one that waits in slowWork for what takes a core for long.
func NewPerformer(keys Keys, limits key.Limits, now func() time.Time, slowWork quota.SlowWork) *Performer {
	return &Performer{keys, limits, now, slowWork, semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0)))}
}

// A getter is [Keys.Get] or [Keys.GetToWrite].
type getter func(ctx context.Context, name string) (*key.Key, error)

// getAll returns the keys of an operation that may name several.
func (p *Performer) getAll(ctx context.Context, get getter, first string, others []string) ([]*key.Key, error) {
	if err := p.limits.CheckSignatures(1 + len(others)); err != nil {
		return nil, err
	}
	keys := make([]*key.Key, 1+len(others))
	for i := range keys {
		name := first
		if i > 0 {
			name = others[i-1]
			if name == first || slices.Contains(others[:i-1], name) {
				return nil, fault.InvalidRequest.Errorf("the key %s is named twice", fault.Quote(name))
			}
		}
		var err error
		if keys[i], err = get(ctx, name); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// countWrites counts a message for the primary of each key.
func (p *Performer) countWrites(keys ...*key.Key) {
	for _, k := range keys {
		p.keys.Count(k, k.Primary, usage.Write)
	}
}

// countRead counts a message for the version that a format has read it with, and names that.
func (p *Performer) countRead(k *key.Key, used *jwa.Key) key.Use {
	use := k.UseOf(used)
	p.keys.Count(k, use.Version, usage.Read)
	return use
}
