package key_test

import (
	"context"
	"crypto"
	"errors"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/usage"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// inMemory is the software provider as [key.Materials].
type inMemory struct{}

func (inMemory) Has(string) bool                                        { return true }
func (inMemory) CheckExports(string) error                              { return nil }
func (inMemory) Destroy(context.Context, string, provider.Handle) error { return nil }

func (inMemory) Open(ctx context.Context, _ string, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	return software.Provider{}.Open(ctx, spec, handle)
}

func (m inMemory) Obtain(ctx context.Context, order key.Order) (key.Obtained, error) {
	handle, err := software.Provider{}.Generate(ctx, order.Spec)
	opened, openErr := m.Open(ctx, "", order.Spec, handle)
	return key.Obtained{Label: "label", Handle: handle, Key: opened}, errors.Join(err, openErr)
}

func (inMemory) Export(ctx context.Context, _ string, spec provider.Spec, handle provider.Handle) (crypto.PrivateKey, error) {
	return software.Provider{}.Export(ctx, spec, handle)
}

// TestTheRulesKeepAKeyInShape runs changes with no store behind them.
func TestTheRulesKeepAKeyInShape(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		now := time.Unix(2e9, 0)
		env := &key.Environment{
			Now: func() time.Time { return now }, Limits: key.DefaultLimits(), PublishAhead: time.Minute, DestroyWait: time.Hour, Materials: inMemory{},
			Usage: func(usage.ID) usage.Totals { return usage.Totals{} },
		}
		var k *key.Key
		change := key.Create(key.Spec{Algorithm: rapid.SampledFrom([]string{"EdDSA", "A256KW"}).Draw(t, "algorithm")}, key.Policy{})
		for seq := range int64(40) {
			e, err := key.NewEdit(env, "k", k)
			if err == nil {
				err = e.Apply(t.Context(), change)
			}
			if err == nil {
				e.Stamp(1 + seq)
				parts := key.Parts{Name: "k", Seq: e.Seq, Record: e.Record, Versions: e.Touched}
				if k, err = key.Assemble(parts, k); err == nil {
					checkShape(t, e.Old, k)
				}
			}
			if err != nil && fault.ReasonOf(err) == "" {
				t.Fatal(err)
			}
			now = now.Add(rapid.SampledFrom([]time.Duration{time.Second, time.Hour}).Draw(t, "pause"))
			target := key.Target{Version: rapid.Uint32Range(0, k.Count).Draw(t, "version"), Force: true}
			target.All = target.Version == 0
			changes := []key.Change{
				key.Rotate(key.Rotation{}), key.Rotate(key.Rotation{Immediate: true}), key.Rotate(key.Rotation{Revoke: true}), key.Maintain(),
				key.Disable(target), key.Enable(target), key.Revoke(target), key.Destroy(target), key.Restore(target),
			}
			change = changes[rapid.IntRange(0, len(changes)-1).Draw(t, "change")]
		}
	})
}

func checkShape(t *rapid.T, old, k *key.Key) {
	for _, v := range k.Versions() {
		var before *key.Version
		if old != nil {
			before = old.Version(v.Number)
		}
		switch {
		case (v.State == key.Primary) != (v.Number == k.Primary), (v.State == key.Next) != (v.Number == k.Next):
			t.Fatalf("version %d is %s, but the primary is %d and the next %d", v.Number, v.State, k.Primary, k.Next)
		case v.WasRevoked() && (v.State == key.Primary || v.State == key.Next):
			t.Fatalf("version %d was revoked, and is %s", v.Number, v.State)
		case before != nil && (before.State == key.Destroyed && v.State != key.Destroyed || before.WasRevoked() && !v.WasRevoked()):
			t.Fatalf("version %d has come back", v.Number)
		case !v.HasPrivate() && v.State != key.Destroyed:
			t.Fatalf("version %d is %s, and has lost its material", v.Number, v.State)
		}
	}
}
