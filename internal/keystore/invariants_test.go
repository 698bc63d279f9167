package keystore_test

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// This file is what TestSequences knows, and holds the replicas to.

type stateChange func(*ring, context.Context, keystore.Request, key.Target) (key.Result, error)

// facts are kept apart from the keystore's own records. Material is named by its
// key and its kid, or for an imported secret by which one it is.
type facts struct {
	objects   []object
	seen      map[string]viewedVersion // by kid
	materials map[string]string        // of imported versions, by kid

	withdrawn, everWithdrawn map[string]bool // material that someone may have taken out of use
	revoked                  map[string]bool // material that was acknowledged as revoked, and not named since
	disabled                 map[string]bool // kids that were acknowledged as out of use, and not enabled since
}

// An object is a signature or a ciphertext that a user has.
type object struct {
	key, material string
	data          []byte
}

type viewedVersion struct {
	key    string
	number uint32
	state  key.State
}

func newFacts() facts {
	return facts{
		seen: map[string]viewedVersion{}, materials: map[string]string{},
		withdrawn: map[string]bool{}, everWithdrawn: map[string]bool{}, revoked: map[string]bool{}, disabled: map[string]bool{},
	}
}

func (f *facts) clone() facts {
	return facts{
		slices.Clone(f.objects), maps.Clone(f.seen), maps.Clone(f.materials),
		maps.Clone(f.withdrawn), maps.Clone(f.everWithdrawn), maps.Clone(f.revoked), maps.Clone(f.disabled),
	}
}

func (f *facts) materialOf(name, id string) string {
	if material, imported := f.materials[id]; imported {
		return material
	}
	return name + ":" + id
}

func (f *facts) mayWithdraw(versions map[string]viewedVersion) {
	for id, v := range versions {
		material := f.materialOf(v.key, id)
		f.withdrawn[material], f.everWithdrawn[material] = true, true
	}
}

func (f *facts) didWithdraw(versions map[string]viewedVersion, revoked bool) {
	for id, v := range versions {
		f.disabled[id] = true
		if revoked {
			f.revoked[f.materialOf(v.key, id)] = true
		}
	}
}

// view returns a ring's versions by kid.
func (m *model) view(r *ring) map[string]viewedVersion {
	versions := map[string]viewedVersion{}
	keys, _ := r.List("", 100, func(string) bool { return true })
	for _, k := range keys {
		for _, v := range k.Versions() {
			versions[v.ID] = viewedVersion{k.Name, v.Number, v.State}
			if _, known := m.materials[v.ID]; !known && v.Origin == key.Imported && v.HasPrivate() {
				secret := expect.Must(software.Provider{}.Export(m.ctx, provider.Spec{}, v.Handle)).([]byte)
				m.materials[v.ID] = fmt.Sprint(k.Name, ":secret ", secret[0]-1)
			}
		}
	}
	maps.Copy(m.seen, versions)
	return versions
}

// fresh opens the store as it stands, durable or not.
func (m *model) fresh(t *rapid.T) *ring {
	options := m.options()
	options.Store = struct{ store.Store }{options.Store}
	r, err := open(m.ctx, options)
	if err != nil {
		t.Fatalf("Signet cannot open what it wrote: %v", err)
	}
	return r
}

func (m *model) checkInvariants(t *rapid.T) {
	fresh := m.fresh(t)
	stored := m.view(fresh)
	m.checkAudit(t, fresh)
	for _, r := range m.replicas {
		// Checking must not make a replica poll, so only those that have are held to the store.
		if !r.HasRead(m.db.primary.head) {
			continue
		}
		if got := m.view(r.ring); !maps.Equal(got, stored) {
			t.Fatalf("a replica has %v, and the store %v", got, stored)
		}
		if !m.lossy && r.CheckFresh() == nil {
			m.checkObjects(t, r.ring)
		}
	}
	if !m.lossy {
		m.checkObjects(t, fresh)
	}
}

func (m *model) checkAudit(t *rapid.T, fresh *ring) {
	if _, err := offline.VerifyAudit(m.ctx, fresh.Store, plainRoot{}); err != nil {
		t.Fatalf("the audit chain: %v", err)
	}
	for _, req := range m.requests {
		count := 0
		for _, e := range m.db.primary.events {
			count += bytes.Count(e.Body, []byte(`"`+req.ID+`"`))
		}
		if count > 1 || count == 0 && req.answer != "" && !m.lossy {
			t.Fatalf("%s has %d effects", req.label, count)
		}
	}
}

func (m *model) checkObjects(t *rapid.T, r *ring) {
	for _, o := range m.objects {
		var used key.Use
		var err error
		if o.key == "enc" {
			var d operation.Decryption
			d, err = r.Decrypt(m.ctx, operation.DecryptRequest{Key: o.key, Object: o.data})
			used = d.Use
		} else if verified, refusal := r.Verify(m.ctx, operation.VerifyRequest{Key: o.key, Object: o.data}); refusal == nil {
			used = verified[0].Use
		} else {
			err = refusal
		}
		switch {
		case err != nil && !m.withdrawn[o.material]:
			t.Fatalf("an object of %s no longer opens: %v", o.key, fault.ReasonOf(err))
		case err == nil && m.revoked[o.material]:
			t.Fatalf("material of %s was revoked, and works as version %d", o.key, used.Version)
		case err == nil && m.disabled[used.ID]:
			t.Fatalf("version %d of %s was taken out of use, and works", used.Version, o.key)
		}
	}
}
