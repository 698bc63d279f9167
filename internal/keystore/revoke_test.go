package keystore_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

var revocation = key.Rotation{Revoke: true}

func warnings(result key.Result) string { return strings.Join(result.Warnings, "\n") }

func TestRevokedMaterialNeverComesBack(t *testing.T) {
	for _, spec := range []key.Spec{
		{Algorithm: "HS256"}, {Algorithm: "A256KW"}, {Algorithm: "A128GCMKW"}, {Algorithm: "PBES2-HS512+A256KW"}, {Algorithm: "ES256"}, {Algorithm: "ECDH-ES"},
		{Algorithm: "dir", Encryption: "A256GCM"}, {Algorithm: "dir", Encryption: "A128CBC-HS256"}, {Algorithm: "dir", MAC: "HS256"},
	} {
		t.Run(fmt.Sprint(spec), func(t *testing.T) {
			f := newFixture(t)
			f.create("inbox", "ECDH-ES+A256KW")
			f.must(f.Create(f.ctx, on("k"), spec, key.Policy{Allow: []string{"export"}}))
			file := expect.Must(f.Export(f.ctx, on("k"), operation.ExportRequest{Version: 1, Recipient: expect.Must(f.PublicSet(f.get("inbox"))).JSON}))
			again := func(kid string) (key.Result, error) {
				return f.Import(f.ctx, on("k"), operation.ImportRequest{Spec: spec, Data: file, DecryptionKey: "inbox", ID: kid})
			}
			twin := f.must(again("twin")).Versions[0].Number
			expect.Contains(t, warnings(f.must(f.Rotate(f.ctx, on("k"), revocation))), "same material: version 1.")
			for _, n := range []uint32{1, twin} {
				expect.Equal(t, "state", f.get("k").Version(n).State, key.Disabled)
			}
			expect.Refused(t, expect.Err(again("third")), fault.NotAllowed, "revoked")

			f.must(f.Destroy(f.ctx, on("k"), everything))
			f.pass(week)
			f = f.reopen()
			expect.Refused(t, expect.Err(again("twin")), fault.NotAllowed, "revoked")
			expect.OK(t, f.Delete(f.ctx, on("k"), ""))
			expect.Refused(t, expect.Err(again("twin")), fault.NotAllowed, "revoked")
			f.create("k", "HS512")
			expect.Equal(t, "the namesake's version is revoked", f.reopen().get("k").DescribeVersion(1).Revoked.IsZero(), true)
		})
	}
}

func TestRevokedMaterialIsKnownInEveryKeyAndUse(t *testing.T) {
	specs := []key.Spec{
		{Algorithm: "HS256"}, {Algorithm: "A256KW"}, {Algorithm: "A256GCMKW"}, {Algorithm: "PBES2-HS512+A256KW"},
		{Algorithm: "dir", Encryption: "A256GCM"}, {Algorithm: "dir", Encryption: "A128CBC-HS256"},
	}
	f := newFixture(t)
	for i, revokedAs := range specs {
		secret, name := rawSecret(bytes.Repeat([]byte{byte('a' + i)}, 32)), fmt.Sprint("k", i)
		f.must(f.Import(f.ctx, on(name+"-earlier"), secret))
		secret.Spec = revokedAs
		f.must(f.Import(f.ctx, on(name), secret))
		expect.Contains(t, warnings(f.must(f.Revoke(f.ctx, on(name), everything))), "still in use in 1 other keys")
		f.must(f.Destroy(f.ctx, on(name), everything))
		f.pass(week)
		expect.OK(t, f.Delete(f.ctx, on(name), ""))
		f = f.reopen()
		for _, secret.Spec = range specs {
			expect.Refused(t, expect.Err(f.Import(f.ctx, on("other"), secret)), fault.NotAllowed, "revoked in another key")
		}
	}
}

func TestOnlyWhoeverHasAPrivateKeyBansItEverywhere(t *testing.T) {
	f := newFixture(t)
	f.create("owner", "ES256")
	public := operation.ImportRequest{Data: f.get("owner").Version(1).Public}
	f.must(f.Import(f.ctx, on("stranger"), public))
	f.must(f.Revoke(f.ctx, on("stranger"), everything))
	f.must(f.Import(f.ctx, on("partner"), public))
	f.must(f.Revoke(f.ctx, on("owner"), everything))
	expect.Refused(t, expect.Err(f.Import(f.ctx, on("latecomer"), public)), fault.NotAllowed, "revoked in another key")
}

func rawSecret(secret []byte) operation.ImportRequest {
	return operation.ImportRequest{Spec: key.Spec{Algorithm: "HS256"}, Data: secret, Encoding: "raw"}
}

func TestASecretIsKnownByWhatItDoes(t *testing.T) {
	f, secret := newFixture(t), bytes.Repeat([]byte("s"), 32)
	f.must(f.Import(f.ctx, on("k"), rawSecret(secret)))
	expect.Contains(t, warnings(f.must(f.Import(f.ctx, on("k"), rawSecret(secret)))), "same material as version 1")
	expect.Contains(t, warnings(f.must(f.Disable(f.ctx, on("k"), version(1)))), "still in use, as version 2")
	f.must(f.Rotate(f.ctx, on("k"), revocation))
	expect.Refused(t, expect.Err(f.Import(f.ctx, on("k"), rawSecret(append(secret, 0)))), fault.NotAllowed, "revoked") // HMAC pads with zeros.
	f.must(f.Enable(f.ctx, on("k"), everything))
	f.hasStates("k", "disabled disabled primary")
}

