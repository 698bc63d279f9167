package keystore_test

import (
	"bytes"
	"cmp"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// This file judges recoveries by what becomes of material, whichever version or key holds it.
// TestSequences has more kinds of step. This has few names and little material, so that they meet.

// A holding is a piece of material under a name, or under one that a recovery made of it.
type holding struct{ name, material string }

// A fate is what is true of some version that has a holding.
type fate struct {
	usable, private bool
	works           bool // usable, and with its private half
	kept            bool // private, and not to be destroyed
	trustedAgain    bool // enabled after a revocation
}

func fateOf(v *key.Version) fate {
	usable, private := v.State.Usable(), v.HasPrivate()
	return fate{usable, private, usable && private, private && v.DestroyAt.IsZero(), usable && v.WasRevoked()}
}

func (a fate) or(b fate) fate {
	return fate{a.usable || b.usable, a.private || b.private, a.works || b.works, a.kept || b.kept, a.trustedAgain || b.trustedAgain}
}

// A ledger follows one history.
type ledger struct {
	*fixture
	c       *cluster
	parted  int64
	files   map[string]operation.ImportRequest
	secrets map[string]string // by label, which outlasts the material

	now, ever        map[holding]fate // ever counts from the parting
	imported, doomed map[holding]bool // since the parting
	everDoomed       map[holding]bool
	revoked          map[holding]bool // with its private half, at any time
}

// part returns a ledger of what another replica does from here on.
func (l *ledger) part(f *fixture) *ledger {
	return &ledger{f, l.c, l.c.db.primary.head.Seq, l.files, l.secrets, l.now, maps.Clone(l.now), map[holding]bool{}, map[holding]bool{}, maps.Clone(l.everDoomed), maps.Clone(l.revoked)}
}

func (l *ledger) look() {
	expect.OK(l.t, l.Sync(l.ctx))
	before := l.now
	l.now = map[holding]fate{}
	keys, _ := l.List("", 100, func(string) bool { return true })
	for _, k := range keys {
		for _, v := range k.Versions() {
			h := l.holdingOf(k, v)
			l.now[h] = l.now[h].or(fateOf(v))
			l.ever[h] = l.ever[h].or(l.now[h])
			l.everDoomed[h] = l.everDoomed[h] || v.State.Doomed() && v.HadPrivate()
			l.revoked[h] = l.revoked[h] || v.WasRevoked() && v.HadPrivate()
		}
	}
	for _, k := range keys {
		for _, v := range k.Versions() {
			if h := l.holdingOf(k, v); v.Seq > l.parted && v.HadPrivate() && !v.DestroyAt.IsZero() && before[h].kept {
				l.doomed[h] = true
			}
		}
	}
}

func (l *ledger) holdingOf(k *key.Key, v *key.Version) holding {
	name, _, _ := strings.Cut(k.Name, ".")
	if v.Public != nil {
		return holding{name, v.Identity()}
	}
	if v.HasPrivate() {
		l.secrets[v.Label] = string(v.Handle)
	}
	return holding{name, l.secrets[v.Label]}
}

// work makes up to four changes, and tries others in place of those that are refused.
func (l *ledger) work(t *rapid.T, phase string, names []string, mayEnable bool) {
	for left, tries := rapid.SampledFrom([]int{2, 1, 3, 0, 4}).Draw(t, phase), 12; left > 0 && tries > 0; tries-- {
		l.c.tick()
		seq := l.c.db.primary.head.Seq
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "change"), uint64(seq))) // Rapid would favor the first choices.
		pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
		name, n, what := pick(names...), uint32(random.IntN(4)), ""
		apply := func(c key.Change) { _, _ = l.Apply(l.ctx, on(name), c) }
		target := func() key.Target { return key.Target{Version: n, All: n == 0, Force: true} }
		wait := func() {
			l.c.now = l.c.now.Add(week + day)
			l.look()
			l.Maintain(l.ctx)
			l.Maintain(l.ctx)
			l.look()
		}
		action := pick("import", "import", "import", "create", "rotate", "revoke", "disable", "enable", "schedule", "restore", "destroy", "delete", "delete at once")
		if _, err := l.Get(l.ctx, name); err != nil && strings.Contains(name, ".") {
			continue // Only a recovery makes such a key.
		}
		switch action {
		case "import":
			what = pick("private", "private", "public", "public with a kid", "secret", "secret with a kid")
			l.importFile(name, what)
		case "create":
			what = pick("HS256", "ES256")
			apply(key.Create(key.Spec{Algorithm: what}, key.Policy{}))
		case "rotate":
			apply(key.Rotate(key.Rotation{Immediate: true}))
		case "revoke":
			apply(key.Revoke(target()))
		case "disable":
			apply(key.Disable(target()))
		case "enable":
			if mayEnable {
				apply(key.Enable(target()))
			}
		case "schedule":
			apply(key.Destroy(target()))
		case "restore":
			apply(key.Restore(target()))
		case "destroy":
			apply(key.Destroy(target()))
			wait()
		case "delete at once": // This works for public keys.
			apply(key.Disable(everything))
			l.look()
			apply(key.Delete(""))
		case "delete":
			apply(key.Destroy(everything))
			wait()
			apply(key.Delete(""))
			l.look()
			for h, was := range l.ever { // That is meant for all the material that the key had.
				l.doomed[h] = l.doomed[h] || was.private && strings.HasPrefix(name, h.name) && !l.now[h].private
			}
		}
		if l.look(); l.c.db.primary.head.Seq != seq {
			t.Log(action, name, cmp.Or(what, strconv.Itoa(int(n))))
			left--
		}
	}
}

