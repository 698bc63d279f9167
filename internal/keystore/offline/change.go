package offline

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/usage"
	"github.com/signet-kms/signet/server/provider"
)

// Options say where work that changes a store is done.
type Options struct {
	Store   store.Store
	RootKey seal.RootKey
	// Software is the provider whose material is in the store. No other is ever called.
	Software provider.Provider
	// PublishAhead and SignsOnFor are those of [key.Environment].
	PublishAhead, SignsOnFor time.Duration
	Now                      func() time.Time
	// DryRun takes the transaction back at its end.
	DryRun bool
}

// A change is one transaction on a whole store.
type change struct {
	stored.Writer
	Options
	ctx      context.Context
	env      *key.Environment
	keys     map[string]*key.Key
	notes    []string
	lastCall time.Time // to the database
}

var errDryRun = errors.New("only trying")

// update runs work, which must begin by giving the change its state.
func update(ctx context.Context, o Options, work func(*change) error) (sum Summary, err error) {
	c := &change{Options: o, ctx: ctx, lastCall: time.Now()}
	c.env = &key.Environment{
		Now: o.Now, Limits: key.DefaultLimits(), PublishAhead: o.PublishAhead, SignsOnFor: o.SignsOnFor, OwesReplacements: true, Revoked: new(key.Revocations),
		Materials: softwareOnly{o.Software}, Usage: func(usage.ID) usage.Totals { return usage.Totals{} },
	}
	err = o.Store.Update(ctx, func(tx store.Writer) error {
		c.Tx = tx
		if err := work(c); err != nil {
			return err
		}
		// Even work that did nothing writes the head, so that its commit confirms an earlier run that is in doubt.
		if err := c.Finish(); err != nil {
			return err
		}
		c.keys = nil // A large store must not be in memory twice.
		written, err := load(ctx, tx, nil, &c.State)
		if err != nil {
			return err
		}
		if sum = written.summary(); o.DryRun {
			return errDryRun
		}
		return nil
	})
	switch sum.Notes = c.notes; {
	case errors.Is(err, errDryRun):
		return sum, nil
	case errors.Is(err, store.ErrUncertain):
		return Summary{}, fmt.Errorf("%w; run the command again", err)
	case err != nil:
		return Summary{}, err
	}
	c.MarkDurable(context.WithoutCancel(ctx), o.Store)
	return sum, nil
}

// open begins the change with the store as it stands.
func (c *change) open(root seal.RootKey) error {
	s, err := load(c.ctx, c.Tx, root, new(stored.State))
	if err == nil {
		c.State, c.keys = s.State, s.keys
	}
	return err
}

// Finish keeps a head that has not changed as it is, since replicas know a head by its bytes.
func (c *change) Finish() error {
	row, err := c.Tx.Head()
	switch {
	case err != nil:
		return err
	case row.Seq == c.Row.Seq:
		return c.Tx.SetHead(row)
	}
	return c.Writer.Finish()
}

func (c *change) note(format string, args ...any) {
	c.notes = append(c.notes, fmt.Sprintf(format, args...))
}

// names returns those of all keys, deleted ones included, in order.
func (c *change) names() []string { return slices.Sorted(maps.Keys(c.keys)) }

// record adds an event of the whole store.
func (c *change) record(event audit.Event) error {
	event.Time, event.Principal = c.Now().UTC(), audit.Operator
	return c.Record(event)
}

// lockCounts returns the usage counts, which no server can then save until the change ends.
func (c *change) lockCounts() (map[uint32][]byte, error) {
	if err := c.Tx.LockUsage(); err != nil {
		return nil, err
	}
	return c.Usage().Contents(c.Tx)
}

// apply changes one key, and notes its warnings.
func (c *change) apply(name string, rule key.Change) error {
	e, err := key.NewEdit(c.env, name, c.keys[name])
	if err == nil {
		err = e.Apply(c.ctx, rule)
	}
	if err == nil && !e.Idle {
		if err = c.Edit(e, audit.Event{Principal: audit.Operator}); err == nil {
			c.keys[name], err = key.Assemble(key.Parts{Name: name, Seq: e.Seq, Record: e.Record, Memo: e.Memo, Versions: e.Touched}, e.Old)
		}
	}
	if err != nil {
		return fmt.Errorf("key %q: %w", name, err)
	}
	for _, warning := range e.Result().Warnings {
		c.note("Key %q: %s", name, warning)
	}
	// PostgreSQL ends a transaction that stays silent, lest it hold up every change.
	if time.Since(c.lastCall) > 5*time.Second {
		_, err = c.Tx.Head()
		c.lastCall = time.Now()
	}
	return err
}

// softwareOnly is the [key.Materials] of a change. It can only look at material.
type softwareOnly struct{ software provider.Provider }

var errOffline = errors.New("only a server can reach this key's provider")

func (m softwareOnly) Has(name string) bool { return name == key.Software }

func (m softwareOnly) Open(ctx context.Context, name string, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	if !m.Has(name) {
		return nil, errOffline
	}
	return m.software.Open(ctx, spec, handle)
}

func (m softwareOnly) Export(ctx context.Context, name string, spec provider.Spec, handle provider.Handle) (crypto.PrivateKey, error) {
	exporter, ok := m.software.(provider.Exporter)
	if !ok || !m.Has(name) {
		return nil, errOffline
	}
	return exporter.Export(ctx, spec, handle)
}

func (softwareOnly) CheckExports(string) error                              { return errOffline }
func (softwareOnly) Destroy(context.Context, string, provider.Handle) error { return errOffline }

func (softwareOnly) Obtain(context.Context, key.Order) (key.Obtained, error) {
	return key.Obtained{}, errOffline
}
