package legacy

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
)

// ReadHead leaves the store's annex out of the sum, so that an older copy of it shows there.
func (format) ReadHead(tx store.Reader, s *stored.State) error {
	var h head
	if err := s.Decode(s.HeadRow(), &h); err != nil {
		return err
	}
	annex, seq, err := readStoreAnnex(tx, s)
	h.Audit.Earlier = annex.AuditKeys
	s.Head = stored.Head{ID: h.ID, Sum: h.Sum - seq, Audit: h.Audit, Recovered: annex.Recovered, Leaks: leaks(annex.Leaked)}
	return err
}

func leaks(last time.Time) []time.Time {
	if last.IsZero() {
		return nil
	}
	return []time.Time{last}
}

func readStoreAnnex(tx store.Reader, s *stored.State) (annex storeAnnex, seq int64, err error) {
	row, err := tx.Record(Table, annexSuffix, 0)
	switch {
	case err != nil || row.Sealed == nil:
		return annex, 0, err
	case row.Seq > s.Row.Seq:
		return annex, 0, stored.Damaged("its annex is out of step")
	}
	err = decodeAnnex(s, row, &annex)
	return annex, row.Seq, err
}

func decodeAnnex(s *stored.State, row store.Record, annex any) error {
	var carrier stored.Key
	if err := s.Decode(row, &carrier); err != nil {
		return err
	}
	if len(carrier.Requests) != 1 || json.Unmarshal([]byte(carrier.Requests[0].Digest), annex, stored.JSON, lenient) != nil {
		return stored.Damaged("the row %q is no annex", row.Name)
	}
	return nil
}

func annexOf(k *key.Key) (annex *keyAnnex) {
	if k != nil {
		annex, _ = k.Memo.(*keyAnnex)
	}
	return annex
}

func (format) Weight(k *key.Key) int64 {
	if annex := annexOf(k); annex != nil {
		return k.Seq + annex.seq
	}
	return k.Seq
}

func (format) Durable(tx store.Reader) (int64, error) {
	row, err := tx.Record(Table, markName, 0)
	if err != nil || len(row.Sealed) < 8 {
		return 0, err
	}
	return int64(binary.BigEndian.Uint64(row.Sealed)), nil
}

func (format) ReadParts(tx store.Reader, s *stored.State, after int64, old func(string) *key.Key) (stored.Changes, error) {
	changes := stored.Changes{}
	err := s.Records(tx, Table, after, func(row store.Record) error {
		owner, isAnnex := strings.CutSuffix(row.Name, annexSuffix)
		switch {
		case !isAnnex:
			return changes.Add(s, row, lenient)
		case owner == "":
			return nil
		case changes.Of(owner).Memo != nil:
			return stored.Repeated(row)
		}
		annex := &keyAnnex{seq: row.Seq}
		changes.Of(owner).Memo = annex
		return decodeAnnex(s, row, annex)
	})
	if err != nil {
		return nil, err
	}
	for name, parts := range changes {
		if err := applyAnnex(parts, old(name)); err != nil {
			return nil, err
		}
	}
	if after == 0 {
		err = recallRevocations(tx, s, changes)
	}
	return changes, err
}

// applyAnnex moves what the annex holds into the parts. Old may be nil.
func applyAnnex(parts *key.Parts, old *key.Key) error {
	changed, _ := parts.Memo.(*keyAnnex)
	annex, record := cmp.Or(changed, annexOf(old), new(keyAnnex)), &parts.Record
	if annex.seq > parts.Seq {
		return stored.Damaged("the row of key %q is missing, or was replaced by an older copy", parts.Name)
	}
	if annex.seq != 0 {
		parts.Memo = annex
	}
	for _, fingerprint := range annex.Banned {
		record.Past = append(record.Past, key.PastMaterial{Fingerprint: fingerprint, Revoked: true})
	}
	if annex.Born != record.Born || record.Deleted { // The first release left the annex as it was.
		annex = new(keyAnnex)
	}
	if annex.ReplaceAfter == parts.Seq {
		record.RotateAt = annex.ReplaceAt
	}
	record.Attempts = stored.Key{Attempts: annex.Attempts}.Record().Attempts
	if annex.FirstIssuer != "" && record.Policy != nil && annex.FirstIssuer == record.Trust.Issuer {
		record.Trust.MoreIssuers = annex.MoreIssuers
	}
	if old != nil && old.Born == record.Born && !record.Deleted {
		carryOver(parts, old, annex)
	}
	for _, v := range parts.Versions {
		entry := annex.Versions[v.Number]
		v.State = key.State(strings.TrimPrefix(string(v.State), revokedPrefix))
		v.Revoked, v.Fingerprint = cmp.Or(entry.Revoked, v.Revoked), entry.Fingerprint
	}
	return nil
}

// carryOver adds the versions that have changed only in the annex, and keeps the
// revocations that were recalled from events.
func carryOver(parts *key.Parts, old *key.Key, annex *keyAnnex) {
	written := map[uint32]bool{}
	for _, v := range parts.Versions {
		if written[v.Number] = true; old.Version(v.Number) != nil {
			v.Revoked = old.Version(v.Number).Revoked
		}
	}
	for n, entry := range annex.Versions {
		if v := old.Version(n); v != nil && !written[n] && (entry.Fingerprint != v.Fingerprint || !entry.Revoked.IsZero() && !v.WasRevoked()) {
			parts.Versions = append(parts.Versions, &key.Version{Number: n, Seq: v.Seq, VersionRecord: v.VersionRecord})
		}
	}
}

// recallRevocations marks the versions that the first release revoked, and that are still out of use.
func recallRevocations(tx store.Reader, s *stored.State, all stored.Changes) error {
	unmarked := func(v *key.Version) bool { return !v.State.Usable() && !v.WasRevoked() }
	needed := false
	for _, parts := range all {
		needed = needed || slices.ContainsFunc(parts.Versions, unmarked)
	}
	if !needed {
		return nil
	}
	return tx.Events(store.EventQuery{}, func(row store.Event) error {
		parts := all[row.Name]
		if parts == nil || row.Number < parts.Record.Born || !bytes.Contains(row.Body, []byte(`"detail":"revoke"`)) {
			return nil
		}
		event, err := s.Audit.Read(row)
		for _, touched := range event.Versions {
			i := slices.IndexFunc(parts.Versions, func(v *key.Version) bool { return v.Number == touched.Number })
			// Later releases seal particulars, and list versions that they only fingerprint.
			if i >= 0 && unmarked(parts.Versions[i]) && event.Action == key.ActionRotate && touched.State == string(key.Disabled) && !bytes.Contains(row.Body, []byte(`"sealed":`)) {
				parts.Versions[i].Revoked = event.Time
			}
		}
		return err
	})
}
