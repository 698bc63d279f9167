package keystore_test

import (
	"os"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func (c *cluster) restart(f *fixture) *fixture {
	f.t.Helper()
	r, err := c.start(f.Dir)
	expect.OK(f.t, err)
	return &fixture{ring: r, t: f.t, ctx: c.ctx}
}

// loseARevocation returns two replicas that saw it, and have not noticed the failover.
func loseARevocation(t *testing.T) (c *cluster, a, b *fixture) {
	c = newCluster(t, false)
	a, b = c.join(t), c.join(t)
	a.create("k", "A256KW")
	c.db.replicate()
	a.must(a.Revoke(a.ctx, on("k"), everything))
	expect.OK(t, b.Sync(b.ctx))
	c.db.failOver()
	return c, a, b
}

func TestARestartForgetsNoLostWrite(t *testing.T) {
	c, a, killed := loseARevocation(t)
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	for range 2 {
		a, killed = c.restart(a), c.restart(killed)
		for _, f := range []*fixture{a, killed} {
			expect.Equal(t, "forked", f.Forked(), true)
			expect.Refused(t, f.tryEncrypt("k"), fault.StoreUnavailable, "restarted")
			expect.Refused(t, expect.Err(f.Rotate(f.ctx, on("k"), key.Rotation{})), fault.StoreUnavailable, "history")
		}
	}
	expect.Contains(t, c.log.String(), "signet recover "+string(a.Dir), "delete "+killed.Dir.Seen())
	c.recoverSaved(t)
	for _, f := range []*fixture{a, killed, c.restart(a)} {
		expect.OK(t, f.Sync(f.ctx))
		f.hasStates("k", "disabled primary")
	}
}

func TestLostWritesCanBeGivenUp(t *testing.T) {
	c, a, _ := loseARevocation(t)
	a = c.restart(a)
	expect.OK(t, os.Remove(a.Dir.Seen()))
	expect.OK(t, a.Sync(a.ctx))
	a.hasStates("k", "primary")
}

func TestAnUnreadableRecordOfTheLastWriteIsRefused(t *testing.T) {
	c := newCluster(t, false)
	dir := c.join(t).Dir
	expect.OK(t, os.WriteFile(dir.Seen(), []byte("something else"), 0o600))
	expect.Fails(t, expect.Err(c.start(dir)), dir.Seen())
	expect.OK(t, os.WriteFile(dir.Seen(), make([]byte, 256), 0o600))
	expect.Must(c.start(dir))
}

func TestFailingBackDeletesTheSavedKeys(t *testing.T) {
	for _, restarted := range []bool{false, true} {
		c := newCluster(t, false)
		a := c.join(t)
		c.db.replicate()
		a.create("k", "A256KW")
		former := c.db.primary
		c.db.failOver()
		expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
		file := c.saved()[0]
		if restarted {
			a = c.restart(a)
		}
		c.db.primary = former
		expect.OK(t, a.Sync(a.ctx))
		expect.Equal(t, "files", len(c.saved()), 0)
		expect.Contains(t, expect.Must(c.recover(file)).Notes[0], "Nothing was lost")
	}
}

func TestAServerThatSawALeakStaysStoppedIfTheStoreLosesIt(t *testing.T) {
	c, dir := newCluster(t, false), t.TempDir()
	options := c.options()
	options.RootKey = seal.File{Path: dir + "/leaked", Create: true}
	server := options
	server.Dir = c.newDir()
	start := func() *fixture { return &fixture{ring: expect.Must(open(c.ctx, server)), t: t, ctx: c.ctx} }
	a := start()
	a.create("k", "HS256")
	forged := a.sign("k")
	c.db.replicate()
	expect.Must(reseal(c.ctx, options, seal.File{Path: dir + "/new", Create: true}, true))
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable, "root key")
	c.db.failOver()
	for _, f := range []*fixture{a, start()} {
		expect.Refused(t, f.Sync(f.ctx), fault.StoreUnavailable)
		expect.Refused(t, f.verify("k", forged), fault.StoreUnavailable)
	}
	expect.Contains(t, c.log.String(), "--revoke-keys")
}

func TestAForkedServerStopsAtALeak(t *testing.T) {
	c := newCluster(t, false)
	a := c.join(t)
	a.create("k", "HS256")
	forged := a.sign("k")
	c.db.replicate()
	for range 5 {
		a.rotate("k")
	}
	c.db.failOver()
	expect.Must(reseal(c.ctx, c.options(), plainRoot{}, true))
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)
	expect.Refused(t, a.verify("k", forged), fault.StoreUnavailable, "revoked")
	c.recoverSaved(t)
	expect.OK(t, a.Sync(a.ctx))
	expect.Refused(t, a.verify("k", forged), fault.KeyDisabled, "revoked")
}
