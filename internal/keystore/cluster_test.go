package keystore_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"time"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// A cluster is a [database] with a clock, for replicas to share.
type cluster struct {
	ctx   context.Context
	db    *database
	now   time.Time
	saved map[string][]byte // the files of lost keys, by history
	log   *expect.Buffer
}

// A replica is a ring with a connection of its own.
type replica struct {
	*ring
	conn *connection
}

// plainRoot is a root key that protects nothing, and is quick.
type plainRoot struct{}

func (plainRoot) Wrap(_ context.Context, key []byte) ([]byte, error) {
	return append([]byte{0}, key...), nil
}
func (plainRoot) Unwrap(_ context.Context, envelope []byte) ([]byte, error) { return envelope[1:], nil }

func newCluster(ctx context.Context, synchronous bool) *cluster {
	return &cluster{ctx: ctx, db: newDatabase(synchronous), now: epoch, saved: map[string][]byte{}, log: new(expect.Buffer)}
}

func (c *cluster) options() keystore.Options {
	return keystore.Options{
		Store: &connection{database: c.db}, RootKey: plainRoot{},
		Providers: map[string]provider.Provider{"software": software.Provider{}}, DefaultProvider: "software",
		Limits: key.DefaultLimits(), MaxAge: maxAge, MaxStale: maxStale, DestroyWait: week,
		Log: slog.New(slog.NewTextHandler(c.log, nil)), Now: func() time.Time { return c.now },
		SaveLost: func(history string, write func(io.Writer) error) (string, error) {
			var file bytes.Buffer
			err := write(&file)
			c.saved[history] = file.Bytes()
			return history, err
		},
	}
}

func (c *cluster) start() (*replica, error) {
	options := c.options()
	ring, err := open(c.ctx, options)
	return &replica{ring, options.Store.(*connection)}, err
}

func (c *cluster) recover(file []byte) (offline.Summary, error) {
	content, err := seal.Decrypt(c.ctx, bytes.NewReader(file), plainRoot{})
	if err != nil {
		return offline.Summary{}, err
	}
	return recoverFile(c.ctx, c.options(), nil, content)
}

// startLegacy begins the store as the previous release did.
func (c *cluster) startLegacy() {
	c.db.primary.head.Format, c.db.primary.legacy = 1, true
	first := expect.Must(stored.New(c.ctx, c.options().RootKey, "legacy"))
	first.Format = legacy.FormatOf(1)
	if err := c.options().Store.Update(c.ctx, func(tx store.Writer) error { return first.Format.PutHead(tx, &first) }); err != nil {
		panic(err)
	}
	c.db.replicate()
}
