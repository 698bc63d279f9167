package keystore_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"maps"
	"slices"
	"time"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/legacy"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// This file is what TestSequences knows, and holds the servers to.

// facts are kept apart from the keystore's own records. A secret is named by its bytes,
// and a key pair by its kid.
type facts struct {
	objects []object
	seen    versions

	withdrawn, everWithdrawn map[string]bool // material that someone may have taken out of use
	swept                    map[string]bool // keys of which someone may have meant every version
	imported                 map[string]bool // material that someone may have imported
	everRestored             map[versionID]bool

	// These were acknowledged, and have not been undone since.
	revoked  map[string]time.Time    // by keyed material
	disabled map[versionID]time.Time // or otherwise out of use
	restored map[versionID]bool      // its destruction was called off

	destroyed map[versionID]bool // the store has shown it so
}

type versionID struct{ key, kid string }

type versions map[versionID]viewedVersion

type viewedVersion struct {
	key, material    string
	number           uint32
	state            key.State
	revoked, private bool
}

func (v viewedVersion) doomed() bool {
	return v.state == key.DestroyScheduled || v.state == key.Destroyed
}

// keyed names material as one key has it.
func keyed(name, material string) string { return name + ":" + material }

// An object is a signature or a ciphertext that a user has.
type object struct {
	key, material string
	data          []byte
}

func newFacts() facts {
	return facts{
		nil, versions{}, map[string]bool{}, map[string]bool{}, map[string]bool{}, map[string]bool{}, map[versionID]bool{},
		map[string]time.Time{}, map[versionID]time.Time{}, map[versionID]bool{}, map[versionID]bool{},
	}
}

func (f *facts) clone() facts {
	return facts{
		slices.Clone(f.objects), maps.Clone(f.seen), maps.Clone(f.withdrawn), maps.Clone(f.everWithdrawn), maps.Clone(f.swept), maps.Clone(f.imported),
		maps.Clone(f.everRestored), maps.Clone(f.revoked), maps.Clone(f.disabled), maps.Clone(f.restored), maps.Clone(f.destroyed),
	}
}

func (f *facts) mayWithdraw(some versions) {
	for _, v := range some {
		f.withdrawn[v.material], f.everWithdrawn[v.material] = true, true
	}
}

// mayWithdrawAll notes a request that is meant for every version, wherever it is.
func (f *facts) mayWithdrawAll(name string) {
	f.swept[name] = true
	f.mayWithdraw(pick(f.seen, func(v viewedVersion) bool { return v.key == name }))
}

func (f *facts) didWithdraw(some versions, revoked bool, now time.Time) {
	for id, v := range some {
		f.disabled[id] = now
		if revoked && v.private {
			f.revoked[keyed(v.key, v.material)] = now
		}
	}
}

// noteLoss follows a failover that has lost writes.
func (m *model) noteLoss(t *rapid.T) {
	m.lossy, m.requests, m.sets = true, nil, nil
	maps.Copy(m.withdrawn, m.everWithdrawn) // A recovery enables nothing.
	stored := m.view(m.fresh(t))
	maps.DeleteFunc(m.destroyed, func(id versionID, _ bool) bool { return stored[id].state != key.Destroyed })
}

// mayWithdrawByRecovery applies to each history what the other may have meant for all versions.
func (m *model) mayWithdrawByRecovery(t *rapid.T) {
	if !m.lossy {
		return
	}
	m.view(m.fresh(t))
	m.surprise("sig")
	maps.Copy(m.withdrawn, m.everWithdrawn)
	for name := range m.swept {
		m.mayWithdrawAll(name)
	}
}

// noteRecovery starts anew the time in which servers must learn of each withdrawal.
func (f *facts) noteRecovery(now time.Time) {
	clear(f.swept)
	for material := range f.revoked {
		f.revoked[material] = now
	}
	for id := range f.disabled {
		f.disabled[id] = now
	}
}

// view returns a ring's versions. Of two with one kid, it has the one that is not destroyed.
func (m *model) view(r *ring) versions {
	all := versions{}
	keys, _ := r.List("", 100, func(string) bool { return true })
	for _, k := range keys {
		for _, v := range k.Versions() {
			id := versionID{k.Name, v.ID}
			material := cmp.Or(m.seen[id].material, v.ID)
			if material == v.ID && k.Alg.Symmetric() && v.HasPrivate() {
				material = hex.EncodeToString(secretOf(m.ctx, v))
			}
			if _, twice := all[id]; !twice || v.State != key.Destroyed {
				all[id] = viewedVersion{k.Name, material, v.Number, v.State, v.WasRevoked(), v.HasPrivate()}
				m.seen[id] = all[id]
			}
		}
	}
	return all
}

func secretOf(ctx context.Context, v *key.Version) []byte {
	return expect.Must(software.Provider{}.Export(ctx, provider.Spec{}, v.Handle)).([]byte)
}

// fresh opens the store as it stands, durable or not.
func (m *model) fresh(t *rapid.T) *ring {
	options := m.options()
	options.Store, options.RootKey = struct{ store.Store }{m.connect()}, m.rootKey()
	r, err := open(m.ctx, options)
	if err != nil {
		t.Fatalf("Signet cannot open what it wrote: %v", err)
	}
	return r
}

