package key

import (
	"cmp"
	"errors"
)

// Parts are the rows of a key that a write has left.
type Parts struct {
	Name     string
	Seq      int64
	Record   Record
	Annex    *Annex // nil if it has not changed, or there is none
	AnnexSeq int64
	Versions []*Version // those that have changed, each once, in any order
}

// ErrIncomplete reports parts that do not add up to the key that their record describes.
var ErrIncomplete = errors.New("a version was removed, or replaced by an older copy")

// Assemble returns the key that parts make of old, which may be nil. It takes the parts over.
func Assemble(parts Parts, old *Key) (k *Key, err error) {
	parts.compact()
	k = newKey(parts.Record)
	k.Name, k.Seq, k.Annex, k.AnnexSeq = parts.Name, parts.Seq, cmp.Or(parts.Annex, noAnnex), parts.AnnexSeq
	if k.Suite, err = k.resolve(); err != nil {
		return nil, err
	}
	k.sharePolicy()
	if parts.Annex == nil && old != nil {
		k.Annex, k.AnnexSeq = old.Annex, old.AnnexSeq
	}
	// The first release leaves the annex as it is when it deletes a key.
	if k.Annex.endsWithKey() && (k.Annex.Born != k.Born || k.Deleted) {
		k.Annex = new(*k.Annex)
		k.Annex.Versions, k.Annex.Attempts = nil, nil
	}
	if issuer := k.Trust.Issuer; issuer != "" && issuer == k.Annex.FirstIssuer && k.Annex.Born == k.Born {
		k.Policy = new(*k.Policy)
		k.Trust.MoreIssuers = k.Annex.MoreIssuers
	}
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

// HasAnnex reports whether k has anything in its annex.
func (k *Key) HasAnnex() bool { return k.Annex != noAnnex }
