package audit

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// The principals of changes that no caller made.
const (
	Schedule = "signet:schedule"
	Operator = "signet:operator" // a command that was run with the root key
)

// The action of a new root key, and its detail if every key was revoked with it.
const (
	RotateRootKey = "rotate-root-key"
	RevokeKeys    = "revoke-keys"
)

// An Event is one change.
type Event struct {
	Number    int64     `json:"number"`
	Previous  []byte    `json:"previous"` // the MAC of the event before
	Time      time.Time `json:"time"`
	Principal string    `json:"principal"`
	Action    string    `json:"action"`
	Key       string    `json:"key,omitzero"`
	Versions  []Version `json:"versions,omitempty"`
	Detail    string    `json:"detail,omitzero"`
	RequestID string    `json:"request_id,omitzero"`

	Particulars `json:"-"`
}

// Particulars are the part of an event that is stored encrypted, since a copy of
// the database must not show a key's policy.
type Particulars struct {
	Changes   []Change       `json:"changes,omitempty"`
	Proxy     string         `json:"proxy,omitzero"`     // the trusted one that the request came through
	Recipient string         `json:"recipient,omitzero"` // of an export
	Recovered Trail          `json:"recovered,omitzero"` // the lost events that a recovery took in
	Result    jsontext.Value `json:"result,omitzero"`    // the answer, for a request that is sent again
}

// A Change is one field of a policy, before and after.
type Change struct {
	Field string `json:"field"`
	Old   string `json:"old"`
	New   string `json:"new"`
}

// A Version is one that an event touched, and the state that it was left in.
type Version struct {
	Number  uint32 `json:"version"`
	State   string `json:"state"`
	Revoked bool   `json:"revoked,omitzero"`
}
