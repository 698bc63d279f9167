package keystore

import (
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// A replica of the first release refuses a record with a member that it does not
// know, and would then go on from memory, blind to every later revocation. So
// what has been added since is kept in an annex: a row beside the key's, in the
// form of a deleted key whose name no caller can create. Such a replica checks,
// sums, reseals and backs up an annex like any other row, and never looks inside.
//
// An annex keeps the members that it does not know, so later releases can add to
// it. Whatever an older release must obey has to show in the record itself, as
// a revocation does in a version's state.
const annexSuffix = "/annex"

// A storeAnnex is what a store has beyond its head. It is the annex of the
// empty name.
type storeAnnex struct {
	AuditKeys []audit.EarlierKey `json:"audit_keys,omitempty"`
	// Recovered names the lost histories that were merged into this one.
	Recovered []string `json:"recovered,omitempty"`
	// Leaked is when every key in the store was last revoked.
	Leaked  time.Time      `json:"leaked,omitzero"`
	Unknown jsontext.Value `json:",embed"`
}

// annexOwner returns the name whose annex a row is, if it is one.
func annexOwner(row store.Record) (string, bool) { return strings.CutSuffix(row.Name, annexSuffix) }

func putAnnex(tx store.Writer, box seal.Box, owner string, seq int64, annex any) error {
	content, err := json.Marshal(annex, recordOptions)
	if err != nil {
		return err
	}
	carrier := key.Record{
		Spec: key.Spec{Algorithm: "HS256"}, Policy: new(key.Policy), Born: seq, Deleted: true,
		Requests: []key.PastRequest{{ID: "annex", Digest: string(content)}},
	}
	return putRecord(tx, box, store.Record{Name: owner + annexSuffix, Seq: seq}, &carrier)
}

func unsealAnnex(box seal.Box, row store.Record, annex any) error {
	var carrier key.Record
	if err := unsealRecord(box, row, &carrier); err != nil {
		return err
	}
	if row.Version != 0 || len(carrier.Requests) != 1 || json.Unmarshal([]byte(carrier.Requests[0].Digest), annex, recordOptions) != nil {
		return newerRecord(row)
	}
	return nil
}
