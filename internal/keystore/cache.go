package keystore

import (
	"slices"
	"sync"

	"github.com/signet-kms/signet/internal/key"
)

// A keyCache is every key, by name, deleted ones included.
type keyCache struct {
	keys    sync.Map // name → *key.Key
	revoked key.Revocations

	// The names are sorted only when someone lists them.
	mu       sync.Mutex
	sorted   []string // never changed in place
	unsorted []string
}

// lookup returns nil for a name that was never used.
func (c *keyCache) lookup(name string) *key.Key {
	stored, _ := c.keys.Load(name)
	k, _ := stored.(*key.Key)
	return k
}

// isCurrent reports whether k, which may be nil, is still the key of that name.
func (c *keyCache) isCurrent(name string, k *key.Key) bool {
	found := c.lookup(name)
	return found == nil && k == nil || found != nil && k != nil && found.Seq == k.Seq
}

func (c *keyCache) put(k *key.Key) {
	c.revoked.Add(k)
	if _, known := c.keys.Swap(k.Name, k); !known {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.unsorted = append(c.unsorted, k.Name)
	}
}

func (c *keyCache) remove(name string) { c.keys.Delete(name) }

// all visits every key, in no order.
func (c *keyCache) all(visit func(*key.Key) bool) {
	c.keys.Range(func(_, stored any) bool { return visit(stored.(*key.Key)) })
}

// existing is like all, without the deleted keys.
func (c *keyCache) existing(visit func(*key.Key) bool) {
	c.all(func(k *key.Key) bool { return k.Deleted || visit(k) })
}

// namesAfter returns, in order, the names that sort after one. Some may have no key any more.
func (c *keyCache) namesAfter(name string) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unsorted) > 0 {
		slices.Sort(c.unsorted)
		c.sorted, c.unsorted = slices.Compact(merge(c.sorted, c.unsorted)), nil
	}
	i, found := slices.BinarySearch(c.sorted, name)
	if found {
		i++
	}
	return c.sorted[i:]
}

// merge returns a new sorted list of two others.
func merge(long, short []string) []string {
	merged := make([]string, 0, len(long)+len(short))
	for _, name := range short {
		i, _ := slices.BinarySearch(long, name)
		merged, long = append(append(merged, long[:i]...), name), long[i:]
	}
	return append(merged, long...)
}
