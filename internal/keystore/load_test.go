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
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// unkeyed rebuilds the table with no primary key, and with earlier rows beside the current ones.
func unkeyed(which string, first bool) string {
	parts := []string{`SELECT * FROM current`, `SELECT * FROM earlier WHERE ` + which}
	if first {
		slices.Reverse(parts)
	}
	return `ALTER TABLE signet_records RENAME TO current; CREATE TABLE signet_records AS ` + strings.Join(parts, ` UNION ALL `)
}

func TestASchemaThatLosesAWriteIsNotCommittedTo(t *testing.T) {
	for name, statement := range map[string]string{
		"versions dropped": `CREATE TRIGGER lose BEFORE INSERT ON signet_records WHEN new.version > 0 BEGIN SELECT RAISE(IGNORE); END`,
		"events dropped":   `CREATE TRIGGER lose BEFORE INSERT ON signet_events BEGIN SELECT RAISE(IGNORE); END`,
		"head kept":        `CREATE TRIGGER lose BEFORE UPDATE ON signet_head BEGIN SELECT RAISE(IGNORE); END`,
		"names folded": `ALTER TABLE signet_records RENAME TO current;
			CREATE TABLE signet_records (name TEXT COLLATE NOCASE, version INTEGER, seq INTEGER, sealed BLOB, PRIMARY KEY (name, version));
			INSERT INTO signet_records SELECT * FROM current`,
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
	const replay = `REPLACE INTO signet_records SELECT * FROM earlier WHERE `
	for name, c := range map[string]struct{ statement, says string }{
		"edited version": {`UPDATE signet_records SET sealed = randomblob(length(sealed)) WHERE name = 'a' AND version = 1`, `key "a", version 1`},
		"edited key":     {`UPDATE signet_records SET sealed = substr(sealed, 2) WHERE name = 'a' AND version = 0`, `key "a"`},
		"edited head":    {`UPDATE signet_head SET seq = seq + 1`, "head row"},
		"edited number":  {`UPDATE signet_records SET seq = seq - 1 WHERE name = 'a' AND version = 3`, "version 3"},
		"renamed key":    {`UPDATE signet_records SET name = 'c' WHERE name = 'b'`, `key "c"`},
		"swapped between keys": {
			`UPDATE signet_records SET (seq, sealed) = (SELECT seq, sealed FROM signet_records WHERE name = 'b' AND version = 1)
			 WHERE name = 'a' AND version = 1`, `key "a", version 1`,
		},
		"swapped between versions": {
			`UPDATE signet_records SET sealed = (SELECT sealed FROM signet_records WHERE name = 'a' AND version = 3)
			 WHERE name = 'a' AND version = 1`, `key "a", version 1`,
		},
		"revoked version replayed":       {replay + `name = 'a' AND version = 1`, "older copy"},
		"key row replayed":               {replay + `name = 'a' AND version = 0`, `key "a"`},
		"whole key replayed":             {`DELETE FROM signet_records WHERE name = 'a';` + replay + `name = 'a'`, "older copy"},
		"version removed":                {`DELETE FROM signet_records WHERE name = 'a' AND version = 2`, "removed"},
		"key row removed":                {`DELETE FROM signet_records WHERE name = 'a' AND version = 0`, "missing"},
		"key removed":                    {`DELETE FROM signet_records WHERE name = 'b'`, "removed"},
		"revocations forgotten":          {`DELETE FROM signet_records WHERE name = 'a/annex'`, "removed"},
		"annex moved":                    {`UPDATE signet_records SET name = 'b/annex' WHERE name = 'a/annex'`, "edited or moved"},
		"old key row before the new":     {unkeyed(`name = 'a' AND version = 0`, true), "more than once"},
		"old key row after the new":      {unkeyed(`name = 'a' AND version = 0`, false), "more than once"},
		"old version row beside the new": {unkeyed(`name = 'a' AND version = 1`, true), "more than once"},
		"second head":                    {`ALTER TABLE signet_head RENAME TO one; CREATE TABLE signet_head AS SELECT * FROM one UNION ALL SELECT * FROM one`, "2 head rows"},
		"head reset":                     {`UPDATE signet_head SET seq = 0, envelope = NULL, sealed = NULL`, "no head row"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.create("a", "ES256")
			f.create("b", "ES256")
			f.exec(`CREATE TABLE earlier AS SELECT * FROM signet_records`)
			f.must(f.Rotate(f.ctx, on("a"), key.Rotation{Revoke: true}))
			f.reopen()
			f.exec(c.statement)
			expect.Refused(t, expect.Err(open(f.ctx, f.options)), keystore.ErrDamaged, c.says)
			expect.Refused(t, expect.Err(keystore.VerifyAudit(f.ctx, f.db, f.options.RootKey)), keystore.ErrDamaged, c.says)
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
