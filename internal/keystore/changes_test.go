package keystore_test

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// This file is the changes that TestSequences makes.

var (
	keyNames   = []string{"enc", "mac", "sig"}
	algorithms = map[string]string{"enc": "A256KW", "mac": "HS256", "sig": "ES256"}
	exportable = []string{key.AllowExport}
)

// A request is a change that can be sent more than once.
type request struct {
	keystore.Request
	label string
	call  func(*ring, keystore.Request) (key.Result, error)
	// before notes what the change may do to the key's versions, and after what it has
	// done once it is acknowledged.
	before, after func(versions)

	answer    string // the first
	uncertain bool   // an attempt may have taken effect
}

func (m *model) requestFor(name, label string, change key.Change) *request {
	return &request{Request: on(name), label: label, call: func(r *ring, req keystore.Request) (key.Result, error) { return r.Apply(m.ctx, req, change) }}
}

func (m *model) change(t *rapid.T) {
	s, name := m.anyServer(t), rapid.SampledFrom(keyNames).Draw(t, "key")
	m.sync(t, s)
	// Versions in these states are the likeliest to be picked.
	target := func(states ...key.State) key.Target {
		numbers := []uint32{}
		for _, v := range m.view(s.ring) {
			if v.key == name && slices.Contains(states, v.state) {
				numbers = append(numbers, v.number)
			}
		}
		slices.SortFunc(numbers, func(a, b uint32) int { return cmp.Compare(b, a) })
		n := rapid.SampledFrom(append(numbers[:min(len(numbers), 3)], 0, 1)).Draw(t, "version")
		return key.Target{Version: n, All: n == 0, Force: !rapid.Bool().Draw(t, "careful")}
	}
	req := rapid.SampledFrom([]func() *request{
		func() *request { return m.rotate(name, key.Rotation{}) },
		func() *request {
			return m.withdraw("destroy", name, target(key.Retired, key.Primary, key.Disabled), key.Destroy)
		},
		func() *request { return m.restore(name, target(key.DestroyScheduled)) },
		func() *request { return m.withdraw("revoke", name, target(key.Primary, key.Retired), key.Revoke) },
		func() *request {
			return m.update(name, rapid.SampledFrom([]time.Duration{time.Minute, 0, day}).Draw(t, "period"))
		},
		func() *request {
			return m.importSecret(t, name, bytes.Repeat([]byte{byte(rapid.IntRange(1, 2).Draw(t, "secret"))}, 32), "")
		},
		func() *request { return m.rotate(name, key.Rotation{Revoke: true}) },
		func() *request { return m.enable(name, target(key.Disabled)) },
		func() *request {
			return m.withdraw("disable", name, target(key.Retired, key.Primary, key.Next), key.Disable)
		},
		func() *request { return m.rotate(name, key.Rotation{Immediate: true}) },
		func() *request { return m.delete(name) },
		func() *request { return m.create(t, name) },
	}).Draw(t, "change")()
	m.db.nextCommit = rapid.SampledFrom([]commitFault{commits, commits, commits, commits, commits, failsBeforeCommit, losesTheAnswer, losesTheCommit}).Draw(t, "commit")
	m.send(t, s, req)
	m.db.nextCommit = commits
	if rapid.Bool().Draw(t, "replicated") {
		m.db.replicate()
	}
}

func (m *model) rotateOften(t *rapid.T) {
	s, name := m.anyServer(t), rapid.SampledFrom(keyNames[:2]).Draw(t, "key")
	if m.sent > 60 {
		t.Skip("the keys are large enough")
	}
	m.sync(t, s)
	for range rapid.SampledFrom([]int{1, 2, 2, 17, 70}).Draw(t, "times") {
		m.send(t, s, m.rotate(name, key.Rotation{}))
	}
}

// removeKey takes the steps that end a key, which chance would seldom put in order.
func (m *model) removeKey(t *rapid.T) {
	s, name := m.anyServer(t), rapid.SampledFrom(keyNames).Draw(t, "key")
	m.sync(t, s)
	m.send(t, s, m.withdraw("destroy", name, everything, key.Destroy))
	m.pass(t, 31*day, s)
	m.checkInvariants(t)
	m.send(t, s, m.delete(name))
	if rapid.Bool().Draw(t, "again") {
		m.send(t, s, m.create(t, name))
	}
}

// thinkTwice calls off a destruction that the standby has already.
func (m *model) thinkTwice(t *rapid.T) {
	s, name := m.anyServer(t), rapid.SampledFrom(keyNames).Draw(t, "key")
	m.sync(t, s)
	target := key.Target{Version: rapid.Uint32Range(1, 2).Draw(t, "version"), Force: true}
	m.send(t, s, m.withdraw("destroy", name, target, key.Destroy))
	m.db.replicate()
	m.send(t, s, m.restore(name, target))
}

