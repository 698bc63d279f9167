package key

import (
	"errors"
)

// Parts are the rows of a key that a write has left.
type Parts struct {
	Name     string
	Seq      int64
	Record   Record
	Memo     any
	Versions []*Version // those that have changed, each once, in any order
}

// ErrIncomplete reports parts that do not add up to the key that their record describes.
var ErrIncomplete = errors.New("a version was removed, or replaced by an older copy")

// Assemble returns the key that parts make of old, which may be nil. It takes the parts over.
func Assemble(parts Parts, old *Key) (k *Key, err error) {
	parts.compact()
	k = newKey(parts.Record)
	k.Name, k.Seq, k.Memo = parts.Name, parts.Seq, parts.Memo
	if k.Suite, err = k.resolve(); err != nil {
		return nil, err
	}
	k.sharePolicy()
	known := 0
	if old != nil && old.Born == k.Born && !k.Deleted {
		known = copy(k.versions, old.versions)
		k.byID, k.anyID, k.sharedID = old.byID, old.anyID, old.sharedID
	}
	for _, v := range parts.Versions {
		if v.Number == 0 || v.Number > k.Count {
			return nil, ErrIncomplete
		}
		k.versions[v.Number-1] = v
	}
	var sum int64
	for _, v := range k.versions {
		if v == nil {
			return nil, ErrIncomplete
		}
		sum += v.Seq
	}
	if sum != k.Sum {
		return nil, ErrIncomplete
	}
	k.index(known)
	return k, nil
}