func (l *ledger) importFile(name, file string) {
	if _, err := l.Import(l.ctx, on(name), l.files[file]); err != nil {
		return
	}
	k := l.get(name)
	for _, v := range k.Versions() {
		if v.Origin == key.Imported {
			l.imported[l.holdingOf(k, v)] = true
		}
	}
}

// recover checks that a recovery brings nothing back into use.
func (l *ledger) recover(t *rapid.T, file []byte) {
	if file == nil {
		return
	}
	l.c.tick()
	before, ever := l.now, maps.Clone(l.ever)
	summary, err := l.c.recover(file)
	if err != nil {
		t.Fatal(err)
	}
	t.Log(strings.Join(summary.Notes, "\n"))
	l.look()
	for h, now := range l.now {
		if now.usable && ever[h].usable && !before[h].usable || now.works && ever[h].works && !before[h].works {
			t.Fatalf("%v is in use again", h)
		}
	}
}

// judge checks the store, which l follows, once it has recovered all of a lost history.
func (l *ledger) judge(t *rapid.T, lost *ledger, shared, before map[holding]fate) {
	for h, was := range lost.ever {
		if was.usable && !lost.now[h].usable && l.now[h].usable && !l.imported[h] {
			t.Fatalf("%v is in use, though the lost history withdrew it", h)
		}
		if lost.now[h].kept && !l.now[h].kept && !l.doomed[h] {
			t.Fatalf("%v has not come back", h)
		}
		if onlyHere := l.doomed[h] && !lost.everDoomed[h]; onlyHere && !before[h].private && l.now[h].private {
			t.Fatalf("%v is back, though only the store destroyed it", h)
		}
	}
	for h, now := range l.now {
		for _, name := range []string{"j", "k"} {
			where := holding{name, h.material}
			if !now.usable || !l.revoked[where] && !lost.revoked[where] || l.trusted(h) {
				continue
			}
			if name == h.name || now.private && !shared[h].private {
				t.Fatalf("%v is in use, though it was revoked in %s", h, name)
			}
		}
	}
}

// trusted reports whether an operator of the store had enabled h by number, after a revocation.
func (l *ledger) trusted(h holding) bool { return l.ever[h].trustedAgain }

func TestMaterialThroughTwoFiles(outer *testing.T) {
	checkRapidly(outer, "1000")
	pair, secret := certtest.NewCA(), bytes.Repeat([]byte{1}, 32)
	files := map[string]operation.ImportRequest{
		"private":           {Spec: key.Spec{Algorithm: "ES256"}, Data: []byte(pair.KeyPEM())},
		"public":            {Spec: key.Spec{Algorithm: "ES256"}, Data: []byte(pair.PEM())},
		"public with a kid": {Spec: key.Spec{Algorithm: "ES256"}, Data: []byte(pair.PEM()), ID: "x"},
		"secret":            {Spec: key.Spec{Algorithm: "HS256"}, Data: secret, Encoding: "raw"},
		"secret with a kid": {Spec: key.Spec{Algorithm: "HS256"}, Data: secret, Encoding: "raw", ID: "x"},
	}
	names := []string{"k", "k", "k", "j"}
	rapid.Check(outer, func(t *rapid.T) {
		c := newCluster(outer, false)
		shared := &ledger{c.join(outer), c, 0, files, map[string]string{}, map[holding]fate{}, map[holding]fate{}, map[holding]bool{}, map[holding]bool{}, map[holding]bool{}, map[holding]bool{}}
		shared.work(t, "shared", names, true)
		c.db.replicate()
		lost, behind := shared.part(shared.fixture), c.join(outer)
		lost.work(t, "lost, in both files", names, true)
		expect.OK(outer, behind.Sync(c.ctx))
		lost.work(t, "lost, in the later file", names, true)
		c.db.failOver()
		earlier, later := behind.savedIfAny(), lost.savedIfAny()
		store := shared.part(c.join(outer))
		store.work(t, "kept", names, true)
		if rapid.Bool().Draw(t, "the earlier file comes first") {
			store.recover(t, earlier)
			store.work(t, "between", append(names, "k.recovered-1", "k.recovered-1"), false)
		}
		seq, before := c.db.primary.head.Seq, store.now
		if store.recover(t, later); c.db.primary.head.Seq != seq && !bytes.Equal(earlier, later) {
			store.judge(t, lost, shared.now, before)
		}
	})
}

// savedIfAny is save for a replica that may have lost nothing.
func (f *fixture) savedIfAny() []byte {
	if f.Sync(f.ctx) == nil {
		return nil
	}
	return f.save(nil)
}
