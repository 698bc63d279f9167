package legacy

import (
	"time"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
)

type lostHead struct {
	StoreID  string    `json:"store_id"`
	History  string    `json:"history"`
	Reseals  int       `json:"reseals"`
	Envelope []byte    `json:"envelope"`
	Leaked   time.Time `json:"leaked"`
}

type lostKey struct {
	Name    string `json:"name"`
	Seq     int64  `json:"seq"`
	Content struct {
		Key      stored.Key
		Annex    *keyAnnex
		Versions []struct {
			Seq    int64
			Record stored.Version
		}
	} `json:"content"`
}

// TakeLost is [stored.Lost.Take] for a file of format 2, which has no trail and no counts.
func TakeLost(l *stored.Lost, entry stored.Entry) (known bool, err error) {
	switch entry.Kind {
	case "lost_head":
		var h lostHead
		err := entry.Decode(&h)
		l.History = stored.History{StoreID: h.StoreID, ID: h.History, Format: layout.Number, Reseals: h.Reseals, Envelope: h.Envelope, Leaks: leaks(h.Leaked)}
		return true, err
	case "lost_key":
		k, err := decodeLostKey(entry)
		l.Keys = append(l.Keys, k)
		return true, err
	}
	return false, nil
}

func decodeLostKey(entry stored.Entry) (*key.Key, error) {
	var saved lostKey
	if err := entry.Decode(&saved, lenient); err != nil {
		return nil, err
	}
	parts := key.Parts{Name: saved.Name, Seq: saved.Seq, Record: saved.Content.Key.Record(), Memo: saved.Content.Annex}
	for i, v := range saved.Content.Versions {
		parts.Versions = append(parts.Versions, &key.Version{Number: uint32(i + 1), Seq: v.Seq, VersionRecord: key.VersionRecord(v.Record)})
	}
	if err := applyAnnex(&parts, nil); err != nil {
		return nil, err
	}
	return key.Assemble(parts, nil)
}
