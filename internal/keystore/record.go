package keystore

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// This file is the stored format. Each record is JSON, sealed and bound to its
// name, version and sequence number, so it cannot be edited or moved.
//
// An older copy of a row would still unseal. To catch one, each key holds the
// sum of its versions' sequence numbers, and the head the sum of the keys'.
// No record may be newer than the one that sums it, and a replayed or removed
// row can only lower a sum.

type headRecord struct {
	ID    string      `json:"id"`
	Sum   int64       `json:"sum"`
	Audit audit.Chain `json:"audit"`
}

// A member that this Signet does not know may be a restriction, so it must not
// be dropped in silence.
var recordOptions = json.JoinOptions(jsonv1.FormatDurationAsNano(true), json.RejectUnknownMembers(true))

// sealContext is what a record is bound to. The head has the empty name.
func sealContext(r store.Record) []byte {
	b := binary.BigEndian.AppendUint64([]byte("signet record 1:"), uint64(r.Seq))
	return append(binary.BigEndian.AppendUint32(b, r.Version), r.Name...)
}

func sealRecord(box seal.Box, at store.Record, content any) (store.Record, error) {
	plaintext, err := json.Marshal(content, recordOptions)
	at.Sealed = box.Seal(plaintext, sealContext(at))
	return at, err
}

func unsealRecord(box seal.Box, r store.Record, content any) error {
	plaintext, err := box.Unseal(r.Sealed, sealContext(r))
	if err != nil {
		return damaged("%s was edited or moved", describe(r))
	}
	if json.Unmarshal(plaintext, content, recordOptions) != nil {
		return newerRecord(r)
	}
	return nil
}

func newerRecord(r store.Record) error {
	return fmt.Errorf("%s was written by a newer Signet", describe(r))
}

func unsealHead(box seal.Box, row store.Head) (head headRecord, err error) {
	err = unsealRecord(box, store.Record{Seq: row.Seq, Sealed: row.Sealed}, &head)
	return head, err
}

// putNextHead writes the head of the write that follows s.
func (s state) putNextHead(tx store.Writer, head headRecord) error {
	row, err := sealRecord(s.box, store.Record{Seq: s.row.Seq + 1}, head)
	if err != nil {
		return err
	}
	return tx.SetHead(store.Head{Seq: row.Seq, Envelope: s.row.Envelope, Sealed: row.Sealed})
}

// A revoked version is stored in a state that the first release does not know.
// It neither uses nor enables a version in such a state.
const revokedPrefix = "revoked and "

func unsealVersion(box seal.Box, row store.Record, v *key.Version) error {
	err := unsealRecord(box, row, &v.VersionRecord)
	v.State = key.State(strings.TrimPrefix(string(v.State), revokedPrefix))
	return err
}

func describe(r store.Record) string {
	switch {
	case r.Name == "":
		return "the head row"
	case r.Version == 0:
		return fmt.Sprintf("the row of key %q", r.Name)
	}
	return fmt.Sprintf("the row of key %q, version %d", r.Name, r.Version)
}

func putRecord(tx store.Writer, box seal.Box, at store.Record, content any) error {
	row, err := sealRecord(box, at, content)
	if err != nil {
		return err
	}
	return tx.Put(row)
}

// putKey writes the record of k and of the given versions.
func putKey(tx store.Writer, box seal.Box, k *key.Key, versions []*key.Version) error {
	for _, v := range versions {
		record := v.VersionRecord
		if k.WasRevoked(v) && (v.State == key.Disabled || v.State == key.DestroyScheduled) {
			record.State = revokedPrefix + v.State
		}
		if err := putRecord(tx, box, store.Record{Name: k.Name, Version: v.Number, Seq: v.Seq}, &record); err != nil {
			return err
		}
	}
	return putRecord(tx, box, store.Record{Name: k.Name, Seq: k.Seq}, &k.Record)
}
