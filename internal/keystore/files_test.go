package keystore_test

import (
	"bytes"
	"cmp"
	"os"
	"slices"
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
	expect.Contains(t, c.recoverNotes(a.save(nil), false), "deleted again", "https://127.0.0.1")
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

// A twoFiles is a lost history that two replicas have saved, one of which was behind.
type twoFiles struct {
	shared, early, late []step // late is in the second file only
	kept, between       []step // the store's, before the first recovery and after it
	key, states         string
	neverSays           string
	noTrail, laterFirst bool // as files of format 2; in the other order
}

func TestTheLaterOfTwoFiles(t *testing.T) {
	const renamed = "k.recovered-1"
	pair := certtest.NewCA()
	create := func(algorithm string) []step {
		return steps(do("k", key.Create(key.Spec{Algorithm: algorithm}, key.Policy{})))
	}
	remove := func(name string) []step {
		return steps(do(name, key.Destroy(everything)), waitAWeek, do(name, key.Delete("")))
	}
	importPEM := func(name, text string) step {
		return func(f *fixture, _ *[]byte) {
			f.must(f.Import(f.ctx, on(name), operation.ImportRequest{Spec: key.Spec{Algorithm: "ES256"}, Data: []byte(text)}))
		}
	}
	public, private, another := importPEM("k", pair.PEM()), importPEM("k", pair.KeyPEM()), importPEM("k", certtest.NewCA().KeyPEM())
	twin := func(f *fixture, _ *[]byte) {
		f.must(f.Import(f.ctx, on("k"), operation.ImportRequest{Data: []byte(pair.PEM()), ID: "twin"}))
	}
	inBoth, revokeOther := steps(public, importPEM("j", pair.KeyPEM())), steps(do("j", key.Revoke(everything)))
	rotate, destroy := do("k", key.Rotate(key.Rotation{Immediate: true})), do("k", key.Destroy(key.Target{Version: 1, Force: true}))
	clash := func(between []step, states string) twoFiles {
		return twoFiles{early: create("HS256"), late: steps(rotate), kept: create("ES256"), between: between, key: renamed, states: states}
	}
	revokedWhole := clash(steps(do(renamed, key.Revoke(everything))), "revoked primary revoked")
	revokedWhole.neverSays = "enable"
	busy := slices.Repeat(steps(do("other", key.Rotate(key.Rotation{}))), 7)
	doomed := append(create("HS256"), rotate, destroy)
	for name, s := range map[string]twoFiles{
		"a private half, revoked here":     {shared: inBoth, late: steps(private), kept: revokeOther, states: "revoked primary next"},
		"a private half, revoked there":    {shared: inBoth, late: revokeOther, kept: steps(private), states: "revoked primary next"},
		"a private half, destroyed":        {shared: steps(public, another), late: steps(private, destroy, waitAWeek), states: "disabled primary"},
		"a public half, destroyed":         {shared: steps(public, another), late: steps(destroy, waitAWeek), kept: steps(private), states: "disabled primary"},
		"deleted after joining a namesake": {early: create("HS256"), late: remove("k"), kept: create("HS256"), states: "primary disabled"},

		"destroyed here, and its public half imported": {
			shared: steps(private), late: steps(rotate), kept: steps(destroy, waitAWeek, public), states: "destroyed primary retired retired", neverSays: "half again",
		},
		"a private half that the store had deleted": {
			late: steps(private), kept: slices.Concat(steps(private), remove("k"), steps(public)), states: "primary", neverSays: "half again",
		},
		"a private half of a key that was disabled": {
			shared: steps(public), late: steps(private), kept: steps(do("k", key.Disable(everything)), do("k", key.Enable(version(1)))), states: "disabled",
		},
		"a disable, of material that another key revoked long ago": {
			shared: slices.Concat(steps(private), inBoth[1:], revokeOther, steps(another)), late: steps(do("k", key.Disable(version(1)))), states: "disabled primary",
		},
		"imported again after its destruction": {shared: steps(private, destroy), late: steps(waitAWeek, private), states: "destroy-scheduled retired"},
		"imported again, and destroyed here too": {
			shared: steps(private, destroy), late: steps(waitAWeek, private), kept: steps(waitAWeek), states: "destroyed retired",
		},
		"imported again into a new key, while the old one was doomed": {
			shared: steps(private, destroy), late: steps(waitAWeek, do("k", key.Delete("")), private), states: "destroy-scheduled retired",
		},
		"imported in both, and doomed here":  {late: steps(private), kept: steps(private, destroy), states: "destroy-scheduled"},
		"only the public half was destroyed": {shared: steps(public), late: steps(private), kept: steps(destroy, waitAWeek), states: "destroyed disabled"},
		"only the public half is doomed":     {shared: steps(public), late: steps(private), kept: steps(destroy), states: "disabled"},
		"the public half was deleted at once": {
			shared: steps(public), late: steps(private), kept: steps(do("k", key.Disable(everything)), do("k", key.Delete(""))), states: "disabled",
		},
		"the public half was destroyed twice": {
			shared: steps(public, destroy, waitAWeek, public), late: steps(private), kept: steps(do("k", key.Destroy(everything)), waitAWeek), states: "destroyed destroyed disabled",
		},
		"called off there, and the public half is back": {
			shared: steps(private, destroy), late: steps(do("k", key.Restore(version(1))), do("k", key.Enable(version(1)))), kept: steps(waitAWeek, public), states: "destroyed disabled",
		},
		"a public twin was destroyed": {
			shared: steps(public, twin), late: steps(private), kept: steps(do("k", key.Destroy(key.Target{Version: 2, Force: true})), waitAWeek), states: "disabled destroyed",
		},
		"both halves were destroyed, one by one": {
			shared: steps(public), late: steps(private), kept: steps(destroy, waitAWeek, private, do("k", key.Destroy(everything)), waitAWeek), states: "destroyed destroyed",
		},
		"destroyed long ago, and imported half by half": {
			shared: steps(private, destroy, waitAWeek, public), late: steps(private), kept: steps(do("k", key.Disable(everything)), do("k", key.Delete(""))), states: "destroyed disabled",
		},
		"destroyed in both, and imported to a new key there": {
			shared: steps(private), late: append(remove("k"), private), kept: steps(destroy, waitAWeek), states: "destroyed disabled",
		},
		"the public half destroyed there, and the private one here": {
			shared: steps(public), late: steps(destroy, waitAWeek, private), kept: steps(private, destroy, waitAWeek), states: "destroyed",
		},
		"the public half doomed in both, and the private one here": {
			shared: steps(public, destroy), late: steps(waitAWeek, private),
			kept: steps(do("k", key.Restore(version(1))), do("k", key.Enable(version(1))), private, destroy, waitAWeek), states: "destroyed",
		},
		"destroyed in both, and imported to a new key in the later file": {
			shared: steps(private), early: append(remove("k"), another), late: steps(private), kept: steps(destroy, waitAWeek), states: "destroyed retired disabled",
		},
		"deleted long ago, imported again in both, and destroyed here": {
			shared: append(steps(private), remove("k")...), late: steps(private), kept: steps(private, destroy, waitAWeek), states: "destroyed",
		},
		"imported and destroyed in both, and imported again there": {
			late: slices.Concat(steps(private), remove("k"), steps(private)), kept: steps(private, destroy, waitAWeek), states: "destroyed disabled",
		},
		"only the public half was deleted":           {shared: steps(public), late: steps(private), kept: remove("k"), states: "disabled"},
		"the public half was destroyed, and is back": {shared: steps(public), late: steps(private), kept: steps(destroy, waitAWeek, public), states: "destroyed disabled"},
		"deleted, in files with no trail":            {early: create("HS256"), late: remove("k"), kept: busy, noTrail: true, states: "disabled"},
		"deleted, in the first of two such files":    {early: create("HS256"), late: remove("k"), noTrail: true, laterFirst: true, states: "disabled"},

		"renamed, and imported again": {
			early: steps(another, private, do("k", key.Destroy(key.Target{Version: 2, Force: true})), waitAWeek), late: steps(private), kept: create("HS256"),
			key: renamed, states: "retired destroyed disabled",
		},
		"renamed, and all revoked":          revokedWhole,
		"renamed, and all disabled":         clash(steps(do(renamed, key.Disable(everything))), "disabled disabled"),
		"renamed, and deleted":              clash(remove(renamed), "destroyed disabled"),
		"renamed, and its namesake revoked": clash(steps(do("k", key.Revoke(everything))), "primary retired"),
		"renamed, and its namesake is no more": {
			early: create("HS256"), late: steps(rotate, destroy, waitAWeek), kept: create("ES256"), between: remove("k"), key: renamed, states: "disabled primary",
		},

		"called off, and destroyed after all": {
			shared: doomed, early: steps(do("k", key.Restore(version(1)))), late: steps(do("k", key.Enable(version(1)))),
			between: steps(destroy, waitAWeek), states: "destroyed primary",
		},
		"brought back, and destroyed after all": {
			shared: doomed, early: steps(do("k", key.Restore(version(1)))), late: steps(do("k", key.Enable(version(1)))),
			kept: steps(waitAWeek), between: steps(do("k", key.Destroy(version(3))), waitAWeek), states: "destroyed primary destroyed",
		},
	} {
		t.Run(name, s.tell)
	}
}

func (s twoFiles) tell(t *testing.T) {
	f, notes := s.recover(t)
	expect.Equal(t, "the states, after "+notes, f.statesOf(cmp.Or(s.key, "k")), s.states)
	if s.neverSays != "" && strings.Contains(notes, s.neverSays) {
		t.Errorf("it said %q", notes)
	}
}

// recover returns a replica of the outcome, and what the second recovery said.
func (s twoFiles) recover(t *testing.T) (*fixture, string) {
	c := newCluster(t, false)
	take := func(f *fixture, steps []step) {
		for _, step := range steps {
			c.tick()
			step(f, nil)
		}
	}
	if s.noTrail {
		c.startLegacy()
	}
	a := c.join(t)
	a.create("other", "HS256")
	take(a, s.shared)
	c.db.replicate()
	take(a, s.early)
	behind := c.join(t)
	take(a, s.late)
	c.db.failOver()
	earlier, later := behind.savedIfAny(), a.save(nil)
	take(c.join(t), s.kept)
	if s.laterFirst {
		earlier, later = later, earlier
	}
	if earlier != nil {
		c.recoverNotes(earlier, s.noTrail)
	}
	take(c.join(t), s.between)
	notes := c.recoverNotes(later, s.noTrail)
	return c.join(t), notes
}

func TestAnOldRecoveryDoesNotRelateTwoLaterHistories(t *testing.T) {
	c := newCluster(t, false)
	lose := func(name string) []byte {
		a := c.join(t)
		c.db.replicate()
		c.tick()
		a.create(name, "HS256")
		c.db.failOver()
		return a.save(nil)
	}
	expect.Must(c.recover(lose("other")))
	for _, file := range [][]byte{lose("k"), lose("k")} {
		expect.Must(c.recover(file))
	}
	expect.Equal(t, "the states", c.join(t).statesOf("k"), "primary retired")
}

func TestATrustedIssuerIsNotDeletedOnAGuess(t *testing.T) {
	trusts := func(f *fixture, _ *[]byte) { f.trustAnIssuer("k") }
	trustsAnother := do("k", key.Create(key.Spec{Algorithm: "ES256"}, key.Policy{Trust: trust.Config{Issuer: "https://127.0.0.2"}}))
	remove, busy := do("k", key.Delete("")), slices.Repeat(steps(do("other", key.Rotate(key.Rotation{}))), 4)
	for name, s := range map[string]twoFiles{
		"both made it":                     {late: slices.Concat(busy, steps(trusts)), kept: steps(trustsAnother)},
		"both made it, and one deleted it": {late: slices.Concat(busy, steps(trusts, remove)), kept: steps(trustsAnother)},
		"it was made anew":                 {shared: steps(trusts), late: steps(remove, trustsAnother)},
		"the earlier file is last":         {early: steps(trusts, remove), late: steps(trustsAnother), laterFirst: true},
	} {
		t.Run(name, func(t *testing.T) {
			s.noTrail = true
			f, notes := s.recover(t)
			expect.Equal(t, "it is there", f.get("k").IsTrust(), true)
			expect.Contains(t, notes, "`signet key delete k`")
		})
	}
}

func TestALostKeyPairOutlastsThePublicHalfThatTheStoreDestroyed(t *testing.T) {
	var public []byte
	note := func(f *fixture, _ *[]byte) { public = f.get("k").Version(2).Public }
	bring := func(f *fixture, _ *[]byte) { f.must(f.Import(f.ctx, on("k"), operation.ImportRequest{Data: public})) }
	twoFiles{
		shared: steps(do("k", key.Create(key.Spec{Algorithm: "ECDH-ES"}, key.Policy{}))), late: steps(do("k", key.Rotate(key.Rotation{})), note),
		kept: steps(bring, do("k", key.Destroy(key.Target{Version: 2, Force: true})), waitAWeek), states: "primary destroyed disabled",
	}.tell(t)
}
