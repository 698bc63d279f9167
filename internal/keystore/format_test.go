package keystore_test

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/store/sqlite"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// inFormat2 begins a fixture's store as the previous release did.
func inFormat2(t *testing.T) func(*keystore.Options) {
	return func(o *keystore.Options) {
		expect.Must(o.Store.(*sqlite.Store).Writers.Exec(format2Tables))
		putLegacyHead(t.Context(), o.Store, o.RootKey)
	}
}

func TestATamperedStoreOfFormat2IsRefused(t *testing.T) {
	const replay = `REPLACE INTO signet_records SELECT * FROM earlier WHERE name = `
	for says, statement := range map[string]string{
		"removed":         `DELETE FROM signet_records WHERE name = 'a/annex'`,
		"edited or moved": `UPDATE signet_records SET name = 'b/annex' WHERE name = 'a/annex'`,
		"older copy":      replay + `'a/annex'`,
		"more than once": `ALTER TABLE signet_records RENAME TO current;
			CREATE TABLE signet_records AS SELECT * FROM current UNION ALL SELECT * FROM earlier WHERE name = 'a/annex'`,
		"a key was removed": `DELETE FROM signet_records WHERE name = '/annex'`,
	} {
		f := newFixture(t, inFormat2(t))
		f.create("a", "HS256")
		f.create("b", "HS256")
		expect.Must(f.reseal(f.db, f.options.RootKey))
		f.must(f.Rotate(f.ctx, on("a"), revocation))
		f.exec(`CREATE TABLE earlier AS SELECT * FROM signet_records`)
		f.must(f.Rotate(f.ctx, on("a"), revocation))
		f.reopen()
		f.exec(statement)
		expect.Refused(t, expect.Err(open(f.ctx, f.options)), keystore.ErrDamaged, says)
	}
}

// In format 2, a version's own row does not hold the time of its revocation.
func TestARowOfFormat2DoesNotPassForOneOfFormat3(t *testing.T) {
	f := newFixture(t, inFormat2(t))
	f.create("k", "HS256")
	f.must(f.Revoke(f.ctx, on("k"), everything))
	f.exec(`CREATE TABLE earlier AS SELECT * FROM signet_records`)
	expect.Must(offline.Upgrade(f.ctx, offlineOf(f.options)))
	f.reopen().hasStates("k", "disabled primary")
	f.exec(`REPLACE INTO signet_versions SELECT * FROM earlier WHERE version = 1`)
	expect.Refused(t, expect.Err(open(f.ctx, f.options)), keystore.ErrDamaged, "edited or moved")
}

func TestAnUpgradeThatFailsChangesNothing(t *testing.T) {
	f := newFixture(t, inFormat2(t))
	f.create("k", "HS256")
	failure, options := errors.New("killed"), offlineOf(f.options)
	options.Store = &faultyStore{Store: f.db, before: failure}
	expect.Refused(t, expect.Err(offline.Upgrade(f.ctx, options)), failure)
	f.rotate("k")
	expect.Equal(t, "format", f.reopen().Format(), 2)
	expect.Must(offline.Upgrade(f.ctx, offlineOf(f.options)))
	f.rotate("k")
	expect.Equal(t, "format", f.Format(), 3)
}

func TestAServerThatCannotFollowSQLiteStops(t *testing.T) {
	for cause, spoil := range map[string]func(*fixture){
		"newer Signet": func(f *fixture) { f.exec(`INSERT INTO signet_schema (version_id, is_applied) VALUES (4, 1)`) },
		"was moved": func(f *fixture) {
			path := filepath.Join(filepath.Dir(f.options.RootKey.(seal.File).Path), "signet.db")
			expect.OK(t, os.Rename(path, path+".old"))
		},
	} {
		log := new(expect.Buffer)
		f := newFixture(t, func(o *keystore.Options) { o.Log = slog.New(slog.NewTextHandler(log, nil)) })
		f.create("k", "HS256")
		object := f.sign("k")
		spoil(f)
		f.pass(maxStale)
		expect.OK(t, f.verify("k", object))
		f.pass(time.Second)
		expect.Refused(t, f.verify("k", object), fault.StoreUnavailable)
		expect.Contains(t, log.String(), cause)
	}
}

func TestAScheduledRotationInDoubtWritesWithNothingNew(t *testing.T) {
	for _, lost := range []bool{false, true} {
		c := newCluster(t, true)
		a := c.join(t)
		a.createWith("k", "ECDH-ES", key.Policy{RotationPeriod: day})
		c.db.standbyDown, c.now = true, c.now.Add(day)
		a.Maintain(a.ctx)
		c.now = c.now.Add(2 * maxStale)
		var objects [][]byte
		replicas := []*fixture{a, c.join(t)}
		for _, f := range replicas {
			expect.Refused(t, f.Sync(f.ctx), fault.StoreUnavailable, "synchronous standby")
			f.publishes("k", 1)
			objects = append(objects, f.encrypt("k"))
		}
		if c.db.standbyDown = false; lost {
			c.db.failOver()
		}
		for _, f := range replicas {
			expect.OK(t, f.Sync(f.ctx))
			f.Maintain(f.ctx)
			expect.OK(t, errors.Join(f.decrypt("k", objects[0]), f.decrypt("k", objects[1])))
		}
		c.join(t).hasStates("k", "retired primary")
	}
}
