package keystore_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/trust"
)

// join starts a replica for a test that tells one story.
func (c *cluster) join(t *testing.T) *fixture {
	t.Helper()
	r, err := c.start()
	expect.OK(t, err)
	return &fixture{ring: r.ring, t: t, ctx: c.ctx}
}

func (c *cluster) tick() { c.now = c.now.Add(time.Second) }

// recoverSaved recovers the one saved file, and returns what that said.
func (c *cluster) recoverSaved(t *testing.T) string {
	t.Helper()
	files := slices.Collect(maps.Values(c.saved))
	expect.Equal(t, "saved files", len(files), 1)
	c.tick()
	s, err := c.recover(files[0])
	expect.OK(t, err)
	return strings.Join(s.Notes, "\n")
}

func (f *fixture) tryEncrypt(name string) error {
	return expect.Err(f.Encrypt(f.ctx, operation.EncryptRequest{Key: name}))
}

func TestAForkedReplicaSavesItsKeysAndResumes(t *testing.T) {
	for _, writesElsewhere := range []int{0, 1, 2} { // The store is behind, level, or ahead.
		c := newCluster(t.Context(), false)
		a := c.join(t)
		a.create("kept", "A256KW")
		c.db.replicate()
		a.create("cards", "A256KW")
		object := a.encrypt("cards")

		a.Store.(*connection).cut = true
		expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
		c.db.failOver()
		b := c.join(t)
		for i := range writesElsewhere {
			b.create(strings.Repeat("b", 1+i), "HS256")
		}
		a.Store.(*connection).cut = false
		expect.Refused(t, expect.Err(a.Rotate(a.ctx, on("cards"), key.Rotation{})), fault.StoreUnavailable, "history")
		expect.Refused(t, expect.Err(a.Create(a.ctx, on("new"), key.Spec{Algorithm: "HS256"}, key.Policy{})), fault.StoreUnavailable, "history")
		expect.Refused(t, a.tryEncrypt("cards"), fault.StoreUnavailable, "lost")
		expect.OK(t, errors.Join(a.tryEncrypt("kept"), a.decrypt("cards", object)))
		expect.Contains(t, c.log.String(), "connection refused", "signet recover", "encrypts with cards.")
		c.now = c.now.Add(maxStale + time.Second)
		expect.Refused(t, a.decrypt("cards", object), fault.StoreUnavailable)

		expect.Contains(t, c.recoverSaved(t), `Key "cards": It is back`)
		expect.Contains(t, c.recoverSaved(t), "recovered before")
		for _, f := range []*fixture{a, b, c.join(t)} {
			expect.OK(t, f.Sync(f.ctx))
			expect.OK(t, errors.Join(f.decrypt("cards", object), f.tryEncrypt("cards")))
			f.rotate("cards")
		}
	}
}

func TestAForkedReplicaKeepsTryingToSave(t *testing.T) {
	c := newCluster(t.Context(), false)
	a := c.join(t)
	a.create("k", "A256KW")
	save := a.SaveLost
	a.SaveLost = func(string, func(io.Writer) error) (string, error) { return "", errors.New("disk full") }
	c.db.failOver() // to a standby that has nothing at all
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	expect.Contains(t, c.log.String(), "Do not stop it", "disk full")
	expect.Refused(t, a.tryEncrypt("k"), fault.StoreUnavailable)
	a.SaveLost = save
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	c.recoverSaved(t)
	expect.OK(t, errors.Join(a.Sync(a.ctx), a.tryEncrypt("k")))
}

