package key

import (
	"fmt"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
)

// A Result is the answer to a change.
type Result struct {
	Key       Description
	Scheduled time.Time            // when a rotation that was asked for will happen
	Versions  []VersionDescription // what an import added
	Skipped   []Skip
	Warnings  []string
	// Owes says that the answer is not final, since the key still needs [Replace].
	Owes bool
	// Claim is set if [Maintain] has claimed an attempt, for [RotateAsClaimed].
	Claim time.Time
}

// A Description is what a caller may know of a key.
type Description struct {
	Name         string
	Spec         Spec
	Policy       Policy
	Primary      *VersionDescription
	Next         *VersionDescription
	Count        uint32
	Created      time.Time
	Updated      time.Time
	NextRotation time.Time
	ETag         string
}

// A VersionDescription is what a caller may know of a version.
type VersionDescription struct {
	Number      uint32
	ID          string
	State       State
	Origin      Origin
	PublicOnly  bool
	Created     time.Time
	Promoted    time.Time
	Retired     time.Time
	Revoked     time.Time
	DestroyAt   time.Time
	UnpublishAt time.Time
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
		Revoked: v.Revoked, DestroyAt: v.DestroyAt, UnpublishAt: k.PublishedUntil(v),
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
