package keystore_test

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// join starts a replica for a test that tells one story.
func (c *cluster) join(t *testing.T) *fixture {
	t.Helper()
	r, err := c.start("")
	expect.OK(t, err)
	return &fixture{ring: r, t: t, ctx: c.ctx}
}

func (c *cluster) tick() { c.now = c.now.Add(time.Second) }

// recoverSaved recovers the one saved file, and returns what that said.
func (c *cluster) recoverSaved(t *testing.T) string {
	t.Helper()
	files := c.saved()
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
		c := newCluster(t, false)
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
	c := newCluster(t, false)
	a := c.join(t)
	a.create("k", "A256KW")
	expect.OK(t, os.RemoveAll(string(a.Dir)))
	c.db.failOver() // to a standby that has nothing at all
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	expect.Contains(t, c.log.String(), "Do not stop it", "no such file")
	expect.Refused(t, a.tryEncrypt("k"), fault.StoreUnavailable)
	expect.OK(t, a.Dir.Create())
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	c.recoverSaved(t)
	expect.OK(t, errors.Join(a.Sync(a.ctx), a.tryEncrypt("k")))
}

func TestAWriteIsNotUsedBeforeItIsDurable(t *testing.T) {
	for _, promoted := range []bool{false, true} {
		c := newCluster(t, true)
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
	c := newCluster(t, true)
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
	expect.Fails(t, expect.Err(c.start("")), "synchronous standby")
}
