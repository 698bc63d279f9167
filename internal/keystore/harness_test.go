package keystore_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/operation"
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
	*ring
	t       testing.TB
	ctx     context.Context
	db      *sqlite.Store
	options keystore.Options
	offset  *atomic.Int64
}

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func newFixture(t testing.TB, adjust ...func(*keystore.Options)) *fixture {
	dir := t.TempDir()
	f := &fixture{t: t, ctx: t.Context(), offset: new(atomic.Int64)}
	f.db = expect.Must(sqlite.Open(f.ctx, filepath.Join(dir, "signet.db")))
	t.Cleanup(func() { _ = f.db.Close() })
	f.options = keystore.Options{
		Store: f.db, RootKey: seal.File{Path: filepath.Join(dir, "root.key"), Create: true},
		Providers: map[string]provider.Provider{"software": software.Provider{}}, DefaultProvider: "software",
		Limits: key.DefaultLimits(), MaxAge: maxAge, MaxStale: maxStale, DestroyWait: week, Log: slog.New(slog.DiscardHandler),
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
	again.ring, err = open(f.ctx, f.options)
	expect.OK(f.t, err)
	return &again
}

// pass moves the clock, and carries out what has become due.
func (f *fixture) pass(d time.Duration) {
	f.offset.Add(int64(d))
	_ = f.Sync(f.ctx) // A server polls all the while, whether or not that works.
	f.Maintain(f.ctx)
	f.Maintain(f.ctx) // A destruction takes two steps.
}

func on(name string) keystore.Request { return keystore.Request{Key: name} }

func (f *fixture) must(result key.Result, err error) key.Result {
	f.t.Helper()
	expect.OK(f.t, err)
	return result
}

func (f *fixture) get(name string) *key.Key {
	f.t.Helper()
	k, err := f.Get(f.ctx, name)
	expect.OK(f.t, err)
	return k
}

func (f *fixture) reseal(db store.Store, to seal.RootKey) (offline.Summary, error) {
	options := f.options
	options.Store = db
	return reseal(f.ctx, options, to, false)
}

func offlineOf(o keystore.Options) offline.Options {
	return offline.Options{Store: o.Store, RootKey: o.RootKey, Software: software.Provider{}, Now: o.Now, PublishAhead: o.MaxAge + keystore.SpreadsWithin, SignsOnFor: o.MaxStale}
}

// reseal does what `signet root-key rotate` does to the store.
func reseal(ctx context.Context, o keystore.Options, to seal.RootKey, leaked bool) (offline.Summary, error) {
	s, err := offline.Reseal(ctx, offlineOf(o), to, leaked)
	if o.RootKey = to; err == nil {
		err = replaceAll(ctx, o)
	}
	return s, err
}

// recoverFile does what `signet recover` does.
func recoverFile(ctx context.Context, o keystore.Options, earlier seal.RootKey, content io.Reader) (offline.Summary, error) {
	s, err := offline.Recover(ctx, offlineOf(o), earlier, content)
	if err == nil {
		err = replaceAll(ctx, o)
	}
	return s, err
}

func replaceAll(ctx context.Context, o keystore.Options) error {
	ks, err := keystore.Open(ctx, o)
	if err != nil {
		return err
	}
	return ks.ReplaceAll(ctx, audit.Operator)
}

func restore(ctx context.Context, db store.Store, root seal.RootKey, content io.Reader) (offline.Summary, error) {
	return offline.Restore(ctx, offline.Options{Store: db, RootKey: root, Now: time.Now}, content)
}

func (f *fixture) create(name, algorithm string) {
	f.t.Helper()
	f.createWith(name, algorithm, key.Policy{})
}

func (f *fixture) rotate(name string) key.Result {
	f.t.Helper()
	return f.must(f.Rotate(f.ctx, on(name), key.Rotation{}))
}

func (f *fixture) sign(name string) []byte {
	f.t.Helper()
	out, err := f.Sign(f.ctx, operation.SignRequest{Key: name, Payload: []byte("payload")})
	expect.OK(f.t, err)
	return out.Object
}

func (f *fixture) verify(name string, object []byte) error {
	return expect.Err(f.Verify(f.ctx, operation.VerifyRequest{Key: name, Object: object}))
}

func (f *fixture) encrypt(name string) []byte {
	f.t.Helper()
	out, err := f.Encrypt(f.ctx, operation.EncryptRequest{Key: name, Plaintext: []byte("plaintext")})
	expect.OK(f.t, err)
	return out.Object
}

func (f *fixture) decrypt(name string, object []byte) error {
	return expect.Err(f.Decrypt(f.ctx, operation.DecryptRequest{Key: name, Object: object}))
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
