// Package legacy is all that Signet knows of store formats 1 and 2. It reads their
// stores, backups and files of lost keys. Until a store is upgraded, it also writes format 2,
// so that replicas of the previous release can run beside this one. That is all in write.go.
//
// Format 1 has one table, with a row for each key and each version. Format 2 has the same
// table and schema number, and its additions are shaped so that a reader of format 1 passes
// them by:
//
//   - What a key or the store has beyond format 1 is in its annex: the digest of a request,
//     in the row of a deleted HS256 key named NAME/annex.
//   - The last durable write is the row "/durable", with the sequence number 0.
//   - Usage counts are the rows "/usage", with negative sequence numbers.
//   - The state of a revoked version begins with "revoked and ".
//
// Format 1 shows a revocation only in its audit event.
package legacy

import (
	"math"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/trust"
	"github.com/signet-kms/signet/internal/usage"
)

// Table has every row but the head and the events.
var Table = store.Table{Name: "signet_records", NameColumn: "name", NumberColumn: "version", SeqColumn: "seq"}

type format struct{}

// FormatOf returns the format of a store with this number in its schema.
func FormatOf(number int) stored.Format {
	if number < store.Format {
		return format{}
	}
	return stored.Current
}

var layout = stored.Layout{
	Number: 2, Purpose: "signet record 1:", Tables: map[string]store.Table{"": Table},
	Usage: usage.Place{Table: Table, Name: "/usage", FirstStamp: math.MinInt64 + 1},
}

func (format) Layout() *stored.Layout { return &layout }

const (
	annexSuffix   = "/annex"
	markName      = "/durable"
	revokedPrefix = "revoked and "
)

// lenient passes over the members that meant something only to earlier releases. Nothing
// newer can be in these formats.
var lenient = json.RejectUnknownMembers(false)

type head struct {
	ID    string      `json:"id"`
	Sum   int64       `json:"sum"`
	Audit audit.Chain `json:"audit"`
}

// A storeAnnex is the annex of the empty name.
type storeAnnex struct {
	AuditKeys []audit.EarlierKey `json:"audit_keys,omitempty"`
	Recovered []string           `json:"recovered,omitempty"`
	Leaked    time.Time          `json:"leaked,omitzero"`
}

// A keyAnnex is kept as the memo of its key.
type keyAnnex struct {
	seq int64 // of its row

	Born          int64                   `json:"born"` // says which namesake it speaks of
	Versions      map[uint32]versionAnnex `json:"versions,omitempty"`
	Banned        []string                `json:"banned,omitempty"`         // the fingerprints of revoked material
	RecoveredUpTo time.Time               `json:"recovered_up_to,omitzero"` // only carried along
	Attempts      *stored.Attempts        `json:"attempts,omitzero"`
	// ReplaceAt is when a revoked primary is due to be replaced, if the key's last write is still
	// ReplaceAfter. The previous release sees a key with no primary, and any change of its calls this off.
	ReplaceAt    time.Time `json:"replace_at,omitzero"`
	ReplaceAfter int64     `json:"replace_after,omitzero"`
	// MoreIssuers belongs to the trust while its issuer is still FirstIssuer.
	FirstIssuer string            `json:"first_issuer,omitzero"`
	MoreIssuers trust.MoreIssuers `json:"more_issuers,omitzero"`
}

type versionAnnex struct {
	Revoked     time.Time `json:"revoked,omitzero"`
	Fingerprint string    `json:"fingerprint,omitzero"`
}

// Discard raises a store with this head to the present format, if it is of an earlier
// one. What was in its table is gone.
func Discard(tx store.Writer, row store.Head) error {
	if row.Format == store.Format {
		return nil
	}
	if err := tx.AddCurrentTables(); err != nil {
		return err
	}
	return tx.Drop(Table)
}
