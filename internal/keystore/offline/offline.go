// Package offline works on a store directly, with the root key and no server: backups,
// rotations of the root key, upgrades and recoveries. Servers may be running meanwhile.
//
// Each piece of work is one transaction, which reads the whole store first and reads it
// back before it commits. It makes no key material, so it never waits for any.
package offline

import (
	"context"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// A Summary describes a store.
type Summary struct {
	ID       string `json:"store_id"`
	Format   int    `json:"format"`
	Keys     int    `json:"keys"`
	Versions int    `json:"versions"`
	Events   int64  `json:"audit_events"`
	// Elsewhere counts the keys whose material is in a provider, not in the store.
	Elsewhere int `json:"keys_in_providers,omitempty"`
	// NotDestroyed names the keys in which a restore called off a destruction.
	NotDestroyed []string `json:"reprieved,omitempty"`
	// Notes say what else was done, or left undone.
	Notes []string `json:"notes,omitempty"`
	// Unreplaced counts the keys that the work has left without a primary, for [keystore.Keystore.ReplaceAll].
	Unreplaced int `json:"-"`
}

// A snapshot is a whole store.
type snapshot struct {
	stored.State
	keys map[string]*key.Key
}

// load reads every key that tx sees, and so proves that a server could.
func load(ctx context.Context, tx store.Reader, root seal.RootKey, known *stored.State) (*snapshot, error) {
	row, err := tx.Head()
	if err != nil {
		return nil, err
	}
	s := new(snapshot)
	if s.State, err = stored.Open(ctx, tx, row, legacy.FormatOf(row.Format), root, known); err != nil {
		return nil, err
	}
	s.keys, err = s.ReadAll(tx)
	return s, err
}

func (s *snapshot) summary() Summary {
	sum := Summary{ID: s.ID, Format: s.Format.Layout().Number, Events: s.Audit.Count}
	for _, k := range s.keys {
		if k.Deleted {
			continue
		}
		sum.Keys, sum.Versions = sum.Keys+1, sum.Versions+len(k.Versions())
		if k.Provider != key.Software && k.Provider != "" {
			sum.Elsewhere++
		}
		if k.Provider == key.Software && k.AwaitsPrimary() {
			sum.Unreplaced++
		}
	}
	return sum
}

// view gives work one state of the whole store.
func view(ctx context.Context, db store.Store, root seal.RootKey, work func(store.Reader, *snapshot) error) (sum Summary, err error) {
	err = db.View(ctx, func(tx store.Reader) error {
		s, err := load(ctx, tx, root, new(stored.State))
		if err != nil {
			return err
		}
		sum = s.summary()
		return work(tx, s)
	})
	return sum, err
}

// Describe checks every record.
func Describe(ctx context.Context, db store.Store, root seal.RootKey) (Summary, error) {
	return view(ctx, db, root, func(store.Reader, *snapshot) error { return nil })
}

// VerifyAudit checks every record and the whole audit chain.
func VerifyAudit(ctx context.Context, db store.Store, root seal.RootKey) (Summary, error) {
	return view(ctx, db, root, func(tx store.Reader, s *snapshot) error { return s.Audit.Verify(tx) })
}
