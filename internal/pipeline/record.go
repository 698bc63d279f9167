package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"google.golang.org/grpc"
	"google.golang.org/grpc/peer"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
)

// record audits and counts a call, and makes a [*Refusal] of its error.
func (p *Pipeline) record(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	c := CallOf(ctx)
	resp, err := next(ctx, req)
	if c.method.publicAccount != nil {
		if err != nil {
			return nil, publicRefusal(err)
		}
		return resp, nil
	}
	if refusal := p.conclude(c, resp, cmp.Or(c.rateRefusal, err)); refusal != nil {
		return nil, refusal
	}
	return resp, nil
}

// refuseEmptyItem charges and records an item that names no operation.
func (p *Pipeline) refuseEmptyItem(c *Call) *Refusal {
	_, err := p.authenticate(c)
	if err == nil {
		err = callerLimit{}.Limit(c)
	}
	return p.conclude(c, nil, cmp.Or(err, fault.InvalidRequest.Errorf("the operation is empty, or of a kind that this server does not know")))
}

// conclude returns what the caller is to be told instead of resp, or nil.
func (p *Pipeline) conclude(c *Call, resp any, err error) (refusal *Refusal) {
	if err != nil {
		refusal = RefusalOf(err)
		c.record.outcome = refusal.Reason
		p.logFailure(c, refusal)
	} else {
		c.record.noteVersions(resp)
	}
	// A change has happened by now, and the chain has it.
	if !p.auditCall(c) && p.Audit.FailClosed && !c.method.rule.changes && !isDenial(c.record.outcome) {
		refusal = RefusalOf(fault.AuditUnavailable.Errorf("the audit log cannot be written, and the server is set to refuse what it cannot record"))
		c.record.outcome = refusal.Reason
	}
	c.method.metrics.Count(c.record.outcome)
	return refusal
}

func (r *callRecord) noteVersions(resp any) {
	switch resp := resp.(type) {
	case *pb.RewrapResponse:
		r.version, r.destinationVersion = resp.GetSourceVersion(), resp.GetVersion()
	case *pb.SignDetachedResponse:
		r.noteVersions(resp.GetResponse())
	case *pb.VerifyDetachedResponse:
		r.noteVersions(resp.GetResponse())
	case *pb.VerifyResponse:
		if len(resp.GetSignatures()) > 0 {
			r.version = resp.Signatures[0].Version
		}
	case interface{ GetVersion() uint32 }:
		r.version = resp.GetVersion()
	}
}

// logFailure tells the operator of what the caller is not told.
func (p *Pipeline) logFailure(c *Call, refusal *Refusal) {
	explained, _ := errors.AsType[*fault.Error](refusal.cause)
	if refusal.cause == nil || refusal.Reason != fault.Internal && (explained == nil || explained.Cause == nil) {
		return
	}
	if suppressed, due := p.failures.Allow(); due {
		p.Log.Error("call failed", "method", c.method.name, fault.Attr(refusal.cause), "suppressed", suppressed)
	}
}

// recovered is the chain's [recovery.RecoveryHandlerFunc]. The panic's value might
// be part of a request, so only its type is logged.
func (p *Pipeline) recovered(value any) error {
	p.Log.Error("panic", "type", fmt.Sprintf("%T", value), "stack", string(debug.Stack()))
	return fault.Internal
}

// Recover is for a goroutine of c's own to defer. It turns a panic into an error.
func (c *Call) Recover(err *error) {
	if value := recover(); value != nil {
		*err = c.method.pipeline.recovered(value)
	}
}

func isDenial(reason fault.Reason) bool {
	return reason == fault.Unauthenticated || reason == fault.PermissionDenied || reason == fault.RateLimited
}

// auditCall reports false if a line was due and could not be written.
func (p *Pipeline) auditCall(c *Call) bool {
	if !p.Audit.Operations && !isDenial(c.record.outcome) {
		return true
	}
	suppressed, due := int64(0), true
	switch {
	case c.caller == nil:
		suppressed, due = p.strangers.Allow()
	case !p.Audit.Operations || c.record.outcome == fault.RateLimited:
		suppressed, due = c.caller.Denials.Allow()
	}
	if !due {
		return true
	}
	line := c.auditLine()
	line.Suppressed = suppressed
	err := p.AuditLog.Write(line)
	if err != nil {
		p.Metrics.AuditFailures.Inc()
	}
	if wasDown := p.auditDown.Swap(err != nil); err != nil && !wasDown {
		p.Log.Error("cannot write the audit log", "error", err.Error(), "fail_closed", p.Audit.FailClosed)
	} else if err == nil && wasDown {
		p.Log.Info("the audit log can be written again")
	}
	return err == nil
}

func (c *Call) auditLine() audit.Call {
	r := &c.record
	line := audit.Call{
		Time: time.Now().UTC(), Proxy: c.Proxy(), Method: c.method.name, Key: audit.Clip(r.key), Version: r.version,
		DestinationKey: audit.Clip(r.destinationKey), DestinationVersion: r.destinationVersion, Outcome: cmp.Or(string(r.outcome), "OK"),
	}
	if c.caller != nil {
		line.Principal = c.caller.Name
	}
	if from, ok := peer.FromContext(cmp.Or(c.outer, c)); ok && from.Addr != nil {
		line.Peer = from.Addr.String()
	}
	for _, key := range r.otherKeys {
		line.OtherKeys = append(line.OtherKeys, audit.Clip(key))
	}
	return line
}

// logLevel is info for a change that has not failed, and otherwise debug.
func (c *Call) logLevel() slog.Level {
	if c.method.rule.changes && c.record.outcome == "" {
		return slog.LevelInfo
	}
	return slog.LevelDebug
}

// isLogged spares a call the logging interceptor, which prepares its fields
// whether or not they are wanted.
func (p *Pipeline) isLogged(ctx context.Context, meta interceptors.CallMeta) bool {
	return p.Log.Enabled(ctx, CallOf(ctx).logLevel()) && needsCredential(ctx, meta)
}

// logCall is the chain's [logging.Logger]. It leaves out the error's text, which
// may quote the request.
func (p *Pipeline) logCall(ctx context.Context, _ logging.Level, _ string, fields ...any) {
	c := CallOf(ctx)
	line := c.auditLine()
	kept := []any{"method", line.Method, "principal", line.Principal, "key", line.Key, "outcome", line.Outcome}
	for i := logging.Fields(fields).Iterator(); i.Next(); {
		if name, value := i.At(); name == "grpc.code" || name == "grpc.time_ms" || name == "peer.address" {
			kept = append(kept, name, value)
		}
	}
	p.Log.Log(ctx, c.logLevel(), "call", kept...)
}
