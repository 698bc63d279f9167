package keyring_test

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/keyring"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/store/sqlite"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

const (
	maxAge   = 5 * time.Minute
	maxStale = time.Hour
	day      = 24 * time.Hour
	week     = 7 * day
)

// A fixture is a ring on its own store, with a clock that the test moves.
type fixture struct {
	*keyring.Ring
	t       testing.TB
	ctx     context.Context
	db      *sqlite.Store
	options keyring.Options
	offset  *atomic.Int64
}

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func newFixture(t testing.TB, adjust ...func(*keyring.Options)) *fixture {
	dir := t.TempDir()
	f := &fixture{t: t, ctx: t.Context(), offset: new(atomic.Int64)}
	f.db = expect.Must(sqlite.Open(f.ctx, filepath.Join(dir, "signet.db")))
	t.Cleanup(func() { _ = f.db.Close() })
	f.options = keyring.Options{
		Store: f.db, RootKey: seal.File{Path: filepath.Join(dir, "root.key"), Create: true},
		Providers: map[string]provider.Provider{"software": software.Provider{}}, DefaultProvider: "software",
		Limits: keyring.DefaultLimits(), MaxAge: maxAge, MaxStale: maxStale, DestroyWait: week, Log: slog.New(slog.DiscardHandler),
		Now: func() time.Time { return epoch.Add(time.Duration(f.offset.Load())) },
	}
	for _, change := range adjust {
		change(&f.options)
	}
	return f.reopen()
}

// reopen returns a second ring on the same store and clock.
func (f *fixture) reopen() *fixture {
	f.t.Helper()
	again := *f
	var err error
	again.Ring, err = keyring.Open(f.ctx, f.options)
	expect.OK(f.t, err)
	return &again
}

// pass moves the clock, and carries out what has become due.
func (f *fixture) pass(d time.Duration) {
	f.offset.Add(int64(d))
	f.Maintain(f.ctx)
	f.Maintain(f.ctx) // A destruction takes two steps.
}

func on(name string) keyring.Change { return keyring.Change{Key: name} }

func (f *fixture) must(result keyring.Result, err error) keyring.Result {
	f.t.Helper()
	expect.OK(f.t, err)
	return result
}

func (f *fixture) get(name string) *keyring.Key {
	f.t.Helper()
	k, err := f.Get(f.ctx, name)
	expect.OK(f.t, err)
	return k
}

func (f *fixture) reseal(db store.Store, to seal.RootKey) (keyring.Summary, error) {
	options := f.options
	options.Store = db
	return keyring.Reseal(f.ctx, options, to, false)
}

func (f *fixture) create(name, algorithm string) {
	f.t.Helper()
	f.createWith(name, algorithm, keyring.Policy{})
}

func (f *fixture) rotate(name string) keyring.Result {
	f.t.Helper()
	return f.must(f.Rotate(f.ctx, on(name), keyring.Rotation{}))
}

func (f *fixture) sign(name string) []byte {
	f.t.Helper()
	out, err := f.Sign(f.ctx, keyring.SignRequest{Key: name, Payload: []byte("payload")})
	expect.OK(f.t, err)
	return out.Object
}

func (f *fixture) verify(name string, object []byte) error {
	return expect.Err(f.Verify(f.ctx, keyring.VerifyRequest{Key: name, Object: object}))
}

func (f *fixture) encrypt(name string) []byte {
	f.t.Helper()
	out, err := f.Encrypt(f.ctx, keyring.EncryptRequest{Key: name, Plaintext: []byte("plaintext")})
	expect.OK(f.t, err)
	return out.Object
}

func (f *fixture) decrypt(name string, object []byte) error {
	return expect.Err(f.Decrypt(f.ctx, keyring.DecryptRequest{Key: name, Object: object}))
}

// hasStates checks the states of a key's versions, oldest first.
func (f *fixture) hasStates(name, want string) {
	f.t.Helper()
	var states []string
	for _, v := range f.get(name).Versions() {
		states = append(states, string(v.State))
	}
	expect.Equal(f.t, "states of "+name, strings.Join(states, " "), want)
}

// publishes checks which versions are in a key's JWK Set.
func (f *fixture) publishes(name string, want ...uint32) {
	f.t.Helper()
	var got []uint32
	for _, v := range expect.Must(f.PublicSet(f.get(name))).Versions {
		got = append(got, v.Number)
	}
	expect.Equal(f.t, "published versions of "+name, fmt.Sprint(got), fmt.Sprint(want))
}

func (f *fixture) exec(statement string) {
	f.t.Helper()
	expect.OK(f.t, expect.Err(f.db.Writers.Exec(statement)))
}
