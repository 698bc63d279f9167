package key

import (
	"time"

	"github.com/signet-kms/signet/internal/jose"
)

// A Record is a key apart from its versions.
type Record struct {
	Spec
	*Policy

	Born        int64 // sequence number; parts a key from a deleted namesake
	Created     time.Time
	Updated     time.Time
	Primary     uint32
	LastPrimary uint32
	Next        uint32
	RotateAt    time.Time // when a scheduled promotion happens
	Attempts    *Attempts
	Requests    []PastRequest
	Past        []PastMaterial // outlasts a deletion
	Deleted     bool
	Count       uint32 // of its versions
	Sum         int64  // of their sequence numbers
}

// A PastRequest is a change that was made, remembered so that a retry is harmless.
type PastRequest struct{ ID, Digest string }

// PastMaterial is what became of material that no version of a key may show any more.
type PastMaterial struct {
	Fingerprint        string
	Revoked, Destroyed bool
	Private            bool // the key had more than its public half
}

// A VersionRecord is a version apart from its number.
type VersionRecord struct {
	State       State
	Origin      Origin
	ID          string // its kid
	AnyID       bool   // came without a kid, so any may mean it
	Weak        bool
	Curve       string
	Bits        int
	Operations  []string // the "key_ops" of an imported secret
	Label       string
	Handle      []byte
	Public      jose.Value // a JWK
	Chain       [][]byte
	Fingerprint string // of a secret, once it has been taken

	Created   time.Time
	KnownAt   time.Time // when every cached JWK Set has it
	Promoted  time.Time
	Retired   time.Time
	Revoked   time.Time
	DestroyAt time.Time
	TokensEnd time.Time // see retention.go
	Unbounded bool
}
