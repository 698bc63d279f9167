package keystore_test

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store/seal"
)

// TestSequences takes random steps on three replicas of a database that fails,
// commits uncertainly and rolls back, and checks the invariants after each. The
// steps are in this file and changes_test.go, and the checks in invariants_test.go.
//
// It has a fixed seed. For a long run with a fresh one:
//
//	go test ./internal/keystore -run TestSequences -rapid.checks 20000 -rapid.seed 0
func TestSequences(t *testing.T) {
	given := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "120", "rapid.steps": "60", "rapid.nofailfile": "true"} {
		if !given[name] && flag.Set(name, value) != nil {
			t.Fatalf("rapid has no flag %s", name)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		m := &model{cluster: newCluster(t.Context(), rapid.Bool().Draw(t, "synchronous")), facts: newFacts()}
		m.restartAll(t)
		for _, name := range keyNames {
			m.send(t, m.replicas[0], m.create(name))
		}
		m.db.replicate()
		t.Repeat(map[string]func(*rapid.T){
			"": m.checkInvariants,

			"change": m.change, "change 2": m.change, "change 3": m.change, "change 4": m.change, "change 5": m.change,
			"use": m.use, "use 2": m.use, "rotate often": m.rotateOften, "send again": m.sendAgain, "cache the JWK Set": m.cacheSet,

			"poll": m.poll, "pass time": m.passTime, "restart": m.restart, "cut or heal": m.cutOrHeal,
			"standby": m.standby, "fail over": m.failOver, "recover": m.recoverAll,
			"back up or restore": m.backUpOrRestore, "reseal": m.reseal,
		})
		m.recoverAll(t)
		m.checkInvariants(t)
	})
}

type model struct {
	*cluster
	facts
	replicas [3]*replica
	// lossy is set from a failover that lost acknowledged writes until they are recovered.
	lossy    bool
	leaked   bool // every key was revoked, which a recovery may have to repeat
	requests []*request
	sent     int
	sets     []cachedSet
	// surprised holds the replicas that have not polled since a change that could not wait.
	surprised []*replica

	backup      []byte
	backupFacts facts
}

func (m *model) anyReplica(t *rapid.T) *replica {
	return m.replicas[rapid.IntRange(0, len(m.replicas)-1).Draw(t, "replica")]
}

func (m *model) restartAll(t *rapid.T) {
	for i := range m.replicas {
		var err error
		if m.replicas[i], err = m.start(); err != nil {
			t.Fatalf("a replica does not start: %v", err)
		}
	}
}

// sync checks that a replica follows the store only if that has all it knew.
func (m *model) sync(t *rapid.T, r *replica) bool {
	before := m.view(r.ring)
	if r.Sync(m.ctx) != nil {
		if r.Forked() && m.db.synchronous {
			t.Fatalf("a synchronous failover lost what a replica had used")
		}
		return false
	}
	m.surprised = slices.DeleteFunc(m.surprised, func(other *replica) bool { return other == r })
	after := m.view(r.ring)
	for id, v := range before {
		if _, kept := after[id]; !kept && !m.withdrawn[m.materialOf(v.key, id)] {
			t.Fatalf("a replica went on with a history that lacks %v", v)
		}
	}
	return true
}

func (m *model) poll(t *rapid.T) { m.sync(t, m.anyReplica(t)) }

func (m *model) passTime(t *rapid.T) {
	d := rapid.SampledFrom([]time.Duration{time.Second, time.Minute, maxAge, maxStale + time.Second, day, week}).Draw(t, "time")
	// Each replica polls all the while, and so is never far behind.
	for _, step := range []time.Duration{0, d} {
		m.now = m.now.Add(step)
		for _, r := range m.replicas {
			m.sync(t, r)
		}
	}
	r := m.anyReplica(t)
	r.Maintain(m.ctx)
	r.Maintain(m.ctx)
}

func (m *model) restart(t *rapid.T) {
	i := rapid.IntRange(0, len(m.replicas)-1).Draw(t, "replica")
	// What an asynchronous standby lacks is lost with the last replica that has it.
	m.replicas[i].conn.cut = false
	m.sync(t, m.replicas[i])
	r, err := m.start()
	if err == nil {
		if !r.StoreUp() {
			m.surprised = append(m.surprised, r)
		}
		m.replicas[i] = r
	} else if !m.db.standbyDown {
		t.Fatalf("a replica does not start: %v", err)
	}
}

func (m *model) cutOrHeal(t *rapid.T) {
	r := m.anyReplica(t)
	r.conn.cut = !r.conn.cut && rapid.Bool().Draw(t, "cut")
}

func (m *model) standby(t *rapid.T) {
	m.db.standbyDown = rapid.IntRange(0, 2).Draw(t, "down") == 2
	m.db.replicate()
}

func (m *model) failOver(*rapid.T) {
	if m.db.failOver() && !m.db.synchronous {
		m.lossy, m.requests, m.sets = true, nil, nil
		maps.Copy(m.withdrawn, m.everWithdrawn) // Recovery does not enable anything again.
	}
}

