package rpc

import (
	"cmp"
	"context"
	"strconv"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/pipeline"
	"github.com/signet-kms/signet/internal/store"
)

func (s *Service) listAuditEvents(ctx context.Context, req *pb.ListAuditEventsRequest) (*pb.ListAuditEventsResponse, error) {
	last, err := strconv.ParseInt(cmp.Or(req.PageToken, "0"), 10, 64)
	if err != nil {
		return nil, errPageToken
	}
	size := pageSize(req.PageSize)
	query := store.EventQuery{After: last, Name: req.Key, Limit: size + 1, NewestFirst: req.NewestFirst}
	if req.NewestFirst {
		query.After, query.Before = 0, last
	}
	events, err := s.keys.Events(ctx, query)
	if err != nil {
		return nil, err
	}
	resp := new(pb.ListAuditEventsResponse)
	if len(events) > size {
		events = events[:size]
		resp.NextPageToken = strconv.FormatInt(events[size-1].Number, 10)
	}
	for _, e := range events {
		if pipeline.CallerOf(ctx).May(access.Audit, e.Key) {
			resp.Events = append(resp.Events, eventMessage(e))
		}
	}
	return resp, nil
}

func eventMessage(e audit.Event) *pb.AuditEvent {
	m := &pb.AuditEvent{
		Number: uint64(e.Number), Time: timestamp(e.Time), Principal: e.Principal, Action: e.Action, Key: e.Key, Detail: e.Detail, RequestId: e.RequestID,
		Recipient: e.Recipient, Proxy: e.Proxy,
	}
	for _, c := range e.Changes {
		m.Changes = append(m.Changes, &pb.AuditedChange{Field: c.Field, OldValue: c.Old, NewValue: c.New})
	}
	for _, v := range e.Versions {
		m.Versions = append(m.Versions, &pb.AuditedVersion{Version: v.Number, State: states[key.State(v.State)], Revoked: v.Revoked})
	}
	return m
}
