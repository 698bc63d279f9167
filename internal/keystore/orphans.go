package keystore

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/server/provider"
)

// An Orphan is material that was made for a store, and that no version has.
type Orphan struct {
	Provider  string `json:"provider"`
	Label     string `json:"label"`
	Reference string `json:"reference"`
}

// Orphans finds what a crash, or the restore of an older backup, has left in
// the providers.
func Orphans(ctx context.Context, db store.Store, root seal.RootKey, providers map[string]provider.Provider) ([]Orphan, error) {
	r, err := Open(ctx, Options{Store: db, RootKey: root, MustExist: true, Limits: key.DefaultLimits(), Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return nil, err
	}
	listed := map[string][]provider.Material{}
	for name, p := range providers {
		if lister, ok := p.(provider.Lister); ok {
			if listed[name], err = lister.List(ctx, labelPrefix(r.id)); err != nil {
				return nil, fmt.Errorf("provider %q: %s", name, fault.Explain(err))
			}
		}
	}
	// What was stored while the providers were listing is no orphan.
	if err := r.Sync(ctx); err != nil {
		return nil, err
	}
	handles := map[string]bool{}
	for handle := range r.storedHandles {
		handles[string(handle)] = true
	}
	orphans := []Orphan{}
	for _, name := range slices.Sorted(maps.Keys(listed)) {
		for _, m := range listed[name] {
			if !handles[string(m.Handle)] {
				orphans = append(orphans, Orphan{name, m.Label, m.Reference})
			}
		}
	}
	return orphans, nil
}
