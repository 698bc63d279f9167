package stored

import (
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/trust"
)

// This file is the answer to a change, as its audit event keeps it for a request that is
// sent again. An event is never rewritten, so this is the same in every format.

type result struct {
	Key         description          `json:"key"`
	Scheduled   time.Time            `json:"scheduled,omitzero"`
	Versions    []versionDescription `json:"versions,omitempty"`
	Skipped     []skip               `json:"skipped,omitempty"`
	Warnings    []string             `json:"warnings,omitempty"`
	Owes        bool                 `json:"owes,omitzero"`
	MoreIssuers trust.MoreIssuers    `json:"more_issuers,omitzero"` // of the key's policy
}

type description struct {
	Name         string              `json:"name"`
	Spec         spec                `json:"spec"`
	Policy       Policy              `json:"policy"`
	Primary      *versionDescription `json:"primary,omitzero"`
	Next         *versionDescription `json:"next,omitzero"`
	Count        uint32              `json:"count"`
	Created      time.Time           `json:"created"`
	Updated      time.Time           `json:"updated"`
	NextRotation time.Time           `json:"next_rotation,omitzero"`
	ETag         string              `json:"etag"`
}

type versionDescription struct {
	Number      uint32     `json:"number"`
	ID          string     `json:"kid"`
	State       key.State  `json:"state"`
	Origin      key.Origin `json:"origin"`
	PublicOnly  bool       `json:"public_only,omitzero"`
	Created     time.Time  `json:"created"`
	Promoted    time.Time  `json:"promoted,omitzero"`
	Retired     time.Time  `json:"retired,omitzero"`
	Revoked     time.Time  `json:"revoked,omitzero"`
	DestroyAt   time.Time  `json:"destroy_at,omitzero"`
	UnpublishAt time.Time  `json:"unpublish_at,omitzero"`
}

type skip struct {
	Entry   int    `json:"entry"`
	ID      string `json:"kid,omitzero"`
	Message string `json:"message"`
}

// EncodeResult returns r as an event keeps it.
func EncodeResult(r key.Result) (jsontext.Value, error) {
	k, more := r.Key, r.Key.Policy.Trust.MoreIssuers
	k.Policy.Trust.MoreIssuers = trust.MoreIssuers{}
	return json.Marshal(result{
		description{
			k.Name, spec(k.Spec), Policy(k.Policy), (*versionDescription)(k.Primary), (*versionDescription)(k.Next),
			k.Count, k.Created, k.Updated, k.NextRotation, k.ETag,
		},
		r.Scheduled, convert(r.Versions, func(v key.VersionDescription) versionDescription { return versionDescription(v) }),
		convert(r.Skipped, func(s key.Skip) skip { return skip(s) }), r.Warnings, r.Owes, more,
	}, JSON)
}

// DecodeResult is the reverse of [EncodeResult].
func DecodeResult(text jsontext.Value) (key.Result, error) {
	var r result
	err := json.Unmarshal(text, &r, JSON, json.RejectUnknownMembers(false))
	k := r.Key
	k.Policy.Trust.MoreIssuers = r.MoreIssuers
	return key.Result{
		Key: key.Description{
			Name: k.Name, Spec: key.Spec(k.Spec), Policy: key.Policy(k.Policy), Primary: (*key.VersionDescription)(k.Primary), Next: (*key.VersionDescription)(k.Next),
			Count: k.Count, Created: k.Created, Updated: k.Updated, NextRotation: k.NextRotation, ETag: k.ETag,
		},
		Scheduled: r.Scheduled, Versions: convert(r.Versions, func(v versionDescription) key.VersionDescription { return key.VersionDescription(v) }),
		Skipped: convert(r.Skipped, func(s skip) key.Skip { return key.Skip(s) }), Warnings: r.Warnings, Owes: r.Owes,
	}, err
}