func (m *model) checkInvariants(t *rapid.T) {
	fresh, head := m.fresh(t), m.head()
	stored := m.view(fresh)
	m.checkAudit(t, fresh)
	m.checkDestructions(t, stored)
	for _, s := range m.servers {
		// Checking must not make a server poll, so only those that have are held to the store.
		current := s.HasRead(head)
		if got := m.view(s.ring); current && !maps.Equal(got, stored) {
			t.Fatalf("a server has %v, and the store %v", got, stored)
		}
		m.checkObjects(t, s.ring, current && s.CheckFresh() == nil, s.revoked)
		m.noteSeenRevocations(s)
	}
	m.checkObjects(t, fresh, true, nil)
}

// noteSeenRevocations leaves out what is only in doubt, and material that the server
// last saw enabled by number, though another version with it stays revoked.
func (m *model) noteSeenRevocations(s *server) {
	revoked, enabled := pick(m.view(s.ring), func(v viewedVersion) bool { return v.revoked }), map[string]bool{}
	for _, v := range revoked {
		enabled[keyed(v.key, v.material)] = enabled[keyed(v.key, v.material)] || v.state.Usable()
	}
	for material, isEnabled := range enabled {
		if _, acknowledged := m.revoked[material]; acknowledged && !isEnabled {
			s.revoked[material] = true
		}
	}
}

func (m *model) checkAudit(t *rapid.T, fresh *ring) {
	if _, err := offline.VerifyAudit(m.ctx, fresh.Store, fresh.RootKey); err != nil {
		t.Fatalf("the audit chain: %v", err)
	}
	effects := map[string]int{}
	for _, e := range expect.Must(fresh.Events(m.ctx, store.EventQuery{})) {
		effects[e.RequestID]++
	}
	for _, req := range m.requests {
		if count := effects[req.ID]; count > 1 || count == 0 && req.answer != "" && !m.lossy {
			t.Fatalf("%s has %d effects", req.label, count)
		}
	}
}

// checkDestructions holds the store to what was destroyed, and to what was saved from that.
func (m *model) checkDestructions(t *rapid.T, stored versions) {
	for id, v := range stored {
		if m.destroyed[id] && v.state != key.Destroyed && !m.everRestored[id] && !m.imported[v.material] {
			t.Fatalf("version %d of %s was destroyed, and is %s", v.number, v.key, v.state)
		}
		if v.state == key.Destroyed && !m.db.standbyDown {
			m.destroyed[id] = true
		}
	}
	for id := range m.restored {
		if v, there := stored[id]; !m.lossy && (!there || v.doomed()) {
			t.Fatalf("the destruction of a version of %s was called off, and it is %q", id.key, v.state)
		}
	}
}

// checkObjects holds a ring to every acknowledged change if it is current, and otherwise to
// those that it has had time for. Whatever the store has lost, it holds it to the
// revocations that it has seen.
func (m *model) checkObjects(t *rapid.T, r *ring, current bool, seenRevoked map[string]bool) {
	binds := func(since time.Time, acknowledged bool) bool {
		return acknowledged && !m.lossy && (current || m.now.Sub(since) > maxStale)
	}
	for _, o := range m.objects {
		used, err := m.read(r, o)
		if err != nil {
			if current && !m.lossy && !m.withdrawn[o.material] {
				t.Fatalf("an object of %s no longer opens: %v", o.key, err)
			}
			continue
		}
		revokedAt, revoked := m.revoked[keyed(o.key, o.material)]
		if binds(revokedAt, revoked) || revoked && seenRevoked[keyed(o.key, o.material)] {
			t.Fatalf("material of %s was revoked, and works as version %d", o.key, used.Version)
		}
		if disabledAt, disabled := m.disabled[versionID{o.key, used.ID}]; binds(disabledAt, disabled) {
			t.Fatalf("version %d of %s was taken out of use, and works", used.Version, o.key)
		}
	}
}

func (m *model) read(r *ring, o object) (key.Use, error) {
	if o.key == "enc" {
		d, err := r.Decrypt(m.ctx, operation.DecryptRequest{Key: o.key, Object: o.data})
		return d.Use, err
	}
	verified, err := r.Verify(m.ctx, operation.VerifyRequest{Key: o.key, Object: o.data})
	if err != nil {
		return key.Use{}, err
	}
	return verified[0].Use, nil
}

// checkInService holds that every key works on each server that can read the store, unless
// a write of someone's is in doubt.
func (m *model) checkInService(t *rapid.T) {
	if m.lossy {
		return
	}
	if m.file == nil {
		marked := expect.Must(legacy.FormatOf(m.head().Format).Durable(&m.db.primary))
		for _, e := range m.db.primary.events {
			if e.Number+1 > marked && !bytes.Contains(e.Body, []byte(audit.Schedule)) {
				return
			}
		}
	}
	for _, s := range m.servers {
		if s.isCut() || s.sawLeak || seal.Opener(m.ctx, s.rootKey(), m.head().Envelope) == nil {
			continue
		}
		m.sync(t, s)
		for _, name := range keyNames {
			if _, err := s.Get(m.ctx, name); errors.Is(err, fault.StoreUnavailable) {
				t.Fatalf("unattended work has taken %s out of service: %v", name, err)
			}
		}
		m.checkObjects(t, s.ring, true, s.revoked)
	}
}
