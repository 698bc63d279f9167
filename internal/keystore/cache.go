package keystore

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/key"
)

// A key in use is dozens of small objects, and the garbage collector's work
// grows with all of them. So a key is kept packed, as one run of bytes, until it
// is used, and is packed again once readyKeys others have been made ready.
const readyKeys = 20_000

// A Brief is what can be known of a key without unpacking it.
type Brief struct {
	Name, Algorithm, Provider string
	Versions                  int
	Promoted, NextRotation    time.Time // zero if there is no primary, or no rotation
}

// A cacheEntry holds one name's key. Each change makes a new cacheEntry.
type cacheEntry struct {
	Brief
	seq     int64
	deleted bool
	began   time.Time // what is older belongs to a deleted namesake

	ready  atomic.Pointer[key.Key]
	mu     sync.Mutex
	packed []byte // nil while ready is set
}

type packedKey struct {
	Key      *key.Record
	Versions []packedVersion
	Annex    *key.Annex `json:",omitzero"`
	AnnexSeq int64      `json:",omitzero"`
}

func packKey(k *key.Key) packedKey {
	p := packedKey{Key: &k.Record, AnnexSeq: k.AnnexSeq}
	if k.HasAnnex() {
		p.Annex = k.Annex
	}
	for _, v := range k.Versions() {
		p.Versions = append(p.Versions, packedVersion{v.Seq, &v.VersionRecord})
	}
	return p
}

func (p packedKey) unpack(name string, seq int64) (*key.Key, error) {
	parts := key.Parts{Name: name, Seq: seq, Record: *p.Key, Annex: p.Annex, AnnexSeq: p.AnnexSeq}
	for i, v := range p.Versions {
		parts.Versions = append(parts.Versions, &key.Version{Number: uint32(i + 1), Seq: v.Seq, VersionRecord: *v.Record})
	}
	return key.Assemble(parts, nil)
}

type packedVersion struct {
	Seq    int64
	Record *key.VersionRecord
}

func newCacheEntry(k *key.Key) *cacheEntry {
	s := &cacheEntry{seq: k.Seq, deleted: k.Deleted, Brief: Brief{
		Name: k.Name, Algorithm: k.Alg.Name, Provider: k.Provider, Versions: len(k.Versions()), NextRotation: k.NextRotation(),
	}}
	if primary := k.Version(k.Primary); primary != nil {
		s.Promoted = primary.Promoted
	}
	if s.began = k.Updated; !k.Deleted {
		s.began = k.Created
		for _, v := range k.Versions() {
			s.began = key.Earliest(s.began, v.Created)
		}
	}
	s.ready.Store(k)
	return s
}

// pack leaves alone a key that would lose something, or be slow to unpack.
func (s *cacheEntry) pack() {
	const mostVersions = 64
	s.mu.Lock()
	defer s.mu.Unlock()
	k := s.ready.Load()
	if k == nil || k.IsTrust() || len(k.Versions()) > mostVersions {
		return
	}
	if packed, err := json.Marshal(packKey(k), recordOptions); err == nil {
		s.packed = packed
		s.ready.Store(nil)
	}
}

// unpack returns the key, and whether it has made it ready.
func (s *cacheEntry) unpack(keep bool) (_ *key.Key, readied bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if k := s.ready.Load(); k != nil {
		return k, false
	}
	var p packedKey
	if err := json.Unmarshal(s.packed, &p, recordOptions); err != nil {
		panic("keystore: a key that this process packed does not unpack")
	}
	k, _ := p.unpack(s.Name, s.seq) // It was whole when it was packed.
	if keep {
		s.packed = nil
		s.ready.Store(k)
	}
	return k, keep
}

// peek returns the key, and leaves it packed if it is.
func (s *cacheEntry) peek() *key.Key {
	k, _ := s.unpack(false)
	return k
}

// A keyCache is every key, by name, deleted ones included.
type keyCache struct {
	entries sync.Map // name → *cacheEntry

	mu    sync.Mutex
	queue []string // of ready keys, the oldest first
}

func (c *keyCache) entry(name string) *cacheEntry {
	stored, _ := c.entries.Load(name)
	found, _ := stored.(*cacheEntry)
	return found
}

// lookup returns nil for a name that was never used.
func (c *keyCache) lookup(name string) *key.Key {
	found := c.entry(name)
	if found == nil {
		return nil
	}
	if k := found.ready.Load(); k != nil {
		return k
	}
	k, readied := found.unpack(true)
	if readied {
		c.enqueue(found.Name)
	}
	return k
}

// isCurrent reports whether k, which may be nil, is still the key of that name.
func (c *keyCache) isCurrent(name string, k *key.Key) bool {
	found := c.entry(name)
	return found == nil && k == nil || found != nil && k != nil && found.seq == k.Seq
}

func (c *keyCache) put(k *key.Key, ready bool) {
	fresh := newCacheEntry(k)
	if !ready {
		fresh.pack()
	}
	if old, _ := c.entries.Swap(k.Name, fresh); ready && (old == nil || old.(*cacheEntry).ready.Load() == nil) {
		c.enqueue(k.Name)
	}
}

func (c *keyCache) enqueue(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue = append(c.queue, name)
	if len(c.queue) > readyKeys {
		if oldest := c.entry(c.queue[0]); oldest != nil {
			oldest.pack()
		}
		c.queue = c.queue[1:]
	}
}

// existing visits the entries of the keys that exist, in no order.
func (c *keyCache) existing(visit func(*cacheEntry) bool) {
	c.entries.Range(func(_, stored any) bool { return stored.(*cacheEntry).deleted || visit(stored.(*cacheEntry)) })
}

// names visits every name that was ever used, in no order.
func (c *keyCache) names(visit func(string) bool) {
	c.entries.Range(func(name, _ any) bool { return visit(name.(string)) })
}

func (c *keyCache) remove(name string) { c.entries.Delete(name) }
