package keyring

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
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

// A slot holds one name's key. Each change makes a new slot.
type slot struct {
	Brief
	seq     int64
	deleted bool

	ready  atomic.Pointer[Key]
	mu     sync.Mutex
	packed []byte // nil while ready is set
}

type packedKey struct {
	Key      *keyRecord
	Versions []packedVersion
	Annex    *keyAnnex `json:",omitzero"`
	AnnexSeq int64     `json:",omitzero"`
}

func (k *Key) pack() packedKey {
	p := packedKey{Key: &k.keyRecord, AnnexSeq: k.annexSeq}
	if k.annex != noAnnex {
		p.Annex = k.annex
	}
	for _, v := range k.versions {
		p.Versions = append(p.Versions, packedVersion{v.Seq, &v.versionRecord})
	}
	return p
}

func (p packedKey) unpack(name string, seq int64) (_ *Key, err error) {
	k := &Key{Name: name, Seq: seq, keyRecord: *p.Key, annex: cmp.Or(p.Annex, noAnnex), annexSeq: p.AnnexSeq}
	for i, v := range p.Versions {
		k.versions = append(k.versions, &Version{Number: uint32(i + 1), Seq: v.Seq, versionRecord: *v.Record})
	}
	k.sharePolicy()
	k.index(0)
	k.suite, err = k.resolve()
	return k, err
}

type packedVersion struct {
	Seq    int64
	Record *versionRecord
}

func newSlot(k *Key) *slot {
	s := &slot{seq: k.Seq, deleted: k.Deleted, Brief: Brief{
		Name: k.Name, Algorithm: k.alg.Name, Provider: k.Provider, Versions: len(k.versions), NextRotation: k.NextRotation(),
	}}
	if primary := k.Version(k.Primary); primary != nil {
		s.Promoted = primary.Promoted
	}
	s.ready.Store(k)
	return s
}

// pack leaves alone a key that would lose something, or be slow to unpack.
func (s *slot) pack() {
	const mostVersions = 64
	s.mu.Lock()
	defer s.mu.Unlock()
	k := s.ready.Load()
	if k == nil || k.trusts() || len(k.versions) > mostVersions {
		return
	}
	if packed, err := json.Marshal(k.pack(), recordOptions); err == nil {
		s.packed = packed
		s.ready.Store(nil)
	}
}

// unpack returns the key, and whether it has made it ready.
func (s *slot) unpack(keep bool) (_ *Key, readied bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if k := s.ready.Load(); k != nil {
		return k, false
	}
	var p packedKey
	if err := json.Unmarshal(s.packed, &p, recordOptions); err != nil {
		panic("keyring: a key that this process packed does not unpack")
	}
	k, _ := p.unpack(s.Name, s.seq) // Its algorithms were known before.
	if keep {
		s.packed = nil
		s.ready.Store(k)
	}
	return k, keep
}

// A shelf is every key, by name, deleted ones included.
type shelf struct {
	slots sync.Map // name → *slot

	mu    sync.Mutex
	queue []string // of ready keys, the oldest first
}

func (s *shelf) slot(name string) *slot {
	stored, _ := s.slots.Load(name)
	found, _ := stored.(*slot)
	return found
}

// lookup returns nil for a name that was never used.
func (s *shelf) lookup(name string) *Key {
	found := s.slot(name)
	if found == nil {
		return nil
	}
	if k := found.ready.Load(); k != nil {
		return k
	}
	k, readied := found.unpack(true)
	if readied {
		s.enqueue(found.Name)
	}
	return k
}

// holds reports whether k, which may be nil, is still the key of that name.
func (s *shelf) holds(name string, k *Key) bool {
	found := s.slot(name)
	return found == nil && k == nil || found != nil && k != nil && found.seq == k.Seq
}

func (s *shelf) put(k *Key, ready bool) {
	fresh := newSlot(k)
	if !ready {
		fresh.pack()
	}
	if old, _ := s.slots.Swap(k.Name, fresh); ready && (old == nil || old.(*slot).ready.Load() == nil) {
		s.enqueue(k.Name)
	}
}

func (s *shelf) enqueue(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queue = append(s.queue, name); len(s.queue) > readyKeys {
		if oldest := s.slot(s.queue[0]); oldest != nil {
			oldest.pack()
		}
		s.queue = s.queue[1:]
	}
}

// live visits the slots of the keys that exist, in no order.
func (s *shelf) live(visit func(*slot) bool) {
	s.slots.Range(func(_, stored any) bool { return stored.(*slot).deleted || visit(stored.(*slot)) })
}

// names visits every name that was ever used, in no order.
func (s *shelf) names(visit func(string) bool) {
	s.slots.Range(func(name, _ any) bool { return visit(name.(string)) })
}

func (s *shelf) remove(name string) { s.slots.Delete(name) }
