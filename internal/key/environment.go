package key

import (
	"context"
	"crypto"
	"time"

	"github.com/signet-kms/signet/internal/usage"
	"github.com/signet-kms/signet/server/provider"
)

// An Environment is all that the rules know of the world.
type Environment struct {
	Now             func() time.Time
	Limits          Limits
	DefaultProvider string
	// PublishAhead is how long a version is published before it signs.
	PublishAhead time.Duration
	// SignsOnFor is how long a replica that is cut off may sign with a retired version.
	SignsOnFor time.Duration
	// DestroyWait is how long a destroyed version can still be restored.
	DestroyWait time.Duration
	// OwesReplacements keeps a withdrawal from making any material, however quickly it could.
	OwesReplacements bool

	Materials Materials
	// Usage returns what a version has done.
	Usage func(usage.ID) usage.Totals
	// Revoked holds what any key of the store has revoked.
	Revoked *Revocations
	// InUseElsewhere, unless it is nil, counts the other keys that use any of this material.
	InUseElsewhere func(name string, fingerprints map[string]bool) int
}

// An Opener opens the material that a provider holds.
type Opener interface {
	Open(ctx context.Context, provider string, spec provider.Spec, handle provider.Handle) (provider.Key, error)
}

// Materials are the key providers, by name.
type Materials interface {
	Opener
	Has(provider string) bool
	CheckExports(provider string) error
	// Export returns the material of a provider that exports.
	Export(ctx context.Context, provider string, spec provider.Spec, handle provider.Handle) (crypto.PrivateKey, error)
	// Obtain has material made, imported or adopted, and opens it.
	Obtain(ctx context.Context, order Order) (Obtained, error)
	Destroy(ctx context.Context, provider string, handle provider.Handle) error
}

// An Order asks a provider for the material of a new version. It is generated,
// unless Private, Reference or Pending is set.
type Order struct {
	Key, Provider string
	Spec          provider.Spec // with no label yet
	Private       crypto.PrivateKey
	Reference     string
	Pending       *Pending
}

// Obtained is the outcome of an [Order].
type Obtained struct {
	Label  string
	Handle provider.Handle
	Key    provider.Key
}