func (m *model) sendAgain(t *rapid.T) {
	if len(m.requests) == 0 {
		t.Skip("nothing was sent")
	}
	s := m.anyServer(t)
	m.sync(t, s)
	m.send(t, s, m.requests[rapid.IntRange(0, len(m.requests)-1).Draw(t, "request")])
}

func (m *model) send(t *rapid.T, s *server, req *request) {
	const remembered = 16
	m.now = m.now.Add(time.Millisecond)
	if req.ID == "" {
		m.sent++
		req.ID = fmt.Sprint("request-", m.sent)
		m.requests = append(m.requests[max(0, len(m.requests)+1-remembered):], req)
	}
	before := pick(m.view(s.ring), func(v viewedVersion) bool { return v.key == req.Key })
	if req.answer == "" && req.before != nil {
		req.before(before)
	}
	result, err := req.call(s.ring, req.Request)
	t.Logf("%s %s: %v", req.label, req.Key, err)
	m.view(s.ring)
	s.sawLeak = s.sawLeak || s.SawLeak()
	if err != nil {
		expectRefusal(t, err)
		req.uncertain = true
		return
	}
	answer := string(expect.Must(stored.EncodeResult(result)))
	if req.answer != "" && req.answer != answer {
		t.Fatalf("one request has two answers:\n%s\n%s", req.answer, answer)
	}
	// What took effect earlier may have been undone since.
	if req.answer == "" && !req.uncertain && req.after != nil {
		req.after(before)
	}
	req.answer = answer
}

func (m *model) create(t *rapid.T, name string) *request {
	period := rapid.SampledFrom([]time.Duration{0, day}).Draw(t, "period")
	req := m.requestFor(name, "create", key.Create(key.Spec{Algorithm: algorithms[name]}, key.Policy{Allow: exportable, RotationPeriod: period}))
	req.before = func(versions) { m.surprise(name) }
	return req
}

// surprise notes a change after which a cached JWK Set may lack the primary.
func (m *model) surprise(name string) {
	if name == "sig" {
		m.sets, m.surprised = nil, slices.Clone(m.servers)
	}
}

func (m *model) rotate(name string, how key.Rotation) *request {
	inService := func(all versions) versions {
		return pick(all, func(v viewedVersion) bool { return v.state == key.Primary || v.state == key.Next })
	}
	req := m.requestFor(name, fmt.Sprintf("rotate %+v", how), key.Rotate(how))
	req.before = func(all versions) {
		noPrimary := len(pick(all, func(v viewedVersion) bool { return v.state == key.Primary })) == 0
		if how.Revoke {
			m.mayWithdraw(pick(all, func(v viewedVersion) bool { return noPrimary || v.state == key.Primary || v.state == key.Next }))
		}
		if how.Revoke || how.Immediate || noPrimary {
			m.surprise(name)
		}
	}
	req.after = func(all versions) {
		if how.Revoke {
			m.didWithdraw(inService(all), true, m.now)
		}
	}
	return req
}

func pick(all versions, keep func(viewedVersion) bool) versions {
	picked := maps.Clone(all)
	maps.DeleteFunc(picked, func(_ versionID, v viewedVersion) bool { return !keep(v) })
	return picked
}

func targeted(all versions, target key.Target) versions {
	return pick(all, func(v viewedVersion) bool { return target.All || v.number == target.Version })
}

func (m *model) withdraw(label, name string, target key.Target, change func(key.Target) key.Change) *request {
	req := m.requestFor(name, fmt.Sprintf("%s %+v", label, target), change(target))
	req.before = func(all versions) {
		rest := pick(all, func(v viewedVersion) bool { return v.state.Usable() && v.number != target.Version })
		if m.mayWithdraw(targeted(all, target)); target.All || len(rest) == 0 {
			m.swept[name] = true
		}
		for id := range targeted(all, target) {
			if label == "destroy" {
				delete(m.restored, id)
			}
		}
		if label == "revoke" {
			m.surprise(name)
		}
	}
	req.after = func(all versions) { m.didWithdraw(targeted(all, target), label == "revoke", m.now) }
	return req
}

func (m *model) enable(name string, target key.Target) *request {
	req := m.requestFor(name, fmt.Sprintf("enable %+v", target), key.Enable(target))
	req.before = func(all versions) {
		for id, v := range targeted(all, target) {
			delete(m.disabled, id)
			if !target.All {
				delete(m.revoked, keyed(name, v.material))
				for _, s := range m.servers {
					delete(s.revoked, keyed(name, v.material))
				}
			}
		}
	}
	req.after = func(all versions) {
		for _, v := range targeted(all, target) {
			// Another version may have imported material, and objects of its own.
			if !target.All && !m.imported[v.material] && !m.lossy {
				delete(m.withdrawn, v.material)
			}
		}
	}
	return req
}

