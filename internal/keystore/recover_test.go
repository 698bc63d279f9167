package keystore_test

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/trust"
)

func TestALostDeletionOfATrustApplies(t *testing.T) {
	c := newCluster(t, false)
	a := c.join(t)
	a.createWith("partner", "ES256", key.Policy{Trust: trust.Config{Issuer: "https://127.0.0.1"}})
	c.db.replicate()
	expect.OK(t, a.Delete(a.ctx, on("partner"), ""))
	c.db.failOver()
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	expect.Contains(t, c.recoverSaved(t), "deleted again")
	expect.Refused(t, expect.Err(c.join(t).Get(a.ctx, "partner")), fault.KeyNotFound)
}

func TestSavedKeysAreNoBackup(t *testing.T) {
	c := newCluster(t, false)
	a := c.join(t)
	a.create("k", "A256KW")
	var backup bytes.Buffer
	expect.Must(offline.Backup(c.ctx, a.Store, plainRoot{}, &backup, plainRoot{}))
	expect.Fails(t, expect.Err(c.recover(backup.Bytes())), "signet restore")
	c.db.failOver()
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	for _, file := range c.saved() {
		expect.Equal(t, "the key shows", bytes.Contains(file, a.get("k").Version(1).Handle), false)
		expect.Refused(t, expect.Err(c.recover(file[:len(file)-1])), seal.ErrBadStream)
		content := expect.Must(seal.Decrypt(c.ctx, bytes.NewReader(file), plainRoot{}))
		expect.Fails(t, expect.Err(restore(c.ctx, a.Store, plainRoot{}, content)), "signet recover")
	}
}

func TestTwoVersionsWithOneKidBothDecrypt(t *testing.T) {
	for _, rotations := range []int{0, 10} { // with and without an index of kids
		c := newCluster(t, false)
		a := c.join(t)
		a.create("k", "A256KW")
		for range rotations {
			a.rotate("k")
		}
		c.db.replicate()
		var objects [][]byte
		for i, f := range []*fixture{a, nil} {
			if f == nil {
				c.db.failOver()
				f = c.join(t)
			}
			c.tick()
			f.must(f.Import(f.ctx, on("k"), operation.ImportRequest{Data: bytes.Repeat([]byte{byte(i)}, 32), Encoding: "raw", ID: "x"}))
			objects = append(objects, f.encrypt("k"))
		}
		b := c.join(t)
		expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
		c.recoverSaved(t)
		for _, f := range []*fixture{a, b} {
			expect.OK(t, f.Sync(f.ctx))
			for i, object := range objects {
				expect.Equal(t, "version", int(expect.Must(f.Decrypt(f.ctx, operation.DecryptRequest{Key: "k", Object: object})).Use.Version), rotations+3-i)
			}
		}
	}
}

// TestTheFileOfAReplicaThatWasBehindUndoesNothing recovers two files in each order.
func TestTheFileOfAReplicaThatWasBehindUndoesNothing(t *testing.T) {
	for _, order := range [][2]int{{0, 1}, {1, 0}} {
		c := newCluster(t, false)
		a, behind := c.join(t), c.join(t)
		a.create("source", "ES256")
		importPublic := func(name string, n uint32) {
			c.tick()
			a.must(a.Import(a.ctx, on(name), operation.ImportRequest{Data: a.get("source").Version(n).Public}))
		}
		importPublic("partner", 1)
		c.db.replicate()
		importPublic("brief", 1)
		expect.OK(t, a.setPolicy("source", key.Policy{Allow: []string{"digest"}}))
		expect.OK(t, behind.Sync(behind.ctx))
		c.tick()
		expect.OK(t, a.setPolicy("source", key.Policy{}))
		for _, name := range []string{"partner", "brief"} {
			a.must(a.Disable(a.ctx, on(name), everything))
			expect.OK(t, a.Delete(a.ctx, on(name), ""))
		}
		importPublic("partner", 2)
		c.db.failOver()
		var files [][]byte
		for _, f := range []*fixture{a, behind} {
			expect.Refused(t, f.Sync(f.ctx), fault.StoreUnavailable)
			for path := range expect.Must(f.Dir.Lost()) {
				files = append(files, expect.Must(os.ReadFile(path)))
			}
		}
		for _, i := range order {
			expect.Must(c.recover(files[i]))
		}
		expect.OK(t, errors.Join(a.Sync(a.ctx), behind.Sync(a.ctx)))
		f := c.join(t)
		expect.Equal(t, "entries", len(f.get("source").Allow), 0)
		f.hasStates("partner", "disabled primary")
		expect.Fails(t, f.verify("brief", a.sign("source")))
	}
}

