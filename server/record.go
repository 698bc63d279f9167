package server

import (
	"cmp"
	"log/slog"
	"time"

	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
)

// conclude audits, counts and logs a call. It returns what the caller is to be
// told instead of resp, or nil.
func (s *Server) conclude(c *call, resp proto.Message, err error) (refusal *fault.Error) {
	var reason fault.Reason
	if err != nil {
		refusal = sanitize(err)
		if reason = refusal.Reason; refusal.Cause != nil || reason == fault.Internal {
			if suppressed, due := s.failures.Allow(); due {
				s.log.Error("call failed", "method", c.method.name, fault.Attr(err), "suppressed", suppressed)
			}
		}
	}
	// A change has happened by now, and the chain has it.
	if !s.auditCall(c, resp, reason) && s.config.Audit.FailClosed && !c.method.changes && !isDenial(reason) {
		reason = fault.AuditUnavailable
		refusal = &fault.Error{Reason: reason, Message: "the audit log cannot be written, and the server is set to refuse what it cannot record"}
	}
	c.method.metrics.Count(reason)
	level := slog.LevelDebug
	if c.method.changes && err == nil {
		level = slog.LevelInfo
	}
	if s.log.Enabled(c, level) {
		line := c.line(resp, reason)
		s.log.Log(c, level, "call", "method", line.Method, "principal", line.Principal, "key", line.Key, "outcome", line.Outcome)
	}
	return refusal
}

func isDenial(reason fault.Reason) bool {
	return reason == fault.Unauthenticated || reason == fault.PermissionDenied || reason == fault.RateLimited
}

// auditCall reports false if a line was due and could not be written.
func (s *Server) auditCall(c *call, resp proto.Message, reason fault.Reason) bool {
	if !s.config.Audit.Operations && !isDenial(reason) {
		return true
	}
	suppressed, due := int64(0), true
	switch {
	case c.caller == nil:
		suppressed, due = s.strangers.Allow()
	case !s.config.Audit.Operations || reason == fault.RateLimited:
		suppressed, due = c.caller.Denials.Allow()
	}
	if !due {
		return true
	}
	line := c.line(resp, reason)
	line.Suppressed = suppressed
	err := s.auditLog.Write(line)
	if err != nil {
		s.metrics.AuditFailures.Inc()
	}
	if wasDown := s.auditDown.Swap(err != nil); err != nil && !wasDown {
		s.log.Error("cannot write the audit log", "error", err.Error(), "fail_closed", s.config.Audit.FailClosed)
	} else if err == nil && wasDown {
		s.log.Info("the audit log can be written again")
	}
	return err == nil
}

func (c *call) line(resp proto.Message, reason fault.Reason) audit.Call {
	line := audit.Call{Time: time.Now().UTC(), Method: c.method.name, Key: audit.Clip(c.key), Outcome: cmp.Or(string(reason), "OK")}
	if c.caller != nil {
		line.Principal = c.caller.Name
	}
	if p, ok := peer.FromContext(c); ok {
		line.Peer = p.Addr.String()
	}
	for _, key := range c.otherKeys {
		line.OtherKeys = append(line.OtherKeys, audit.Clip(key))
	}
	line.DestinationKey = audit.Clip(c.destination)
	switch r := resp.(type) {
	case *pb.RewrapResponse:
		line.Version, line.DestinationVersion = r.GetSourceVersion(), r.GetVersion()
	case interface{ GetVersion() uint32 }:
		line.Version = r.GetVersion()
	case *pb.VerifyResponse:
		if len(r.GetSignatures()) > 0 {
			line.Version = r.Signatures[0].Version
		}
	}
	return line
}