func (m *model) restore(name string, target key.Target) *request {
	scheduled := func(all versions) versions {
		return pick(targeted(all, target), func(v viewedVersion) bool { return v.state == key.DestroyScheduled })
	}
	req := m.requestFor(name, fmt.Sprintf("restore %+v", target), key.Restore(target))
	req.before = func(all versions) {
		for id := range scheduled(all) {
			m.everRestored[id] = true
		}
	}
	req.after = func(all versions) {
		for id := range scheduled(all) {
			m.restored[id] = true
		}
	}
	return req
}

func (m *model) update(name string, period time.Duration) *request {
	return m.requestFor(name, "update", key.Update("", func(key.Policy) key.Policy { return key.Policy{Allow: exportable, RotationPeriod: period} }))
}

func (m *model) delete(name string) *request {
	req := m.requestFor(name, "delete", key.Delete(""))
	req.before = func(all versions) {
		if len(pick(all, func(v viewedVersion) bool { return v.private })) == 0 {
			m.swept[name] = true
		}
	}
	return req
}

// An export is a secret that a user has.
type export struct {
	from   versionID
	secret []byte
}

// export takes out the primary of a key, which may have just been made.
func (m *model) export(t *rapid.T) {
	s, name := m.anyServer(t), rapid.SampledFrom(keyNames[:2]).Draw(t, "key")
	if m.sync(t, s) && rapid.Bool().Draw(t, "of a new version") {
		m.send(t, s, m.rotate(name, key.Rotation{}))
	}
	var out export
	err := s.Keystore.Export(m.ctx, on(name), func(k *key.Key) ([]*key.Version, string, error) {
		v, err := k.WritingVersion()
		if err == nil {
			out = export{versionID{name, v.ID}, secretOf(m.ctx, v)}
		}
		return []*key.Version{v}, "user", err
	})
	if err != nil {
		expectRefusal(t, err)
		return
	}
	m.exports = append(m.exports, out)
	m.useKey(t, s, name)
}

// importExport brings a secret back, to either key, and may find that it has leaked.
func (m *model) importExport(t *rapid.T) {
	if len(m.exports) == 0 {
		t.Skip("nothing was exported")
	}
	s, file := m.anyServer(t), m.exports[len(m.exports)-1-rapid.IntRange(0, len(m.exports)-1).Draw(t, "export")]
	m.sync(t, s)
	name, kid := rapid.SampledFrom([]string{file.from.key, "enc", "mac"}).Draw(t, "key"), ""
	if _, taken := m.view(s.ring)[file.from]; !taken && name == file.from.key && rapid.Bool().Draw(t, "its kid") {
		kid = file.from.kid
	}
	req := m.importSecret(t, name, file.secret, kid)
	if m.send(t, s, req); req.answer != "" && !rapid.Bool().Draw(t, "safe") {
		m.send(t, s, m.rotate(name, key.Rotation{Revoke: true}))
	}
}

// importSecret imports a secret, under which another library has made an object with no kid.
func (m *model) importSecret(t *rapid.T, name string, secret []byte, kid string) *request {
	if name == "sig" {
		name = "mac"
	}
	if kid == "" && rapid.Bool().Draw(t, "kid") {
		kid = fmt.Sprint(name, "-", m.sent)
	}
	material := hex.EncodeToString(secret)
	file := operation.ImportRequest{Spec: key.Spec{Algorithm: algorithms[name]}, Policy: key.Policy{Allow: exportable}, Data: secret, Encoding: "raw", ID: kid}
	return &request{
		Request: on(name), label: "import " + material[:8],
		call: func(r *ring, req keystore.Request) (key.Result, error) { return r.Import(m.ctx, req, file) },
		before: func(versions) {
			m.imported[material] = true
			delete(m.disabled, versionID{name, kid})
		},
		after: func(versions) {
			for _, other := range keyNames {
				if _, revoked := m.revoked[keyed(other, material)]; revoked && !m.lossy {
					t.Fatalf("material that was revoked in %s has come into %s", other, name)
				}
			}
			if o := (object{name, material, foreign(name, secret)}); !slices.ContainsFunc(m.objects, func(other object) bool { return bytes.Equal(o.data, other.data) }) {
				m.objects = append(m.objects, o)
			}
		},
	}
}

var foreignObjects = map[string][]byte{}

// foreign returns what another library makes with a secret: an object with no kid.
func foreign(name string, secret []byte) []byte {
	id := name + string(secret)
	if foreignObjects[id] != nil {
		return foreignObjects[id]
	}
	var made interface{ CompactSerialize() (string, error) }
	if name == "enc" {
		made = expect.Must(expect.Must(jose.NewEncrypter(jose.A256GCM, jose.Recipient{Algorithm: jose.A256KW, Key: secret}, nil)).Encrypt([]byte("data")))
	} else {
		made = expect.Must(expect.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: secret}, nil)).Sign([]byte("data")))
	}
	foreignObjects[id] = []byte(expect.Must(made.CompactSerialize()))
	return foreignObjects[id]
}
