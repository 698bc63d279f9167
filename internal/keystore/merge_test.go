package keystore_test

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// A story is two histories of a store that has the key "k", with two versions.
type story struct {
	shared, lost, kept []step
	key, states        string // the outcome; no states means that there is no such key
	says               string
	// needs is "format 3" or "a trail" if the outcome does. Without that, it is otherwise.
	needs, otherwise string
}

// A step is a change, by a replica that may know a secret of the other history.
type step func(f *fixture, secret *[]byte)

func do(name string, change key.Change) step {
	return func(f *fixture, _ *[]byte) { f.must(f.Apply(f.ctx, on(name), change)) }
}

func steps(all ...step) []step { return all }

func noteSecret(n uint32) step {
	return func(f *fixture, secret *[]byte) {
		*secret = expect.Must(software.Provider{}.Export(f.ctx, provider.Spec{}, f.get("k").Version(n).Handle)).([]byte)
	}
}

// importSecret imports the secret that was noted, or else one of this byte.
func importSecret(name, algorithm string, b byte, kid string) step {
	return func(f *fixture, secret *[]byte) {
		file := operation.ImportRequest{Spec: key.Spec{Algorithm: algorithm}, Data: *secret, Encoding: "raw", ID: kid}
		if b != 0 {
			file.Data = bytes.Repeat([]byte{b}, 32)
		}
		f.must(f.Import(f.ctx, on(name), file))
	}
}

// waitAWeek carries out the destructions that are scheduled.
func waitAWeek(f *fixture, _ *[]byte) {
	now := f.Now()
	f.Now = func() time.Time { return now.Add(week + day) }
	f.Maintain(f.ctx)
	f.Maintain(f.ctx)
}

