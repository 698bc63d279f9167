package keystore_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// unkeyed rebuilds a table with no primary key, and with earlier rows beside the current ones.
func unkeyed(table, which string, first bool) string {
	parts := []string{`SELECT * FROM current`, `SELECT * FROM earlier_` + table + ` WHERE ` + which}
	if first {
		slices.Reverse(parts)
	}
	return `ALTER TABLE signet_` + table + ` RENAME TO current; CREATE TABLE signet_` + table + ` AS ` + strings.Join(parts, ` UNION ALL `)
}

func TestASchemaThatLosesAWriteIsNotCommittedTo(t *testing.T) {
	for name, statement := range map[string]string{
		"versions dropped": `CREATE TRIGGER lose BEFORE INSERT ON signet_versions BEGIN SELECT RAISE(IGNORE); END`,
		"events dropped":   `CREATE TRIGGER lose BEFORE INSERT ON signet_events BEGIN SELECT RAISE(IGNORE); END`,
		"head kept":        `CREATE TRIGGER lose BEFORE UPDATE ON signet_head BEGIN SELECT RAISE(IGNORE); END`,
		"names folded": `ALTER TABLE signet_keys RENAME TO current;
			CREATE TABLE signet_keys (name TEXT COLLATE NOCASE PRIMARY KEY, seq INTEGER, sealed BLOB);
			INSERT INTO signet_keys SELECT * FROM current`,
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.create("k", "A256KW")
			object := f.encrypt("k")
			f.exec(statement)
			expect.Refused(t, expect.Err(f.Create(f.ctx, on("K"), key.Spec{Algorithm: "A256KW"}, key.Policy{})), fault.StoreUnavailable, "nothing was changed")
			expect.OK(t, f.reopen().decrypt("k", object))
		})
	}
}

func TestTamperedStoreIsRefused(t *testing.T) {
	const (
		replayKey      = `REPLACE INTO signet_keys SELECT * FROM earlier_keys WHERE name = 'a';`
		replayVersions = `REPLACE INTO signet_versions SELECT * FROM earlier_versions WHERE key_name = 'a' `
		first          = ` WHERE key_name = 'a' AND version = 1`
	)
	for name, c := range map[string]struct{ statement, says string }{
		"edited version": {`UPDATE signet_versions SET sealed = randomblob(length(sealed))` + first, `key "a", version 1`},
		"edited key":     {`UPDATE signet_keys SET sealed = substr(sealed, 2) WHERE name = 'a'`, `key "a"`},
		"edited head":    {`UPDATE signet_head SET seq = seq + 1`, "head row"},
		"edited number":  {`UPDATE signet_versions SET seq = seq - 1 WHERE key_name = 'a' AND version = 3`, "version 3"},
		"renamed key":    {`UPDATE signet_keys SET name = 'c' WHERE name = 'b'`, `key "c"`},
		"swapped between keys": {
			`UPDATE signet_versions SET (seq, sealed) = (SELECT seq, sealed FROM signet_versions WHERE key_name = 'b' AND version = 1)` + first, `key "a", version 1`,
		},
		"swapped between versions": {
			`UPDATE signet_versions SET sealed = (SELECT sealed FROM signet_versions WHERE key_name = 'a' AND version = 3)` + first, `key "a", version 1`,
		},
		"revoked version replayed":       {replayVersions + `AND version = 1`, "older copy"},
		"key row replayed":               {replayKey, `key "a"`},
		"whole key replayed":             {`DELETE FROM signet_versions WHERE key_name = 'a';` + replayKey + replayVersions, "older copy"},
		"version removed":                {`DELETE FROM signet_versions WHERE key_name = 'a' AND version = 2`, "removed"},
		"key row removed":                {`DELETE FROM signet_keys WHERE name = 'a'`, "missing"},
		"key removed":                    {`DELETE FROM signet_keys WHERE name = 'b'; DELETE FROM signet_versions WHERE key_name = 'b'`, "removed"},
		"old key row before the new":     {unkeyed("keys", `name = 'a'`, true), "more than once"},
		"old key row after the new":      {unkeyed("keys", `name = 'a'`, false), "more than once"},
		"old version row beside the new": {unkeyed("versions", `key_name = 'a' AND version = 1`, true), "more than once"},
		"second head":                    {`ALTER TABLE signet_head RENAME TO one; CREATE TABLE signet_head AS SELECT * FROM one UNION ALL SELECT * FROM one`, "2 head rows"},
		"head reset":                     {`UPDATE signet_head SET seq = 0, envelope = NULL, sealed = NULL`, "no head row"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.create("a", "ES256")
			f.create("b", "ES256")
			f.exec(`CREATE TABLE earlier_keys AS SELECT * FROM signet_keys; CREATE TABLE earlier_versions AS SELECT * FROM signet_versions`)
			f.must(f.Rotate(f.ctx, on("a"), key.Rotation{Revoke: true}))
			f.reopen()
			f.exec(c.statement)
			expect.Refused(t, expect.Err(open(f.ctx, f.options)), keystore.ErrDamaged, c.says)
			expect.Refused(t, expect.Err(offline.VerifyAudit(f.ctx, f.db, f.options.RootKey)), keystore.ErrDamaged, c.says)
		})
	}
}

// A faultyStore fails a write before its commit, or loses the answer to it.
type faultyStore struct {
	store.Store
	before, after error
}

func (s *faultyStore) Update(ctx context.Context, write func(store.Writer) error) error {
	err := s.Store.Update(ctx, func(tx store.Writer) error { return errors.Join(write(tx), s.before) })
	return errors.Join(err, s.after)
}

func withFaultyStore(s *faultyStore) func(*keystore.Options) {
	return func(o *keystore.Options) { s.Store, o.Store = o.Store, s }
}

func TestFailedWriteLeavesTheOldState(t *testing.T) {
	faulty := new(faultyStore)
	f := newFixture(t, withFaultyStore(faulty))
	f.create("k", "ES256")
	object := f.sign("k")

	faulty.before = errors.New("disk full at /secret/path")
	err := expect.Err(f.Rotate(f.ctx, on("k"), key.Rotation{Revoke: true}))
	expect.Refused(t, err, fault.StoreUnavailable)
	expect.Equal(t, "message", err.Error(), "the store is unavailable, and nothing was changed")
	for _, each := range []*fixture{f, f.reopen()} {
		each.hasStates("k", "primary next")
		expect.OK(t, each.verify("k", object))
	}
	faulty.before = nil
	f.rotate("k")
	f.reopen().hasStates("k", "retired primary next")
}

func TestRetryAfterAnUncertainCommit(t *testing.T) {
	faulty := new(faultyStore)
	f := newFixture(t, withFaultyStore(faulty))
	f.create("k", "HS256")
	once := keystore.Request{Key: "k", ID: "once"}

	faulty.after = store.ErrUncertain
	expect.Refused(t, expect.Err(f.Rotate(f.ctx, once, key.Rotation{})), fault.StoreUnavailable, "may have been made")
	faulty.after = nil
	f.must(f.Rotate(f.ctx, once, key.Rotation{}))
	f.hasStates("k", "retired primary")
}