// recoverAll follows the manual, in a database that is well again.
func (m *model) recoverAll(t *rapid.T) {
	m.db.standbyDown = false
	for _, r := range m.replicas {
		r.conn.cut = false
		m.sync(t, r)
	}
	if m.leaked && len(m.saved) > 0 {
		m.view(m.fresh(t))
		m.mayWithdraw(m.seen)
		m.surprise("sig")
	}
	for _, history := range rapid.Permutation(m.savedInOrder()).Draw(t, "files") {
		m.now = m.now.Add(time.Millisecond)
		if _, err := m.recover(m.saved[history]); err != nil {
			t.Fatalf("recovering: %v", err)
		}
	}
	for _, r := range m.replicas {
		if !m.sync(t, r) {
			t.Fatalf("a replica has not recovered:\n%s", m.log)
		}
	}
	m.db.replicate()
	if m.lossy {
		m.lossy, m.requests = false, nil
		maps.Copy(m.withdrawn, m.everWithdrawn)
	}
	clear(m.saved)
}

func (m *model) savedInOrder() []string {
	log := m.log.String()
	return slices.SortedFunc(maps.Keys(m.saved), func(a, b string) int {
		return bytes.Index([]byte(log), []byte(a)) - bytes.Index([]byte(log), []byte(b))
	})
}

func (m *model) backUpOrRestore(t *rapid.T) {
	if m.lossy {
		t.Skip("a backup of the store is not whole")
	}
	if m.backup == nil || rapid.Bool().Draw(t, "back up") {
		var file bytes.Buffer
		if _, err := offline.Backup(m.ctx, m.options().Store, plainRoot{}, &file, plainRoot{}); err != nil {
			t.Fatalf("backing up: %v", err)
		}
		m.backup, m.backupFacts = file.Bytes(), m.clone()
		return
	}
	m.db = newDatabase(m.db.synchronous)
	content, err := seal.Decrypt(m.ctx, bytes.NewReader(m.backup), plainRoot{})
	if err == nil {
		_, err = restore(m.ctx, m.options().Store, plainRoot{}, content)
	}
	if err != nil {
		t.Fatalf("restoring: %v", err)
	}
	m.db.replicate()
	m.facts, m.requests, m.sets = m.backupFacts.clone(), nil, nil
	clear(m.saved)
	m.restartAll(t)
}

func (m *model) reseal(t *rapid.T) {
	leaked := rapid.IntRange(0, 3).Draw(t, "leaked") == 3
	var before map[string]viewedVersion
	if leaked {
		before = m.view(m.fresh(t))
		m.surprise("sig")
		m.mayWithdraw(m.seen)
		m.leaked = true
	}
	m.now = m.now.Add(time.Millisecond)
	_, err := reseal(m.ctx, m.options(), plainRoot{}, leaked)
	if err != nil && !m.db.standbyDown {
		t.Fatalf("resealing: %v", err)
	}
	// A write that no replica has seen is lost for good with an asynchronous primary.
	if err == nil && (m.db.synchronous || m.sync(t, m.anyReplica(t))) {
		m.didWithdraw(before, true)
	}
}

// use signs or encrypts, on a replica that may be behind.
func (m *model) use(t *rapid.T) {
	r, name := m.anyReplica(t), rapid.SampledFrom(keyNames).Draw(t, "key")
	var out operation.Output
	var err error
	if name == "enc" {
		out, err = r.Encrypt(m.ctx, operation.EncryptRequest{Key: name, Plaintext: []byte("data")})
	} else {
		out, err = r.Sign(m.ctx, operation.SignRequest{Key: name, Payload: []byte("data")})
	}
	if err != nil {
		expectRefusal(t, err)
		return
	}
	material := m.materialOf(name, out.ID)
	if _, stored := m.view(m.fresh(t))[out.ID]; r.Forked() && !stored && !m.withdrawn[material] {
		t.Fatalf("a replica that knows better wrote with a version that the store has lost")
	}
	for _, set := range m.sets {
		if name == "sig" && !m.lossy && m.now.Before(set.until) && !slices.Contains(set.ids, out.ID) && !m.everWithdrawn[material] {
			t.Fatalf("a verifier meets the unknown kid of version %d", out.Version)
		}
	}
	m.objects = append(m.objects, object{name, material, out.Object})
}

type cachedSet struct {
	ids   []string
	until time.Time
}

func (m *model) cacheSet(t *rapid.T) {
	r := m.anyReplica(t)
	k, err := r.Get(m.ctx, "sig")
	if err != nil || m.lossy || slices.Contains(m.surprised, r) {
		t.Skip("the replica has no set that is bound to hold")
	}
	published, err := r.PublicSet(k)
	if err != nil {
		t.Fatal(err)
	}
	set := cachedSet{until: m.now.Add(r.CacheFor())}
	for _, v := range published.Versions {
		set.ids = append(set.ids, v.ID)
	}
	m.sets = append(m.sets, set)
}

// expectRefusal fails on an error that is not one that a caller can act on.
func expectRefusal(t *rapid.T, err error) {
	if reason := fault.ReasonOf(err); reason == "" || reason == fault.Internal {
		t.Fatal(fmt.Errorf("not a refusal: %w", err))
	}
}
