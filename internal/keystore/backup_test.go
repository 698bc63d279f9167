package keystore_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"path/filepath"
	"slices"
	"testing"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestABackupIsRestoredWholeOrNotAtAll(t *testing.T) {
	from, to := newFixture(t), newFixture(t)
	from.create("k", "ES256")
	for range 10 { // enough for several chunks
		from.create(rand.Text(), "ML-DSA-87")
	}
	var file bytes.Buffer
	root := from.options.RootKey
	expect.Must(offline.Backup(from.ctx, from.db, root, &file, root))
	restoreFile := func(backup []byte) error {
		content, err := seal.Decrypt(to.ctx, bytes.NewReader(backup), root)
		if err != nil {
			return err
		}
		return expect.Err(restore(to.ctx, to.db, to.options.RootKey, content))
	}
	good := file.Bytes()
	edited, lastFrame := bytes.Clone(good), len(good)-32
	edited[len(good)-100] ^= 1
	for _, bad := range [][]byte{edited, good[:lastFrame], good[:len(good)/2], good[:20], slices.Concat(good, good[lastFrame:])} {
		expect.Refused(t, restoreFile(bad), seal.ErrBadStream)
	}
	expect.Fails(t, restoreFile([]byte("signet backup 2\n")), "newer Signet")
	expect.Fails(t, restoreFile(nil), "not a Signet backup")
	expect.OK(t, restoreFile(good))
	expect.OK(t, to.reopen().verify("k", from.sign("k")))
	expect.Equal(t, "events", expect.Must(offline.VerifyAudit(to.ctx, to.db, to.options.RootKey)).Events, 12)
	expect.Refused(t, restoreFile(good), offline.ErrNotEmpty)

	from.exec(`DELETE FROM signet_keys WHERE name = 'k'`)
	expect.Refused(t, expect.Err(offline.Backup(from.ctx, from.db, root, &file, root)), keystore.ErrDamaged)
}

func TestResealingCanStopAnywhere(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	object, root := f.sign("k"), f.options.RootKey.(seal.File)
	f.exec(`CREATE TABLE earlier AS SELECT * FROM signet_versions`)

	failure := errors.New("killed")
	expect.Refused(t, expect.Err(f.reseal(&faultyStore{Store: f.db, before: failure}, root.Next())), failure)
	expect.OK(t, f.reopen().verify("k", object))
	for range 2 { // The file is not replaced, and the command is run again.
		expect.Must(f.reseal(f.db, root.Next()))
		expect.OK(t, f.reopen().verify("k", object))
	}
	kept := expect.Must(root.Advance())
	f.create("running", "HS256")
	expect.OK(t, f.reopen().verify("k", object))

	expect.Refused(t, expect.Err(offline.VerifyAudit(f.ctx, f.db, seal.File{Path: kept})), seal.ErrWrongRootKey)
	expect.Fails(t, expect.Err(f.reseal(f.db, seal.Passphrase(filepath.Join(t.TempDir(), "absent")))), "reading the passphrase")
	// The data key is new too, so a row from before no longer opens.
	f.exec(`REPLACE INTO signet_versions SELECT * FROM earlier`)
	expect.Refused(t, expect.Err(open(f.ctx, f.options)), keystore.ErrDamaged)
}

func TestATamperedAuditChainIsFound(t *testing.T) {
	for cause, statement := range map[string]string{
		"event 2 was edited":  `UPDATE signet_events SET body = CAST(replace(CAST(body AS TEXT), 'rotate', 'update') AS BLOB) WHERE number = 2`,
		"event 3 was edited":  `UPDATE signet_events SET name = 'other' WHERE number = 3`,
		"event 9 was edited":  `UPDATE signet_events SET number = 9 WHERE number = 3`,
		"event 1 is missing":  `DELETE FROM signet_events WHERE number = 1`,
		"should end in event": `DELETE FROM signet_events WHERE number = 3`,
	} {
		f := newFixture(t)
		f.create("k", "HS256")
		f.rotate("k")
		f.rotate("k")
		expect.Must(offline.VerifyAudit(f.ctx, f.db, f.options.RootKey))
		f.exec(statement)
		expect.Refused(t, expect.Err(offline.VerifyAudit(f.ctx, f.db, f.options.RootKey)), audit.ErrBroken, cause)
	}
}

func TestARestoreCallsOffDestructions(t *testing.T) {
	from, to := newFixture(t), newFixture(t)
	from.create("k", "ES256")
	from.must(from.Destroy(from.ctx, on("k"), everything))
	var file bytes.Buffer
	root := from.options.RootKey
	expect.Must(offline.Backup(from.ctx, from.db, root, &file, root))
	s := expect.Must(restore(to.ctx, to.db, to.options.RootKey, expect.Must(seal.Decrypt(to.ctx, &file, root))))
	expect.Equal(t, "reprieved", len(s.NotDestroyed), 1)
	to = to.reopen()
	to.pass(2 * week)
	to.hasStates("k", "disabled disabled")
}
