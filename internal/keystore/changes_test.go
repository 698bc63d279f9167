package keystore_test

import (
	"bytes"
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
)

// A request is a change that can be sent more than once.
type request struct {
	keystore.Request
	label string
	call  func(*replica, keystore.Request) (key.Result, error)
	// before notes what the change may do to the versions, and after what it has
	// done once it is acknowledged.
	before func(versions map[string]viewedVersion)
	after  func(versions map[string]viewedVersion, result key.Result)

	answer    string // the first
	uncertain bool   // an attempt may have taken effect
}

func (m *model) change(t *rapid.T) {
	r, name := m.anyReplica(t), rapid.SampledFrom(keyNames).Draw(t, "key")
	target := key.Target{All: true, Force: rapid.Bool().Draw(t, "force")}
	if n := rapid.Uint32Range(0, 5).Draw(t, "version"); n > 0 {
		target.All, target.Version = false, n
	}
	req := rapid.SampledFrom([]func() *request{
		func() *request { return m.rotate(name, key.Rotation{}) },
		func() *request {
			return m.importSecret(name, rapid.IntRange(0, 1).Draw(t, "secret"), rapid.Bool().Draw(t, "kid"))
		},
		func() *request { return m.rotate(name, key.Rotation{Revoke: true}) },
		func() *request { return m.enable(name, target) },
		func() *request { return m.withdraw("disable", name, target, (*ring).Disable) },
		func() *request { return m.withdraw("revoke", name, target, (*ring).Revoke) },
		func() *request { return m.withdraw("destroy", name, target, (*ring).Destroy) },
		func() *request { return m.rotate(name, key.Rotation{Immediate: true}) },
		func() *request { return m.restore(name, target) },
		func() *request {
			return m.update(name, rapid.SampledFrom([]time.Duration{0, time.Minute, day}).Draw(t, "period"))
		},
		func() *request { return m.delete(name) },
		func() *request { return m.create(name) },
	}).Draw(t, "change")()
	fault := rapid.SampledFrom([]commitFault{commits, commits, commits, commits, failsBeforeCommit, losesTheAnswer, losesTheCommit}).Draw(t, "commit")
	m.sync(t, r)
	m.db.nextCommit = fault
	m.send(t, r, req)
	m.db.nextCommit = commits
}

func (m *model) rotateOften(t *rapid.T) {
	r, name := m.anyReplica(t), rapid.SampledFrom(keyNames[:2]).Draw(t, "key")
	if m.sent > 100 {
		t.Skip("the keys are large enough")
	}
	for range rapid.SampledFrom([]int{2, 17, 70}).Draw(t, "times") {
		m.send(t, r, m.rotate(name, key.Rotation{}))
	}
}

func (m *model) sendAgain(t *rapid.T) {
	if len(m.requests) == 0 {
		t.Skip("nothing was sent")
	}
	r := m.anyReplica(t)
	m.sync(t, r)
	m.send(t, r, m.requests[rapid.IntRange(0, len(m.requests)-1).Draw(t, "request")])
}

func (m *model) send(t *rapid.T, r *replica, req *request) {
	const remembered = 16
	m.now = m.now.Add(time.Millisecond)
	if req.ID == "" {
		m.sent++
		req.ID = fmt.Sprint("request-", m.sent)
		m.requests = append(m.requests[max(0, len(m.requests)+1-remembered):], req)
	}
	versions := m.view(r.ring)
	maps.DeleteFunc(versions, func(_ string, v viewedVersion) bool { return v.key != req.Key })
	if req.answer == "" && req.before != nil {
		req.before(versions)
	}
	result, err := req.call(r, req.Request)
	t.Logf("%s %s: %v", req.label, req.Key, err)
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
		req.after(versions, result)
	}
	req.answer = answer
}

func (m *model) create(name string) *request {
	return &request{Request: on(name), label: "create", before: func(map[string]viewedVersion) { m.surprise(name) },
		call: func(r *replica, c keystore.Request) (key.Result, error) {
			return r.Create(m.ctx, c, key.Spec{Algorithm: algorithms[name]}, key.Policy{})
		},
	}
}

// surprise notes a change after which a cached JWK Set may lack the primary.
func (m *model) surprise(name string) {
	if name == "sig" {
		m.sets, m.surprised = nil, slices.Clone(m.replicas[:])
	}
}

