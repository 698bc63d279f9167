package keystore_test

import (
	"bytes"
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/config/datadir"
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
	ctx    context.Context
	db     *database
	now    time.Time
	folder string // has a data directory for each replica
	log    *expect.Buffer
}

// plainRoot is a root key that protects nothing, and is quick.
type plainRoot struct{}

func (plainRoot) Wrap(_ context.Context, key []byte) ([]byte, error) {
	return append([]byte{0}, key...), nil
}
func (plainRoot) Unwrap(_ context.Context, envelope []byte) ([]byte, error) { return envelope[1:], nil }

func newCluster(t *testing.T, synchronous bool) *cluster {
	return &cluster{ctx: t.Context(), db: newDatabase(synchronous), now: epoch, folder: t.TempDir(), log: new(expect.Buffer)}
}

func (c *cluster) options() keystore.Options {
	return keystore.Options{
		Store: &connection{database: c.db}, RootKey: plainRoot{},
		Providers: map[string]provider.Provider{"software": software.Provider{}}, DefaultProvider: "software",
		Limits: key.DefaultLimits(), MaxAge: maxAge, MaxStale: maxStale, DestroyWait: week,
		Log: slog.New(slog.NewTextHandler(c.log, nil)), Now: func() time.Time { return c.now },
	}
}

// start starts a replica in a data directory, or in a new one.
func (c *cluster) start(dir datadir.Dir) (*ring, error) {
	options := c.options()
	if options.Dir = dir; dir == "" {
		options.Dir = c.newDir()
	}
	return open(c.ctx, options)
}

// saved returns the replicas' files of lost keys.
func (c *cluster) saved() (files [][]byte) {
	for _, path := range expect.Must(filepath.Glob(c.folder + "/*/lost-*")) {
		files = append(files, expect.Must(os.ReadFile(path)))
	}
	return files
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
	putLegacyHead(c.ctx, c.options().Store, c.options().RootKey)
	c.db.replicate()
}

// format2Tables turns a new SQLite store into one that the previous release made.
const format2Tables = `DROP TABLE signet_keys; DROP TABLE signet_versions; DROP TABLE signet_usage; DROP TABLE signet_durable; DROP TABLE signet_servers;
	UPDATE signet_schema SET version_id = 1;
	CREATE TABLE signet_records (name TEXT NOT NULL, version INTEGER NOT NULL, seq INTEGER NOT NULL, sealed BLOB NOT NULL, PRIMARY KEY (name, version))`

func putLegacyHead(ctx context.Context, db store.Store, root seal.RootKey) {
	first := expect.Must(stored.New(ctx, root, "legacy"))
	first.Format = legacy.FormatOf(1)
	expect.Must(0, db.Update(ctx, func(tx store.Writer) error { return first.Format.PutHead(tx, &first) }))
}

func (c *cluster) newDir() datadir.Dir { return datadir.Dir(expect.Must(os.MkdirTemp(c.folder, ""))) }
