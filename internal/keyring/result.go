package keyring

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/audit"
)

// A Result is the answer to a change. It is stored with the change's audit
// event, so that a request which is sent again gets the same answer.
type Result struct {
	Key       Description          `json:"key"`
	Scheduled time.Time            `json:"scheduled,omitzero"` // when a rotation that was asked for will happen
	Versions  []VersionDescription `json:"versions,omitempty"` // what an import added
	Skipped   []Skip               `json:"skipped,omitempty"`
	Warnings  []string             `json:"warnings,omitempty"`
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
	return &VersionDescription{
		Number: n, ID: v.ID, State: v.State, Origin: v.Origin, PublicOnly: !v.HasPrivate() && v.State != Destroyed,
		Created: v.Created, Revoked: k.annex.Versions[n].Revoked, DestroyAt: v.DestroyAt, UnpublishAt: k.PublishedUntil(v),
	}
}

func (e *edit) result() Result {
	result := Result{Key: e.Describe(), Skipped: e.skipped, Warnings: e.warnings}
	if e.change.action == actionRotate {
		result.Scheduled = e.RotateAt
	}
	for _, n := range e.imported {
		result.Versions = append(result.Versions, *e.DescribeVersion(n))
	}
	return result
}

// warn adds something that the caller may not expect to the result.
func (e *edit) warn(format string, args ...any) {
	e.warnings = append(e.warnings, fmt.Sprintf(format, args...))
}

// listSome keeps a message short however many items there are.
func listSome[T any](items []T) string {
	const most = 10
	list := names(items[:min(len(items), most)], func(item T) string { return fmt.Sprint(item) })
	if len(items) > most {
		list += fmt.Sprintf(" and %d more", len(items)-most)
	}
	return list
}

// listVersions returns "version 1" or "versions 1, 2".
func listVersions(numbers []uint32) string {
	return "version" + strings.Repeat("s", min(1, len(numbers)-1)) + " " + listSome(numbers)
}

func encodeResult(result Result) (jsontext.Value, error) { return json.Marshal(result, recordOptions) }

// firstResult returns the answer that a request got when it was carried out.
func (r *Ring) firstResult(ctx context.Context, c Change, k *Key, earlier request) (result Result, err error) {
	var stored jsontext.Value
	err = r.walkBack(ctx, c.Key, func(e audit.Event) bool {
		if e.RequestID == c.RequestID {
			stored = e.Result
		}
		return e.RequestID != c.RequestID
	})
	switch {
	case err != nil:
		return result, err
	case stored != nil:
		return result, json.Unmarshal(stored, &result, recordOptions, json.RejectUnknownMembers(false))
	case k.Deleted && c.action != actionDelete:
		return result, notFound(c.Key)
	}
	// The first release kept no answer, so the key as it stands has to do.
	if earlier.RotateAt.Equal(k.RotateAt) {
		result.Scheduled = k.RotateAt
	}
	result.Key = k.Describe()
	return result, nil
}