func stories() map[string]story {
	create := func(name, algorithm string, allow ...string) step {
		return do(name, key.Create(key.Spec{Algorithm: algorithm}, key.Policy{Allow: allow}))
	}
	allow := func(entries ...string) step {
		return do("k", key.Update("", func(key.Policy) key.Policy { return key.Policy{Allow: entries} }))
	}
	rotate, revoke := do("k", key.Rotate(key.Rotation{})), do("k", key.Rotate(revocation))
	disable, enable := do("k", key.Disable(version(1))), do("k", key.Enable(version(1)))
	destroy, restore := do("k", key.Destroy(version(1))), do("k", key.Restore(version(1)))
	remove := func(name string) []step {
		return steps(do(name, key.Destroy(everything)), waitAWeek, do(name, key.Delete("")))
	}
	leak := func(f *fixture, _ *[]byte) { expect.Must(reseal(f.ctx, f.Options, plainRoot{}, true)) }
	return map[string]story{
		"both rotated":  {lost: steps(rotate), kept: steps(rotate), states: "retired retired primary retired", says: "Version 3 of the lost history is back, as version 4"},
		"a rotation":    {lost: steps(rotate), states: "retired primary retired", says: "`signet key rotate k`"},
		"a revocation":  {lost: steps(revoke), states: "retired revoked primary", says: "Version 2 is revoked"},
		"a disable":     {lost: steps(disable), states: "disabled primary", says: "`signet key enable k 1`"},
		"an enable":     {shared: steps(disable), lost: steps(enable), states: "disabled primary", says: "`signet key enable k 1`", needs: "a trail", otherwise: "disabled primary"},
		"a destruction": {lost: steps(destroy), states: "disabled primary", says: "had it as destroy-scheduled"},
		"a deletion":    {lost: remove("k"), kept: steps(rotate), states: "disabled disabled disabled", says: "had deleted its key"},
		"disabled there, and disabled and enabled here": {lost: steps(disable), kept: steps(disable, enable), states: "disabled primary", says: "`signet key enable k 1`"},
		"disabled in both, and enabled here":            {shared: steps(disable), lost: steps(rotate), kept: steps(enable), states: "retired primary retired", needs: "a trail", otherwise: "disabled primary retired"},

		"a destruction that was called off":  {shared: steps(destroy), lost: steps(restore), states: "disabled primary", says: "called off"},
		"called off there, and carried out":  {shared: steps(destroy), lost: steps(restore), kept: steps(waitAWeek), states: "destroyed primary disabled", says: "called off"},
		"called off there, and deleted":      {shared: steps(destroy), lost: steps(restore), kept: remove("k"), states: "disabled destroyed"},
		"destroyed here, and unknown there":  {lost: steps(rotate), kept: steps(do("k", key.Destroy(everything)), waitAWeek), states: "destroyed destroyed disabled"},
		"deleted here, and a policy lost":    {lost: steps(allow("export", "padded")), kept: remove("k"), states: ""},
		"deleted here, and a rotation lost":  {lost: steps(rotate), kept: remove("k"), states: "destroyed destroyed disabled", says: "was deleted meanwhile"},
		"deleted here, and another key lost": {lost: steps(create("n", "HS256")), kept: remove("k"), states: ""},

		"revoked there, imported here": {
			lost: steps(importSecret("k", "", 1, ""), revoke), kept: steps(importSecret("k", "", 1, "")), states: "retired retired revoked revoked retired primary",
		},
		"revoked there, imported to another key here": {
			lost: steps(noteSecret(2), revoke), kept: steps(importSecret("n", "HS256", 0, "")), key: "n", states: "revoked primary", says: "its material has been revoked",
		},
		"made there, imported and revoked here": {
			lost: steps(rotate, noteSecret(3)), kept: steps(importSecret("k", "", 0, ""), revoke), states: "retired retired revoked primary revoked",
		},
		"made there, revoked here for another use": {
			lost: steps(rotate, noteSecret(3)), kept: steps(importSecret("n", "HS256", 0, ""), do("n", key.Revoke(everything))), states: "retired primary revoked",
		},
		"made there, imported and destroyed here": {
			lost: steps(rotate, noteSecret(3)), kept: append(steps(importSecret("k", "", 0, "")), remove("k")...), states: "", says: "is left out",
			needs: "format 3", otherwise: "destroyed destroyed disabled",
		},
		"made there, destroyed here in another key": {
			lost: steps(rotate, noteSecret(3)), kept: append(steps(importSecret("n", "HS256", 0, "")), remove("n")...), states: "retired primary disabled",
			needs: "format 3", otherwise: "retired primary retired",
		},
		"one kid for two secrets": {lost: steps(importSecret("k", "", 1, "x")), kept: steps(importSecret("k", "", 2, "x")), states: "retired retired primary retired"},

		"revoked and enabled there": {
			lost: steps(rotate, revoke, do("k", key.Enable(version(3)))), states: "retired primary revoked retired", says: "`signet key enable k 3`",
		},
		"imported in both, and destroyed there": {
			lost: steps(importSecret("k", "", 1, "x"), rotate, do("k", key.Destroy(version(3))), waitAWeek), kept: steps(importSecret("k", "", 1, "x")),
			states: "retired retired disabled primary", says: "had it as destroyed",
		},
		"a twin of what another key has revoked": {
			shared: steps(noteSecret(2), importSecret("n", "HS256", 0, "")), lost: steps(importSecret("k", "", 0, "x")), kept: steps(do("n", key.Revoke(everything))),
			states: "retired revoked revoked primary",
		},
		"destroyed in both, and imported again there": {
			shared: steps(noteSecret(1)), lost: steps(destroy, waitAWeek, importSecret("k", "", 0, "")), kept: steps(destroy, waitAWeek),
			states: "destroyed primary disabled", says: "same material",
		},
		"doomed in both, and imported again there": {
			shared: steps(noteSecret(1), destroy), lost: steps(importSecret("k", "", 0, "")), kept: steps(waitAWeek), states: "destroyed primary disabled",
		},
		"doomed in both, imported again in both, and destroyed here": {
			shared: steps(noteSecret(1), destroy), lost: steps(importSecret("k", "", 0, "")),
			kept: steps(importSecret("k", "", 0, ""), do("k", key.Destroy(key.Target{Version: 3, Force: true})), waitAWeek), states: "destroyed retired destroyed", says: "left out",
		},
		"destroyed long ago, imported again in both, and destroyed here": {
			shared: steps(noteSecret(1), destroy, waitAWeek), lost: steps(importSecret("k", "", 0, "")),
			kept: steps(importSecret("k", "", 0, ""), do("k", key.Destroy(key.Target{Version: 3, Force: true})), waitAWeek), states: "destroyed retired destroyed", says: "left out",
		},
		"imported in both, and doomed here": {
			lost: steps(importSecret("k", "", 1, "x")), kept: steps(importSecret("k", "", 1, ""), do("k", key.Destroy(key.Target{Version: 3, Force: true}))),
			states: "retired retired destroy-scheduled disabled", says: "same material",
		},
		"revoked long ago, and left in use in another key": {
			shared: steps(noteSecret(2), importSecret("n", "HS256", 0, ""), revoke), lost: steps(create("other", "HS256")), kept: steps(do("n", key.Rotate(key.Rotation{}))),
			key: "n", states: "retired primary",
		},
		"all disabled there":                   {lost: steps(do("k", key.Disable(everything))), kept: steps(rotate), states: "disabled disabled disabled", says: "every version"},
		"all disabled there, and then revoked": {lost: steps(do("k", key.Disable(everything)), leak), states: "revoked revoked", says: "no new primary"},
		"deleted there, and then revoked":      {lost: append(remove("k"), leak), states: "revoked revoked", says: "no new primary"},

		"a namesake":                 {lost: steps(create("n", "A256KW")), kept: steps(create("n", "A256KW")), key: "n", states: "primary retired"},
		"a namesake of another kind": {lost: steps(create("n", "A256KW")), kept: steps(create("n", "ES256")), key: "n.recovered-1", states: "primary", says: `It was "n"`},
		"a namesake that exports":    {lost: steps(create("n", "A256KW")), kept: steps(create("n", "A256KW", "export")), key: "n", states: "primary disabled", says: "allows export"},

		"all revoked here":        {lost: steps(rotate), kept: steps(do("k", key.Revoke(everything))), states: "revoked revoked primary revoked"},
		"all revoked in both":     {shared: steps(do("k", key.Revoke(everything))), lost: steps(rotate), states: "revoked revoked primary retired"},
		"all disabled here":       {lost: steps(rotate), kept: steps(do("k", key.Disable(everything))), states: "disabled disabled disabled"},
		"every key revoked here":  {lost: steps(create("n", "HS256")), kept: steps(leak), key: "n", states: "revoked primary"},
		"every key revoked there": {lost: steps(leak), kept: steps(create("n", "HS256")), key: "n", states: "revoked primary"},
		"every key revoked once":  {shared: steps(leak), lost: steps(rotate), states: "revoked revoked primary retired"},
		"a policy":                {lost: steps(allow("export", "jwe-04")), states: "retired primary", says: `Its allow stays "[\"export\"]", where the lost history had`},
	}
}

