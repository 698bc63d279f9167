package keystore

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store/seal"
)

// A file of lost keys is a sealed stream like a backup: a [lostHead], and then
// every key that the replica held.
type lostHead struct {
	StoreID string `json:"store_id"`
	History string `json:"history"`
	// Reseals counts the history's rotations of the root key.
	Reseals  int       `json:"reseals,omitzero"`
	Envelope []byte    `json:"envelope"`        // under its last root key
	Leaked   time.Time `json:"leaked,omitzero"` // as in [storeAnnex]
}

type lostKey struct {
	Name    string    `json:"name"`
	Seq     int64     `json:"seq"`
	Content packedKey `json:"content"`
}

// A packedKey is a key with all its rows in one value.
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

func (r *replica) writeLost(ctx context.Context, w io.Writer) error {
	return seal.Encrypt(ctx, w, r.dataKey.Load(), func(w io.Writer) error {
		out := jsontext.NewEncoder(w)
		if err := json.MarshalEncode(out, backupEntry{LostHead: &lostHead{r.id, r.state.historyID(), len(r.state.annex.AuditKeys), r.state.row.Envelope, r.state.annex.Leaked}}); err != nil {
			return err
		}
		for k := range r.cache.all {
			if err := json.MarshalEncode(out, backupEntry{LostKey: &lostKey{k.Name, k.Seq, packKey(k)}}, recordOptions); err != nil {
				return err
			}
		}
		return nil
	})
}

func readLost(content io.Reader) (head *lostHead, keys []*key.Key, err error) {
	err = eachEntry(content, func(entry backupEntry) error {
		switch {
		case entry.LostHead != nil:
			head = entry.LostHead
		case entry.LostKey != nil:
			k, err := entry.LostKey.Content.unpack(entry.LostKey.Name, entry.LostKey.Seq)
			keys = append(keys, k)
			return err
		default:
			return errors.New("this is a backup, not the keys that a server saved; `signet restore` reads it")
		}
		return nil
	})
	if err == nil && head == nil {
		err = seal.ErrBadStream
	}
	slices.SortFunc(keys, func(a, b *key.Key) int { return strings.Compare(a.Name, b.Name) })
	return head, keys, err
}
