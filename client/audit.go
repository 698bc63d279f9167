package client

import (
	"context"
	"iter"
	"time"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// An AuditEvent is one change to a key, or to the whole store.
type AuditEvent struct {
	Number    int64            `json:"number"`
	Time      time.Time        `json:"time"`
	Principal string           `json:"principal"`
	Action    string           `json:"action"`
	Key       string           `json:"key,omitempty"`
	Versions  []AuditedVersion `json:"versions,omitempty"`
	Detail    string           `json:"detail,omitempty"`
	RequestID string           `json:"request_id,omitempty"`
	Changes   []AuditedChange  `json:"changes,omitempty"`
	Revoked   []int            `json:"revoked,omitempty"` // those of Versions that had been revoked by then
	// Proxy is the trusted proxy that the request came through, if any.
	Proxy string `json:"proxy,omitempty"`
	// Recipient is whom an export was encrypted to: "passphrase", or the
	// thumbprint URI (RFC 9278) of a public key.
	Recipient string `json:"recipient,omitempty"`
}

// An AuditedChange is one field of a policy, before and after an event. A value
// is empty if the field is unset.
type AuditedChange struct {
	Field string `json:"field"`
	Old   string `json:"old"`
	New   string `json:"new"`
}

// An AuditedVersion is a version as an event left it.
type AuditedVersion struct {
	Version int   `json:"version"`
	State   State `json:"state"`
}

// ListAuditEvents yields the changes to a key, oldest first, or for "" those to
// every key that the caller may audit. An error ends it.
func (c *Client) ListAuditEvents(ctx context.Context, key string) iter.Seq2[*AuditEvent, error] {
	return paged(newEvent, func(token string) ([]*pb.AuditEvent, string, error) {
		resp, err := c.rpc.ListAuditEvents(ctx, &pb.ListAuditEventsRequest{Key: key, PageSize: pageSize, PageToken: token})
		return resp.GetEvents(), resp.GetNextPageToken(), err
	})
}

func newEvent(m *pb.AuditEvent) *AuditEvent {
	e := &AuditEvent{
		Number: int64(m.Number), Time: timeOf(m.Time), Principal: m.Principal, Action: m.Action, Key: m.Key, Detail: m.Detail, RequestID: m.RequestId,
		Recipient: m.Recipient, Proxy: m.Proxy,
	}
	for _, c := range m.Changes {
		e.Changes = append(e.Changes, AuditedChange{c.Field, c.OldValue, c.NewValue})
	}
	for _, v := range m.Versions {
		e.Versions = append(e.Versions, AuditedVersion{int(v.Version), states[v.State]})
		if v.Revoked {
			e.Revoked = append(e.Revoked, int(v.Version))
		}
	}
	return e
}