func TestALostRotationOfTheRootKeyIsMadeAgainFirst(t *testing.T) {
	c, dir := newCluster(t, false), t.TempDir()
	leaked, current := seal.File{Path: dir + "/leaked", Create: true}, seal.File{Path: dir + "/current", Create: true}
	with := func(root seal.RootKey) keystore.Options {
		options := c.options()
		options.RootKey, options.Dir = root, c.newDir()
		return options
	}
	under := func(root seal.RootKey) *fixture {
		return &fixture{ring: expect.Must(open(c.ctx, with(root))), t: t, ctx: c.ctx}
	}
	under(leaked).create("k", "A256KW")
	c.db.replicate()
	c.tick()
	expect.Must(reseal(c.ctx, with(leaked), current, true))
	a := under(current)
	object := a.encrypt("k")
	c.db.failOver()
	c.tick()
	under(leaked).create("meanwhile", "A256KW")
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	recoverWith := func(root, earlier seal.RootKey) error {
		content := expect.Must(seal.Decrypt(c.ctx, bytes.NewReader(c.saved()[0]), current))
		return expect.Err(recoverFile(c.ctx, with(root), earlier, content))
	}
	expect.Refused(t, recoverWith(current, nil), seal.ErrWrongRootKey)
	expect.Refused(t, recoverWith(leaked, nil), offline.ErrLostReseal)
	expect.OK(t, errors.Join(recoverWith(current, leaked), a.Sync(a.ctx), a.decrypt("k", object)))
	a.hasStates("k", "disabled primary")
	a.hasStates("meanwhile", "disabled primary")
	expect.Refused(t, expect.Err(open(c.ctx, with(leaked))), seal.ErrWrongRootKey)
}

func TestARecoveryOfAnUpgradedHistoryNamesTheCommand(t *testing.T) {
	c := newCluster(t, false)
	c.startLegacy()
	a := c.join(t)
	c.db.replicate()
	expect.Must(offline.Upgrade(c.ctx, offlineOf(c.options())))
	a.create("k", "HS256")
	c.db.failOver()
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	for _, file := range c.saved() {
		expect.Fails(t, expect.Err(c.recover(file)), "signet store upgrade")
	}
	expect.Must(offline.Upgrade(c.ctx, offlineOf(c.options())))
	c.recoverSaved(t)
	expect.OK(t, a.Sync(a.ctx))
	a.hasStates("k", "primary")
}

func TestALostRotationIsRepeatedUnderTheFileThatWasNotRenamed(t *testing.T) {
	c, root := newCluster(t, false), seal.File{Path: t.TempDir() + "/root.key", Create: true}
	options := c.options()
	options.RootKey = root
	server := options
	server.Dir = c.newDir()
	a := &fixture{ring: expect.Must(open(c.ctx, server)), t: t, ctx: c.ctx}
	c.db.replicate()
	expect.Must(reseal(c.ctx, options, root.Next(), false))
	a.create("k", "HS256")
	c.db.failOver()
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	for _, file := range c.saved() {
		expect.Must(recoverFile(c.ctx, options, nil, expect.Must(seal.Decrypt(c.ctx, bytes.NewReader(file), root))))
	}
	expect.Equal(t, "the old key opens it", root.Opens(c.db.primary.head.Envelope), false)
	expect.OK(t, a.Sync(a.ctx))
}

func TestTheFileOfAReplicaThatStartedInDoubtLacksNoKey(t *testing.T) {
	c := newCluster(t, true)
	a := c.join(t)
	older := c.db.primary
	a.create("cards", "A256KW")
	object := a.encrypt("cards")
	c.db.standbyDown = true
	expect.Refused(t, expect.Err(a.Rotate(a.ctx, on("cards"), key.Rotation{})), fault.StoreUnavailable)
	b := c.join(t)
	c.db.primary, c.db.standbyDown = older, false
	expect.Refused(t, b.Sync(b.ctx), fault.StoreUnavailable)
	c.recoverSaved(t)
	expect.OK(t, errors.Join(a.Sync(a.ctx), a.decrypt("cards", object)))
}

func TestALostRecoveryIsRecoveredWithWhatFollowedIt(t *testing.T) {
	for _, format := range []int{2, 3} {
		c := newCluster(t, false)
		if format == 2 {
			c.startLegacy()
		}
		a := c.join(t)
		c.db.replicate()
		a.create("k", "A256KW")
		c.db.failOver()
		expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
		first := c.saved()[0]
		c.recoverSaved(t)
		a.must(a.Destroy(a.ctx, on("k"), everything))
		c.now = c.now.Add(week)
		a.Maintain(a.ctx)
		a.Maintain(a.ctx)
		expect.OK(t, a.Delete(a.ctx, on("k"), ""))
		c.db.failOver()
		expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
		second := slices.DeleteFunc(c.saved(), func(file []byte) bool { return bytes.Equal(file, first) })[0]
		expect.Must(c.recover(second))
		a = c.restart(a)
		expect.Equal(t, "the restarted server waits", a.Forked(), false)
		expect.Must(c.recover(first))
		expect.Refused(t, c.join(t).tryEncrypt("k"), fault.KeyNotFound)
	}
}

func TestALostLeakLeavesNoRotationBehind(t *testing.T) {
	c := newCluster(t, false)
	a := c.join(t)
	a.create("k", "HS256")
	c.db.replicate()
	expect.Must(reseal(c.ctx, c.options(), plainRoot{}, true))
	expect.OK(t, a.Sync(a.ctx))
	c.db.failOver()
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	c.recoverSaved(t)
	expect.Equal(t, "a rotation is due", c.join(t).get("k").NextRotation().IsZero(), true)
}
