package legacy

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/trust"
)

// This file writes format 2. It can go once no replica of the previous release is supported.
//
// Such a replica stops following a store that has a member, an algorithm or a state that it
// does not know, and ignores an allow list's unknown entry. So what it knows is listed here,
// and anything else is refused. Never add to these lists.
var (
	keyMembers = strings.Fields(`spec alg enc mac curve bits provider policy allow hide_from_http rotation_period retention
		profile issuer audiences default_lifetime max_lifetime typ required forbidden trust jwks_url ca roots names urls max_stale
		born created updated primary last_primary next rotate_at requests id digest deleted count sum`)
	versionMembers = strings.Fields(`state origin kid any_kid weak curve bits key_ops label handle public chain
		created known_at promoted retired destroy_at tokens_end unbounded`)
	algorithms = strings.Fields(`HS256 HS384 HS512 RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519 ML-DSA-44 ML-DSA-65 ML-DSA-87
		RSA1_5 RSA-OAEP RSA-OAEP-256 A128KW A192KW A256KW A128GCMKW A192GCMKW A256GCMKW dir ECDH-ES ECDH-ES+A128KW
		ECDH-ES+A192KW ECDH-ES+A256KW PBES2-HS256+A128KW PBES2-HS384+A192KW PBES2-HS512+A256KW`)
	allowEntries = strings.Fields(`rsa1_5 weak-key padded jwt-00 jws-10 jwe-04 digest export`)
	origins      = strings.Fields(`generated imported adopted transit`)
)

func checkKnown(what string, known []string, values ...string) error {
	for _, value := range values {
		if !slices.Contains(known, value) {
			return stored.NeedsUpgrade(fmt.Sprintf("%s %q", what, value))
		}
	}
	return nil
}

// put writes a record that has none but the given members.
func put(tx store.Writer, s *stored.State, row store.Record, record any, members []string) error {
	content, err := json.Marshal(record, stored.JSON)
	if err != nil {
		return err
	}
	for in := jsontext.NewDecoder(bytes.NewBuffer(content)); in.PeekKind() != 0; {
		token, _ := in.ReadToken() // It was just marshalled.
		if kind, count := in.StackIndex(in.StackDepth()); kind != '{' || count%2 == 0 {
			continue
		}
		name := token.String()
		if err := checkKnown("a key's", members, name); err != nil {
			return err
		}
		if name == "public" {
			_ = in.SkipValue()
		}
	}
	return tx.Put(Table, s.Seal(row, content))
}

func putAnnex(tx store.Writer, s *stored.State, owner string, seq int64, annex any) error {
	content, err := json.Marshal(annex, stored.JSON)
	if err != nil {
		return err
	}
	return s.Put(tx, Table, store.Record{Name: owner + annexSuffix, Seq: seq}, stored.KeyOf(key.Record{
		Spec: key.Spec{Algorithm: "HS256"}, Policy: new(key.Policy), Born: seq, Deleted: true,
		Requests: []key.PastRequest{{ID: "annex", Digest: string(content)}},
	}))
}

// PutKey has no place for the memory of what a deleted key had destroyed.
func (format) PutKey(tx store.Writer, s *stored.State, k *key.Key, versions []*key.Version) error {
	if err := cmp.Or(checkKnown("the algorithm", algorithms, k.Algorithm), checkKnown("the allow list's entry", allowEntries, k.Allow...)); err != nil {
		return err
	}
	if k.Deleted {
		if err := tx.DeleteNumbered(Table, k.Name); err != nil {
			return err
		}
	}
	for _, v := range versions {
		if err := putVersion(tx, s, k.Name, v); err != nil {
			return err
		}
	}
	record := stored.KeyOf(k.Record)
	if annex, needed := newAnnex(k, record.Attempts); needed {
		if err := putAnnex(tx, s, k.Name, k.Seq, annex); err != nil {
			return err
		}
		k.Memo = annex
	}
	if k.AwaitsPrimary() {
		record.RotateAt = time.Time{}
	}
	record.Policy = new(*record.Policy)
	record.Attempts, record.Past, record.Policy.Trust.MoreIssuers = nil, nil, trust.MoreIssuers{}
	return put(tx, s, store.Record{Name: k.Name, Seq: k.Seq}, record, keyMembers)
}

func putVersion(tx store.Writer, s *stored.State, name string, v *key.Version) error {
	if err := checkKnown("a version of the origin", origins, string(v.Origin)); err != nil {
		return err
	}
	record := stored.Version(v.VersionRecord)
	if v.WasRevoked() && (v.State == key.Disabled || v.State == key.DestroyScheduled) {
		record.State = revokedPrefix + v.State
	}
	record.Revoked, record.Fingerprint = time.Time{}, ""
	return put(tx, s, store.Record{Name: name, Number: v.Number, Seq: v.Seq}, record, versionMembers)
}

func newAnnex(k *key.Key, attempts *stored.Attempts) (annex *keyAnnex, needed bool) {
	annex = &keyAnnex{seq: k.Seq, Born: k.Born, Versions: map[uint32]versionAnnex{}, Attempts: attempts}
	if old := annexOf(k); old != nil {
		annex.RecoveredUpTo = old.RecoveredUpTo
	}
	for _, v := range k.Versions() {
		if v.WasRevoked() || v.Fingerprint != "" {
			annex.Versions[v.Number] = versionAnnex{v.Revoked, v.Fingerprint}
		}
	}
	for past := range k.EndedMaterial {
		if past.Revoked {
			annex.Banned = append(annex.Banned, past.Fingerprint)
		}
	}
	annex.Banned = slices.Compact(slices.Sorted(slices.Values(annex.Banned)))
	if !k.Trust.MoreIssuers.Equal(trust.MoreIssuers{}) {
		annex.FirstIssuer, annex.MoreIssuers = k.Trust.Issuer, k.Trust.MoreIssuers
	}
	if k.AwaitsPrimary() {
		annex.ReplaceAt, annex.ReplaceAfter = k.RotateAt, k.Seq
	}
	return annex, annexOf(k) != nil || k.AwaitsPrimary() || len(annex.Versions)+len(annex.Banned) > 0 || attempts != nil || annex.FirstIssuer != ""
}

func (format) PutHead(tx store.Writer, s *stored.State) error {
	old, seq, err := readStoreAnnex(tx, s)
	if err != nil {
		return err
	}
	annex := storeAnnex{AuditKeys: s.Audit.Earlier, Recovered: s.Recovered}
	if n := len(s.Leaks); n > 0 {
		annex.Leaked = s.Leaks[n-1]
	}
	if len(annex.AuditKeys) != len(old.AuditKeys) || len(annex.Recovered) != len(old.Recovered) || !annex.Leaked.Equal(old.Leaked) {
		seq = s.Row.Seq
		if err := putAnnex(tx, s, "", seq, annex); err != nil {
			return err
		}
	}
	h := head{s.ID, s.Sum + seq, s.Audit}
	h.Audit.Earlier = nil
	return s.PutHead(tx, h)
}

// MarkDurable can put an older mark in place of a newer one, which only costs readers a commit.
func (f format) MarkDurable(tx store.Writer, s *stored.State) error {
	if marked, err := f.Durable(tx); err != nil || marked >= s.Row.Seq {
		return err
	}
	return tx.Put(Table, store.Record{Name: markName, Sealed: append(binary.BigEndian.AppendUint64(nil, uint64(s.Row.Seq)), s.Row.Sealed...)})
}