func TestARevocationIsRemembered(t *testing.T) {
	f := newFixture(t)
	f.create("k", "A256KW")
	f.rotate("k")
	object := f.encrypt("k")
	expect.Contains(t, warnings(f.must(f.Rotate(f.ctx, on("k"), revocation))), "Still in use for decrypting: version 1.")
	rewrap := operation.RewrapRequest{Key: "k", Object: object}
	expect.Refused(t, expect.Err(f.Rewrap(f.ctx, rewrap)), fault.KeyDisabled, "was revoked")
	rewrap.Revoked = true
	expect.OK(t, f.decrypt("k", expect.Must(f.Rewrap(f.ctx, rewrap)).Object))

	for range 2 {
		f.must(f.Destroy(f.ctx, on("k"), key.Target{Version: 2}))
		expect.Refused(t, expect.Err(f.Rewrap(f.ctx, rewrap)), fault.KeyDisabled, "destroy-scheduled")
		f.must(f.Restore(f.ctx, on("k"), everything))
		f = f.reopen()
		expect.Contains(t, warnings(f.must(f.Enable(f.ctx, on("k"), everything))), "as revoked: version 2.")
		expect.Refused(t, f.decrypt("k", object), fault.KeyDisabled, "was revoked")
		expect.Contains(t, warnings(f.must(f.Enable(f.ctx, on("k"), version(2)))), "Version 2 was revoked")
		expect.OK(t, f.decrypt("k", object))
	}

	// The grant is for what was revoked, not for whatever is disabled.
	rewrap.Object = f.encrypt("k")
	f.rotate("k")
	f.must(f.Disable(f.ctx, on("k"), version(3)))
	expect.Refused(t, expect.Err(f.Rewrap(f.ctx, rewrap)), fault.KeyDisabled)
}

func TestRevokingByNumber(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	f.rotate("k")
	f.must(f.Revoke(f.ctx, on("k"), version(1)))
	f.hasStates("k", "disabled primary next")
	f.must(f.Revoke(f.ctx, on("k"), version(2)))
	f.hasStates("k", "disabled disabled primary next")
	f.must(f.Revoke(f.ctx, on("k"), version(4)))
	f.hasStates("k", "disabled disabled primary disabled next")
	f.must(f.Revoke(f.ctx, on("k"), everything))
	f.publishes("k", 6, 7)
	expect.Refused(t, expect.Err(f.Revoke(f.ctx, on("k"), version(8))), fault.KeyNotFound)

	// A revoked version is not the primary again, even for want of another.
	f.must(f.Disable(f.ctx, on("k"), everything))
	f.must(f.Revoke(f.ctx, on("k"), version(6)))
	expect.Equal(t, "primary", f.must(f.Enable(f.ctx, on("k"), version(6))).Key.Primary, nil)
}

func TestDisablingNextKeepsTheSchedule(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	f.rotate("k")
	f.rotate("k")
	f.pass(time.Minute)
	expect.Contains(t, warnings(f.must(f.Disable(f.ctx, on("k"), version(3)))), "now waits for version 4")
	f.pass(maxAge)
	f.hasStates("k", "retired primary disabled next")
	f.pass(time.Second)
	f.hasStates("k", "retired retired disabled primary next")

	f.rotate("k")
	expect.Contains(t, warnings(f.must(f.Disable(f.ctx, on("k"), everything))), "called off")
}

func TestTheOldRootKeyForgesNoLaterEvent(t *testing.T) {
	f := newFixture(t)
	f.create("k", "HS256")
	stolen, root := f.AuditChain(), f.options.RootKey.(seal.File)
	expect.Must(f.reseal(f.db, root.Next()))
	f.rotate("k")
	expect.Equal(t, "events", len(expect.Must(f.Events(f.ctx, store.EventQuery{}))), 3)
	expect.Must(offline.VerifyAudit(f.ctx, f.db, root))

	// An event in place of the third, made with the audit key of an old copy.
	f.exec(`DELETE FROM signet_events WHERE number = 3`)
	expect.OK(t, f.db.Update(f.ctx, func(tx store.Writer) error {
		err := tx.Events(store.EventQuery{After: 1}, func(row store.Event) error { stolen.Count, stolen.Last = row.Number, row.MAC; return nil })
		return errors.Join(err, expect.Err(stolen.Append(tx, audit.Event{Principal: "scapegoat", Action: "export", Key: "k"})))
	}))
	expect.Fails(t, expect.Err(f.Events(f.ctx, store.EventQuery{})), "event 3 was edited")
	expect.Refused(t, expect.Err(offline.VerifyAudit(f.ctx, f.db, root)), audit.ErrBroken, "event 3 was edited")
}

func TestRevokingAKeyThatWasDisabledFirst(t *testing.T) {
	f := newFixture(t)
	f.create("k", "ES256")
	f.rotate("k")
	f.must(f.Disable(f.ctx, on("k"), everything))
	f.must(f.Rotate(f.ctx, on("k"), revocation))
	f.must(f.Enable(f.ctx, on("k"), everything))
	f.hasStates("k", "retired disabled disabled primary next")
}
