package key

import (
	"fmt"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
)

// A Result is the answer to a change. It is stored with the change's audit
// event, so that a request which is sent again gets the same answer.
type Result struct {
	Key       Description          `json:"key"`
	Scheduled time.Time            `json:"scheduled,omitzero"` // when a rotation that was asked for will happen
	Versions  []VersionDescription `json:"versions,omitempty"` // what an import added
	Skipped   []Skip               `json:"skipped,omitempty"`
	Warnings  []string             `json:"warnings,omitempty"`
	// Owes says that the answer is not final, since the key still needs [Replace].
	Owes bool `json:"owes,omitzero"`
	// Claim is set if [Maintain] has claimed an attempt, for [RotateAsClaimed].
	Claim time.Time `json:"-"`
}

// A Description is what a caller may know of a key.
type Description struct {
	Name         string              `json:"name"`
	Spec         Spec                `json:"spec"`
	Policy       Policy              `json:"policy"`
	Primary      *VersionDescription `json:"primary,omitzero"`
	Next         *VersionDescription `json:"next,omitzero"`
	Count        uint32              `json:"count"`
	Created      time.Time           `json:"created"`
	Updated      time.Time           `json:"updated"`
	NextRotation time.Time           `json:"next_rotation,omitzero"`
	ETag         string              `json:"etag"`
}

// A VersionDescription is what a caller may know of a version.
type VersionDescription struct {
	Number      uint32    `json:"number"`
	ID          string    `json:"kid"`
	State       State     `json:"state"`
	Origin      Origin    `json:"origin"`
	PublicOnly  bool      `json:"public_only,omitzero"`
	Created     time.Time `json:"created"`
	Promoted    time.Time `json:"promoted,omitzero"`
	Retired     time.Time `json:"retired,omitzero"`
	Revoked     time.Time `json:"revoked,omitzero"`
	DestroyAt   time.Time `json:"destroy_at,omitzero"`
	UnpublishAt time.Time `json:"unpublish_at,omitzero"`
}

// Describe returns k as it stands.
func (k *Key) Describe() Description {
	return Description{
		Name: k.Name, Spec: k.Spec, Policy: *k.Policy, Primary: k.DescribeVersion(k.Primary), Next: k.DescribeVersion(k.Next),
		Count: k.Count, Created: k.Created, Updated: k.Updated, NextRotation: k.NextRotation(), ETag: k.ETag(),
	}
}

// DescribeVersion returns version n as it stands, or nil.
func (k *Key) DescribeVersion(n uint32) *VersionDescription {
	v := k.Version(n)
	if v == nil {
		return nil
	}
	retired := v.Retired
	if v.State == Next { // A version is made as a retired one.
		retired = time.Time{}
	}
	return &VersionDescription{
		Number: n, ID: v.ID, State: v.State, Origin: v.Origin, PublicOnly: !v.HasPrivate() && v.State != Destroyed,
		Created: v.Created, Promoted: v.Promoted, Retired: retired,
		Revoked: k.Annex.Versions[n].Revoked, DestroyAt: v.DestroyAt, UnpublishAt: k.PublishedUntil(v),
	}
}

// Result returns the answer to the change.
func (e *Edit) Result() Result {
	result := Result{Key: e.Describe(), Skipped: e.skipped, Warnings: e.warnings, Owes: e.owes, Claim: e.claimed}
	if e.Action == ActionRotate {
		result.Scheduled = e.RotateAt
	}
	for _, n := range e.imported {
		result.Versions = append(result.Versions, *e.DescribeVersion(n))
	}
	return result
}

// warn adds something that the caller may not expect to the result.
func (e *Edit) warn(format string, args ...any) {
	e.warnings = append(e.warnings, fmt.Sprintf(format, args...))
}

// listVersions returns "version 1" or "versions 1, 2".
func listVersions(numbers []uint32) string {
	return "version" + strings.Repeat("s", min(1, len(numbers)-1)) + " " + fault.List(numbers)
}