func TestMergingTwoHistories(t *testing.T) {
	secret := func(b byte, kid string) operation.ImportRequest {
		return operation.ImportRequest{Data: bytes.Repeat([]byte{b}, 32), Encoding: "raw", ID: kid}
	}
	nothing := func(*fixture) {}
	revoke := func(f *fixture) { f.must(f.Rotate(f.ctx, on("k"), key.Rotation{Revoke: true})) }
	disable := func(f *fixture) { f.must(f.Disable(f.ctx, on("k"), version(1))) }
	allow := func(entries ...string) func(*fixture) {
		return func(f *fixture) { expect.OK(f.t, f.setPolicy("k", key.Policy{Allow: entries})) }
	}
	for name, story := range map[string]struct {
		lost, kept  func(*fixture)
		key, states string
		says        string
	}{
		"both rotated": {func(f *fixture) { f.rotate("k") }, func(f *fixture) { f.rotate("k") }, "k", "retired retired primary retired", "Version 3 is back as version 4"},
		"a revocation": {revoke, nothing, "k", "retired disabled primary", "Version 2 is revoked again"},
		"a disable":    {disable, nothing, "k", "disabled primary", "is disabled now"},
		"enabled since": {disable, func(f *fixture) {
			disable(f)
			f.must(f.Enable(f.ctx, on("k"), version(1)))
		}, "k", "retired primary", ""},
		"a destruction": {func(f *fixture) { f.must(f.Destroy(f.ctx, on("k"), version(1))) }, nothing, "k", "disabled primary", "was destroy-scheduled"},
		"revoked there, imported here": {func(f *fixture) {
			f.must(f.Import(f.ctx, on("k"), secret(1, "")))
			revoke(f)
		}, func(f *fixture) { f.must(f.Import(f.ctx, on("k"), secret(1, ""))) }, "k", "retired retired disabled disabled primary", "is revoked too"},
		"one kid for two secrets": {
			func(f *fixture) { f.must(f.Import(f.ctx, on("k"), secret(1, "x"))) },
			func(f *fixture) { f.must(f.Import(f.ctx, on("k"), secret(2, "x"))) },
			"k", "retired retired primary retired", "Version 3 is back as version 4",
		},
		"a namesake": {func(f *fixture) { f.create("n", "A256KW") }, func(f *fixture) { f.create("n", "A256KW") }, "n", "primary retired", "back as version 2"},
		"a namesake of another kind": {
			func(f *fixture) { f.create("n", "A256KW") }, func(f *fixture) { f.create("n", "ES256") }, "n.recovered-1", "primary", `It was "n"`,
		},
		"a namesake that exports": {
			func(f *fixture) { f.create("n", "A256KW") }, func(f *fixture) { f.createWith("n", "A256KW", key.Policy{Allow: []string{"export"}}) },
			"n.recovered-1", "primary", `It was "n"`,
		},
		"a revocation, beside one kid for two secrets": {
			func(f *fixture) {
				f.must(f.Import(f.ctx, on("k"), secret(1, "x")))
				f.must(f.Revoke(f.ctx, on("k"), version(1)))
			},
			func(f *fixture) { f.must(f.Import(f.ctx, on("k"), secret(2, "x"))) }, "k", "disabled retired primary retired", "Version 1 is revoked again",
		},
		"all revoked since": {func(f *fixture) { f.rotate("k") }, func(f *fixture) { f.must(f.Revoke(f.ctx, on("k"), everything)) },
			"k", "disabled disabled primary disabled", "Version 4 is revoked, as all were"},
		"all disabled since": {func(f *fixture) { f.rotate("k") }, func(f *fixture) { f.must(f.Disable(f.ctx, on("k"), everything)) },
			"k", "disabled disabled disabled", "Version 3 is disabled, as all were"},
		"every key revoked since": {func(f *fixture) { f.create("n", "HS256") }, func(f *fixture) { expect.Must(reseal(f.ctx, f.Options, plainRoot{}, true)) },
			"n", "disabled primary", "Version 1 is revoked, as all were"},
		"a policy":                   {allow("export", "jwe-04"), nothing, "k", "retired primary", `Its allow is "[\"export\",\"jwe-04\"]" again`},
		"export, under a later list": {allow(), allow("export", "padded"), "k", "retired primary", `Its allow is "[\"padded\"]" again`},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t.Context(), false)
			a := c.join(t)
			a.createWith("k", "A256KW", key.Policy{Allow: []string{"export"}})
			a.rotate("k")
			c.db.replicate()
			c.tick()
			story.lost(a)
			c.db.failOver()
			c.tick()
			story.kept(c.join(t))
			expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
			expect.Contains(t, c.recoverSaved(t), story.says)
			c.join(t).hasStates(story.key, story.states)
		})
	}
}

func TestALostDeletionOfATrustApplies(t *testing.T) {
	c := newCluster(t.Context(), false)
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
	c := newCluster(t.Context(), false)
	a := c.join(t)
	a.create("k", "A256KW")
	var backup bytes.Buffer
	expect.Must(offline.Backup(c.ctx, a.Store, plainRoot{}, &backup, plainRoot{}))
	expect.Fails(t, expect.Err(c.recover(backup.Bytes())), "signet restore")
	c.db.failOver()
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	for _, file := range c.saved {
		expect.Equal(t, "the key shows", bytes.Contains(file, a.get("k").Version(1).Handle), false)
		expect.Refused(t, expect.Err(c.recover(file[:len(file)-1])), seal.ErrBadStream)
		content := expect.Must(seal.Decrypt(c.ctx, bytes.NewReader(file), plainRoot{}))
		expect.Fails(t, expect.Err(restore(c.ctx, a.Store, plainRoot{}, content)), "signet recover")
	}
}

