package keystore_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/trust"
)

// This file tests recoveries that follow other recoveries, or a leak.

// save returns the file in which f saves its keys when it finds that the store has lost some.
func (f *fixture) save(earlier []byte) []byte {
	f.t.Helper()
	expect.Refused(f.t, f.Sync(f.ctx), fault.StoreUnavailable)
	for path := range expect.Must(f.Dir.Lost()) {
		if file := expect.Must(os.ReadFile(path)); !bytes.Equal(file, earlier) {
			return file
		}
	}
	panic("nothing was saved")
}

func (f *fixture) importPEM(text string) {
	f.t.Helper()
	f.must(f.Import(f.ctx, on("k"), operation.ImportRequest{Spec: key.Spec{Algorithm: "ES256"}, Data: []byte(text)}))
}

func (f *fixture) trustAnIssuer(name string) {
	f.createWith(name, "ES256", key.Policy{Trust: trust.Config{Issuer: "https://127.0.0.1"}})
}

func TestAKeyThatWasRecoveredAndDeletedStaysOutOfUse(t *testing.T) {
	for kind, life := range map[string]struct{ begin, end func(*fixture) }{
		"a trusted issuer": {func(f *fixture) { f.trustAnIssuer("k") }, func(*fixture) {}},
		"a public key": {
			func(f *fixture) { f.importPEM(certtest.NewCA().PEM()) },
			func(f *fixture) { f.must(f.Disable(f.ctx, on("k"), everything)) },
		},
		"a secret": {
			func(f *fixture) { f.create("k", "A256KW") },
			func(f *fixture) { f.must(f.Destroy(f.ctx, on("k"), everything)); waitAWeek(f, nil) },
		},
	} {
		for order, files := range map[string][]int{"older first": {0, 1}, "newer first": {1, 0}, "after failing back": {1}} {
			t.Run(kind+", "+order, func(t *testing.T) {
				c := newCluster(t, false)
				a := c.join(t)
				c.db.replicate()
				life.begin(a)
				former := c.db.primary
				c.db.failOver()
				saved := [][]byte{a.save(nil), nil}
				c.recoverSaved(t)
				life.end(a)
				expect.OK(t, a.Delete(a.ctx, on("k"), ""))
				if c.db.failOver(); len(files) == 1 {
					c.db.primary = former
				}
				saved[1] = a.save(saved[0])
				for _, n := range files {
					c.tick()
					expect.Must(c.recover(saved[n]))
				}
				k, err := c.join(t).Get(c.ctx, "k")
				expect.Equal(t, "it is in use", err == nil && (k.IsTrust() || k.Version(1).State.Usable()), false)
			})
		}
	}
}

func TestALostDeletionReachesAKeyThatCameBackUnderAnotherName(t *testing.T) {
	c := newCluster(t, false)
	a, behind := c.join(t), c.join(t)
	c.db.replicate()
	a.trustAnIssuer("k")
	expect.OK(t, behind.Sync(a.ctx))
	expect.OK(t, a.Delete(a.ctx, on("k"), ""))
	c.db.failOver()
	c.tick()
	c.join(t).create("k", "HS256")
	expect.Must(c.recover(behind.save(nil)))
	c.join(t).get("k.recovered-1")
	expect.Must(c.recover(a.save(nil)))
	expect.Refused(t, expect.Err(c.join(t).Get(c.ctx, "k.recovered-1")), fault.KeyNotFound)
	c.join(t).sign("k")
}

func TestLostMaterialIsRevokedWithItsRootKey(t *testing.T) {
	cert := certtest.NewCA()
	for name, after := range map[string]func(*fixture){
		"the store has its public half": func(*fixture) {},
		"it was imported again":         func(f *fixture) { f.importPEM(cert.KeyPEM()) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, false)
			a := c.join(t)
			a.importPEM(cert.PEM())
			c.db.replicate()
			a.importPEM(cert.KeyPEM())
			c.db.failOver()
			file := a.save(nil)
			c.tick()
			expect.Must(reseal(c.ctx, c.options(), plainRoot{}, true))
			after(c.join(t))
			notes := strings.Join(expect.Must(c.recover(file)).Notes, "\n")
			v := c.join(t).get("k").Version(1)
			expect.Equal(t, "it is revoked, after "+notes, v.WasRevoked() && !v.State.Usable(), true)
		})
	}
}