func (m *model) rotate(name string, how key.Rotation) *request {
	current := func(versions map[string]viewedVersion) map[string]viewedVersion {
		return pick(versions, func(v viewedVersion) bool { return v.state == key.Primary || v.state == key.Next })
	}
	return &request{Request: on(name), label: fmt.Sprintf("rotate %+v", how),
		call: func(r *replica, c keystore.Request) (key.Result, error) { return r.Rotate(m.ctx, c, how) },
		before: func(versions map[string]viewedVersion) {
			if how.Revoke {
				m.mayWithdraw(current(versions))
				if len(pick(versions, func(v viewedVersion) bool { return v.state == key.Primary })) == 0 {
					m.mayWithdraw(pick(versions, func(v viewedVersion) bool { return !v.state.Usable() }))
				}
			}
			if how.Revoke || how.Immediate || len(current(versions)) == 0 {
				m.surprise(name)
			}
		},
		after: func(versions map[string]viewedVersion, _ key.Result) {
			if how.Revoke {
				m.didWithdraw(current(versions), true)
			}
		},
	}
}

func pick(versions map[string]viewedVersion, keep func(viewedVersion) bool) map[string]viewedVersion {
	picked := maps.Clone(versions)
	maps.DeleteFunc(picked, func(_ string, v viewedVersion) bool { return !keep(v) })
	return picked
}

func targeted(versions map[string]viewedVersion, target key.Target) map[string]viewedVersion {
	return pick(versions, func(v viewedVersion) bool { return target.All || v.number == target.Version })
}

func (m *model) withdraw(label, name string, target key.Target, change stateChange) *request {
	return &request{Request: on(name), label: fmt.Sprintf("%s %+v", label, target),
		call: func(r *replica, c keystore.Request) (key.Result, error) { return change(r.ring, m.ctx, c, target) },
		before: func(versions map[string]viewedVersion) {
			if target.All && m.lossy { // That goes for what is recovered later, too.
				m.mayWithdraw(pick(m.seen, func(v viewedVersion) bool { return v.key == name }))
			}
			m.mayWithdraw(targeted(versions, target))
			if label == "revoke" {
				m.surprise(name)
			}
		},
		after: func(versions map[string]viewedVersion, _ key.Result) {
			m.didWithdraw(targeted(versions, target), label == "revoke")
		},
	}
}

func (m *model) enable(name string, target key.Target) *request {
	return &request{Request: on(name), label: fmt.Sprintf("enable %+v", target),
		call: func(r *replica, c keystore.Request) (key.Result, error) { return r.Enable(m.ctx, c, target) },
		before: func(versions map[string]viewedVersion) {
			for id := range targeted(versions, target) {
				delete(m.disabled, id)
				if !target.All {
					delete(m.revoked, m.materialOf(name, id))
				}
			}
		},
		after: func(versions map[string]viewedVersion, _ key.Result) {
			for id := range targeted(versions, target) {
				// Another version may have this material, and objects of its own.
				if material := m.materialOf(name, id); !target.All && material == name+":"+id && !m.lossy {
					delete(m.withdrawn, material)
				}
			}
		},
	}
}

func (m *model) restore(name string, target key.Target) *request {
	return &request{Request: on(name), label: fmt.Sprintf("restore %+v", target),
		call: func(r *replica, c keystore.Request) (key.Result, error) { return r.Restore(m.ctx, c, target) },
	}
}

func (m *model) update(name string, period time.Duration) *request {
	return &request{Request: on(name), label: "update",
		call: func(r *replica, c keystore.Request) (key.Result, error) {
			return r.Update(m.ctx, c, "", func(key.Policy) key.Policy { return key.Policy{RotationPeriod: period} })
		},
	}
}

func (m *model) delete(name string) *request {
	return &request{Request: on(name), label: "delete",
		call: func(r *replica, c keystore.Request) (key.Result, error) {
			return key.Result{}, r.Delete(m.ctx, c, "")
		},
		before: func(versions map[string]viewedVersion) {
			// A lost history's versions come back disabled if the key was deleted.
			if m.lossy && len(pick(versions, func(v viewedVersion) bool { return v.state != key.Destroyed })) == 0 {
				m.mayWithdraw(pick(m.seen, func(v viewedVersion) bool { return v.key == name }))
			}
		},
	}
}

// importSecret imports one of a few secrets, under which another library has
// made an object with no kid.
func (m *model) importSecret(name string, which int, withID bool) *request {
	if name == "sig" {
		name = "mac"
	}
	secret, material := bytes.Repeat([]byte{byte(1 + which)}, 32), fmt.Sprint(name, ":secret ", which)
	file := operation.ImportRequest{Spec: key.Spec{Algorithm: algorithms[name]}, Data: secret, Encoding: "raw"}
	if withID {
		file.ID = fmt.Sprint(name, "-", m.sent)
	}
	return &request{Request: on(name), label: "import " + material,
		call: func(r *replica, c keystore.Request) (key.Result, error) { return r.Import(m.ctx, c, file) },
		after: func(map[string]viewedVersion, key.Result) {
			if !slices.ContainsFunc(m.objects, func(o object) bool { return o.material == material && bytes.Equal(o.data, foreign(name, secret)) }) {
				m.objects = append(m.objects, object{name, material, foreign(name, secret)})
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