func TestAWriteIsNotUsedBeforeItIsDurable(t *testing.T) {
	for _, promoted := range []bool{false, true} {
		c := newCluster(t.Context(), true)
		a, b := c.join(t), c.join(t)
		a.create("other", "A256KW")
		expect.OK(t, b.Sync(b.ctx))
		c.db.standbyDown = true
		create := func(f *fixture) error {
			return expect.Err(f.Create(f.ctx, keystore.Request{Key: "k", ID: "once"}, key.Spec{Algorithm: "A256KW"}, key.Policy{}))
		}
		expect.Refused(t, create(a), fault.StoreUnavailable, "may have been made")
		c.now = c.now.Add(2 * maxStale)
		replicas := []*fixture{a, b, c.join(t)}
		for _, f := range replicas {
			expect.Refused(t, create(f), fault.StoreUnavailable, "synchronous standby")
			expect.Refused(t, f.tryEncrypt("k"), fault.StoreUnavailable, "durable")
			expect.OK(t, f.tryEncrypt("other"))
		}
		c.db.standbyDown = false
		if promoted {
			c.db.failOver()
		}
		for _, f := range replicas {
			expect.OK(t, errors.Join(create(f), f.tryEncrypt("k")))
			f.hasStates("k", "primary")
		}
	}
}

func TestAKeyWithAnUnconfirmedChangeServesUntilMaxStale(t *testing.T) {
	c := newCluster(t.Context(), true)
	a := c.join(t)
	a.create("k", "A256KW")
	c.db.standbyDown = true
	expect.Refused(t, expect.Err(a.Rotate(a.ctx, on("k"), key.Rotation{})), fault.StoreUnavailable)
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	expect.Equal(t, "version", expect.Must(a.Encrypt(a.ctx, operation.EncryptRequest{Key: "k"})).Version, 1)
	c.now = c.now.Add(maxStale + time.Second)
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	expect.Refused(t, a.tryEncrypt("k"), fault.StoreUnavailable, "durable")

	c.db.primary.durable = 0 // so nothing is known to be durable
	expect.Fails(t, expect.Err(c.start()), "synchronous standby")
}

func TestTwoVersionsWithOneKidBothDecrypt(t *testing.T) {
	for _, rotations := range []int{0, 10} { // with and without an index of kids
		c := newCluster(t.Context(), false)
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

func TestARecoveryAfterTheDestructionBringsTheVersionBack(t *testing.T) {
	c := newCluster(t.Context(), false)
	a := c.join(t)
	a.create("k", "A256KW")
	object := a.encrypt("k")
	a.must(a.Destroy(a.ctx, on("k"), everything))
	c.db.replicate()
	c.tick()
	a.must(a.Restore(a.ctx, on("k"), everything))
	c.db.failOver()
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	b := c.join(t)
	c.now = c.now.Add(week)
	b.Maintain(b.ctx)
	b.Maintain(b.ctx)
	expect.Contains(t, c.recoverSaved(t), "had been called off")
	b.must(b.Enable(b.ctx, on("k"), version(2)))
	expect.OK(t, b.decrypt("k", object))
}

// TestTheFileOfAReplicaThatWasBehindUndoesNothing recovers two files in each order.
func TestTheFileOfAReplicaThatWasBehindUndoesNothing(t *testing.T) {
	for _, order := range [][2]int{{0, 1}, {1, 0}} {
		c := newCluster(t.Context(), false)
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
		for _, i := range order {
			clear(c.saved)
			expect.Refused(t, []*fixture{a, behind}[i].Sync(a.ctx), fault.StoreUnavailable)
			c.recoverSaved(t)
		}
		f := c.join(t)
		expect.Equal(t, "entries", len(f.get("source").Allow), 0)
		f.hasStates("partner", "disabled primary")
		expect.Fails(t, f.verify("brief", a.sign("source")))
	}
}

func TestALostRotationOfTheRootKeyIsMadeAgainFirst(t *testing.T) {
	c, dir := newCluster(t.Context(), false), t.TempDir()
	leaked, current := seal.File{Path: dir + "/leaked", Create: true}, seal.File{Path: dir + "/current", Create: true}
	with := func(root seal.RootKey) keystore.Options {
		options := c.options()
		options.RootKey = root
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
		content := expect.Must(seal.Decrypt(c.ctx, bytes.NewReader(slices.Collect(maps.Values(c.saved))[0]), current))
		return expect.Err(recoverFile(c.ctx, with(root), earlier, content))
	}
	expect.Refused(t, recoverWith(current, nil), seal.ErrWrongRootKey)
	expect.Refused(t, recoverWith(leaked, nil), offline.ErrLostReseal)
	expect.OK(t, errors.Join(recoverWith(current, leaked), a.Sync(a.ctx), a.decrypt("k", object)))
	a.hasStates("k", "disabled retired primary")
	a.hasStates("meanwhile", "disabled primary")
	expect.Refused(t, expect.Err(open(c.ctx, with(leaked))), seal.ErrWrongRootKey)
}
