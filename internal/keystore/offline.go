package keystore

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/usage"
)

// This file and backup.go work on a store directly, with the root key and no
// server.

// A Summary describes a store.
type Summary struct {
	ID       string `json:"store_id"`
	Keys     int    `json:"keys"`
	Versions int    `json:"versions"`
	Events   int64  `json:"audit_events"`
	// Elsewhere counts the keys whose material is in a provider, not in the store.
	Elsewhere int `json:"keys_in_providers,omitempty"`
	// NotDestroyed names the keys in which a restore called off a destruction.
	NotDestroyed []string `json:"reprieved,omitempty"`
	// Notes say what else was done, or left undone.
	Notes []string `json:"notes,omitempty"`
}

func offline(root seal.RootKey) Options {
	return Options{RootKey: root, Limits: key.DefaultLimits(), Log: slog.New(slog.DiscardHandler), Now: time.Now}
}

// loadWithin loads every key that tx sees, and so proves that a server could.
func loadWithin(ctx context.Context, tx store.Reader, root seal.RootKey) (*replica, error) {
	r := newReplica(offline(root))
	all, err := r.readAll(ctx, tx)
	if err != nil {
		return nil, err
	}
	r.install(all)
	return r, nil
}

// openWithin returns a replica whose changes are all part of tx.
func openWithin(ctx context.Context, tx store.Writer, options Options) (*Keystore, error) {
	if _, shared := options.Store.(store.Shared); shared {
		options.PublishAhead = max(options.MaxAge, options.PublishAhead) + SpreadsWithin // The replica does not see that there are replicas.
	}
	options.Store, options.MustExist = store.Within(tx), true
	return Open(ctx, options)
}

func (r *replica) summary() Summary {
	s := Summary{ID: r.state.head.ID, Events: r.state.head.Audit.Count}
	for k := range r.cache.existing {
		s.Keys, s.Versions = s.Keys+1, s.Versions+len(k.Versions())
		if k.Provider != key.Software && k.Provider != "" {
			s.Elsewhere++
		}
	}
	return s
}

// VerifyAudit checks every record and the whole audit chain.
func VerifyAudit(ctx context.Context, db store.Store, root seal.RootKey) (s Summary, err error) {
	err = db.View(ctx, func(tx store.Reader) error {
		r, err := loadWithin(ctx, tx, root)
		if err != nil {
			return err
		}
		s = r.summary()
		return r.state.head.Audit.Verify(tx)
	})
	return s, err
}

// Reseal puts every record under a new data key, and that under another root
// key, in one transaction. The audit chain gets a new key too.
//
// With leaked, it also revokes every version that options has the provider of,
// and replaces the primaries. What it makes is never under the old root key.
func Reseal(ctx context.Context, options Options, to seal.RootKey, leaked bool) (s Summary, err error) {
	err = options.Store.Update(ctx, func(tx store.Writer) error {
		if err := reseal(ctx, tx, options, to, leaked); err != nil {
			return err
		}
		options.RootKey = to
		r, err := openWithin(ctx, tx, options)
		if err != nil {
			return err
		}
		var notes []string
		if leaked {
			notes, err = r.revokeEveryKey(ctx)
		}
		s = r.summary()
		s.Notes = notes
		return err
	})
	return s, err
}

func reseal(ctx context.Context, tx store.Writer, options Options, to seal.RootKey, leaked bool) error {
	r, err := loadWithin(ctx, tx, options.RootKey)
	if err != nil {
		return err
	}
	if err := tx.LockUsage(); err != nil {
		return err
	}
	var rows []store.Record
	if err := r.plainRecords(tx, func(row store.Record) error { rows = append(rows, row); return nil }); err != nil {
		return err
	}
	next := r.state
	if next.box, next.row.Envelope, err = seal.New(ctx, to); err != nil {
		return err
	}
	for _, row := range rows {
		if err := next.putPlain(tx, row); err != nil {
			return err
		}
	}
	next.head.Audit = next.head.Audit.Rekey()
	next.annex.AuditKeys = next.head.Audit.Earlier
	if leaked {
		next.annex.Leaked = options.Now().UTC()
	}
	return next.putStoreEvent(tx, options.Now(), "rotate-root-key", true)
}

// revokeEveryKey revokes all the material that was in the store itself.
func (ks *Keystore) revokeEveryKey(ctx context.Context) (notes []string, err error) {
	var leaked, elsewhere []string
	for k := range ks.cache.existing {
		switch {
		case !slices.ContainsFunc(k.Versions(), (*key.Version).HadPrivate):
		case ks.Providers[k.Provider] != nil:
			leaked = append(leaked, k.Name)
		default:
			elsewhere = append(elsewhere, k.Name)
		}
	}
	slices.Sort(leaked)
	slices.Sort(elsewhere)
	for _, name := range leaked {
		result, err := ks.Apply(ctx, Request{Key: name, Principal: audit.Operator}, key.Revoke(key.Target{All: true, PrivateOnly: true}))
		if err != nil {
			return nil, fmt.Errorf("key %q: %w", name, err)
		}
		for _, warning := range result.Warnings {
			notes = append(notes, fmt.Sprintf("Key %q: %s", name, warning))
		}
	}
	notes = append(notes, fmt.Sprintf("Every version of %d keys is revoked, and each that had a primary has a new one.", len(leaked)))
	if len(elsewhere) > 0 {
		notes = append(notes, "Left alone, as another provider holds their material: "+fault.List(elsewhere)+".")
	}
	return notes, nil
}

// plainRecords visits every record, with its plaintext in place of Sealed.
func (r *replica) plainRecords(tx store.Reader, visit func(store.Record) error) error {
	if err := usage.PlainRecords(tx, r.state.box, visit); err != nil {
		return err
	}
	return tx.Records(0, func(row store.Record) (err error) {
		if row.Sealed, err = r.state.box.Unseal(row.Sealed, sealContext(row)); err != nil {
			return damaged("%s was edited or moved", describe(row))
		}
		return visit(row)
	})
}

func (s state) putPlain(tx store.Writer, row store.Record) (err error) {
	if row.Name != store.UsageName {
		row.Sealed = s.box.Seal(row.Sealed, sealContext(row))
	} else if row, err = usage.Seal(s.box, row.Version, row.Sealed); err != nil {
		return err
	}
	return tx.Put(row)
}

// putStoreEvent ends a change to the whole store with its event and head, and with
// s's annex if that has changed. The caller must open the result before it can
// be committed.
func (s state) putStoreEvent(tx store.Writer, now time.Time, action string, withAnnex bool) (err error) {
	head, seq := s.head, s.row.Seq+1
	if withAnnex {
		head.Sum += seq - s.annexSeq
		if err := putAnnex(tx, s.box, "", seq, s.annex); err != nil {
			return err
		}
	}
	if head.Audit, err = head.Audit.Append(tx, audit.Event{Time: now.UTC(), Principal: audit.Operator, Action: action}); err != nil {
		return err
	}
	return s.putNextHead(tx, head)
}