// TestMergingTwoHistories tells each story in each format, and with a file that has no trail,
// as those of format 2. The clock runs backwards, to show that nothing goes by it.
func TestMergingTwoHistories(t *testing.T) {
	for name, s := range stories() {
		for _, lacking := range []string{"nothing", "format 3", "a trail"} {
			t.Run(name+", lacking "+lacking, func(t *testing.T) { s.tell(t, lacking) })
		}
	}
}

func (s story) tell(t *testing.T, lacking string) {
	c := newCluster(t, false)
	if lacking == "format 3" {
		c.startLegacy()
	}
	var secret []byte
	take := func(f *fixture, steps []step) {
		for _, step := range steps {
			c.now = c.now.Add(-time.Second)
			expect.OK(t, f.Sync(f.ctx))
			step(f, &secret)
		}
	}
	a := c.join(t)
	a.createWith("k", "A256KW", key.Policy{Allow: []string{"export"}})
	take(a, append(steps(do("k", key.Rotate(key.Rotation{}))), s.shared...))
	c.db.replicate()
	take(a, s.lost)
	expect.OK(t, a.Sync(a.ctx))
	c.db.failOver()
	take(c.join(t), s.kept)
	expect.Refused(t, a.Sync(a.ctx), fault.StoreUnavailable)

	var notes string
	for _, file := range c.saved() {
		notes = c.recoverNotes(file, lacking == "a trail")
	}
	expect.OK(t, a.Sync(a.ctx))
	want := s.states
	if lacking == s.needs {
		want = s.otherwise
	} else {
		expect.Contains(t, notes, s.says)
	}
	expect.Equal(t, fmt.Sprintf("the states, after %q", notes), a.statesOf(cmp.Or(s.key, "k")), want)
}

// statesOf lists the states of a key's versions, or nothing if there is no such key.
func (f *fixture) statesOf(name string) string {
	var states []string
	if k, err := f.Get(f.ctx, name); err == nil {
		for _, v := range k.Versions() {
			if states = append(states, string(v.State)); v.WasRevoked() && v.State == key.Disabled {
				states[v.Number-1] = "revoked"
			}
		}
	}
	return strings.Join(states, " ")
}

// recoverNotes returns what a recovery says. With noTrail, the file is like one of format 2.
func (c *cluster) recoverNotes(file []byte, noTrail bool) string {
	content := expect.Must(io.ReadAll(expect.Must(seal.Decrypt(c.ctx, bytes.NewReader(file), plainRoot{}))))
	if noTrail {
		content = regexp.MustCompile(`"trail":\{.*?\},`).ReplaceAll(content, nil)
	}
	return strings.Join(expect.Must(recoverFile(c.ctx, c.options(), nil, bytes.NewReader(content))).Notes, "\n")
}
