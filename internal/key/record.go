package key

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/trust"
)

// This file is what is stored of a key. A replica of the first release refuses a
// record with a member that it does not know, so new ones go into the annex.

// A Record is a key apart from its versions.
type Record struct {
	Spec    `json:"spec"`
	*Policy `json:"policy"`

	Born        int64         `json:"born"` // sequence number; parts a key from a deleted namesake
	Created     time.Time     `json:"created"`
	Updated     time.Time     `json:"updated"`
	Primary     uint32        `json:"primary,omitzero"`
	LastPrimary uint32        `json:"last_primary,omitzero"`
	Next        uint32        `json:"next,omitzero"`
	RotateAt    time.Time     `json:"rotate_at,omitzero"` // when a scheduled promotion happens
	Requests    []PastRequest `json:"requests,omitempty"`
	Deleted     bool          `json:"deleted,omitzero"`
	Count       uint32        `json:"count"`
	Sum         int64         `json:"sum"`
}

// A PastRequest is a change that was made, remembered so that a retry is harmless.
type PastRequest struct {
	ID       string    `json:"id"`
	Digest   string    `json:"digest"`
	RotateAt time.Time `json:"rotate_at,omitzero"` // only of earlier releases
}

// A VersionRecord is a version as it is stored.
type VersionRecord struct {
	State      State      `json:"state"`
	Origin     Origin     `json:"origin"`
	ID         string     `json:"kid"`
	AnyID      bool       `json:"any_kid,omitzero"` // came without a kid, so any may mean it
	Weak       bool       `json:"weak,omitzero"`
	Curve      string     `json:"curve,omitzero"`
	Bits       int        `json:"bits,omitzero"`
	Operations []string   `json:"key_ops,omitempty"` // of an imported secret
	Label      string     `json:"label,omitzero"`
	Handle     []byte     `json:"handle,omitzero"`
	Public     jose.Value `json:"public,omitzero"` // a JWK
	Chain      [][]byte   `json:"chain,omitzero"`

	Created   time.Time `json:"created"`
	KnownAt   time.Time `json:"known_at,omitzero"` // when every cached JWK Set has it
	Promoted  time.Time `json:"promoted,omitzero"`
	Retired   time.Time `json:"retired,omitzero"`
	DestroyAt time.Time `json:"destroy_at,omitzero"`
	TokensEnd time.Time `json:"tokens_end,omitzero"` // see retention.go
	Unbounded bool      `json:"unbounded,omitzero"`
}

// An Annex is what a key has beyond its first-format record.
type Annex struct {
	// Born says which namesake the annex speaks of.
	Born     int64                   `json:"born"`
	Versions map[uint32]VersionAnnex `json:"versions,omitempty"`
	// Banned holds the fingerprints of revoked material. It outlasts a deletion.
	Banned []string `json:"banned,omitempty"`
	// RecoveredUpTo is the time of the latest lost change that was merged, so that
	// the file of a replica that was further behind cannot undo it.
	RecoveredUpTo time.Time `json:"recovered_up_to,omitzero"`
	Attempts      *Attempts `json:"attempts,omitzero"`
	// MoreIssuers belongs to the trust while its issuer is still FirstIssuer. The
	// first release can change that, and trusts no more than it.
	FirstIssuer string            `json:"first_issuer,omitzero"`
	MoreIssuers trust.MoreIssuers `json:"more_issuers,omitzero"`
	Unknown     jsontext.Value    `json:",embed"`
}

// endsWithKey reports whether a has anything that does not outlast a deletion.
func (a *Annex) endsWithKey() bool { return a.Versions != nil || a.Attempts != nil }

// A VersionAnnex is what a version has beyond its first-format record.
type VersionAnnex struct {
	Revoked     time.Time      `json:"revoked,omitzero"`
	Fingerprint string         `json:"fingerprint,omitzero"` // of a secret
	Unknown     jsontext.Value `json:",embed"`
}

// noAnnex is shared by the keys that have none.
var noAnnex = new(Annex)
