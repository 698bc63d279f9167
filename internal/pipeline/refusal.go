package pipeline

import (
	"cmp"
	"context"
	"errors"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/signet-kms/signet/internal/fault"
)

// A Refusal is an error as the caller may be told it.
type Refusal struct {
	Code       codes.Code
	Reason     fault.Reason // empty for the status of a public service
	Message    string
	RetryAfter time.Duration

	cause  error          // for the operator; nil if an interceptor chose the status
	chosen *status.Status // by an interceptor or a public service
}

func (r *Refusal) Error() string { return r.Message }

// GRPCStatus returns the status, with the reason in its details.
func (r *Refusal) GRPCStatus() *status.Status {
	details := []protoadapt.MessageV1{&errdetails.ErrorInfo{Domain: "signet", Reason: string(r.Reason)}}
	if r.RetryAfter > 0 {
		details = append(details, &errdetails.RetryInfo{RetryDelay: durationpb.New(r.RetryAfter)})
	}
	plain := r.chosen
	if plain == nil {
		plain = status.New(r.Code, r.Message)
	} else if len(plain.Details()) > 0 || r.Reason == "" {
		return plain
	}
	if detailed, err := plain.WithDetails(details...); err == nil {
		return detailed
	}
	return plain
}

// RefusalOf returns what a caller may be told of err.
func RefusalOf(err error) *Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r
	}
	e := sanitize(err)
	code, listed := codeOf[e.Reason]
	if !listed {
		code = codes.InvalidArgument
	}
	return &Refusal{Code: code, Reason: e.Reason, Message: e.Message, RetryAfter: e.RetryAfter, cause: err}
}

// refusalWith passes on a status that is known to be safe, under the nearest reason.
func refusalWith(chosen *status.Status) *Refusal {
	return &Refusal{Code: chosen.Code(), Reason: cmp.Or(reasonOf[chosen.Code()], fault.Internal), Message: chosen.Message(), chosen: chosen}
}

// publicRefusal leaves the statuses of gRPC's own services as they are.
func publicRefusal(err error) *Refusal {
	if _, ours := errors.AsType[*Refusal](err); !ours {
		if own, ok := status.FromError(err); ok {
			return &Refusal{Code: own.Code(), Message: own.Message(), chosen: own}
		}
	}
	return RefusalOf(err)
}

var reasonOf = map[codes.Code]fault.Reason{
	codes.InvalidArgument:    fault.InvalidRequest,
	codes.NotFound:           fault.KeyNotFound,
	codes.AlreadyExists:      fault.KeyExists,
	codes.FailedPrecondition: fault.NotAllowed,
	codes.Aborted:            fault.Conflict,
	codes.Unimplemented:      fault.Unsupported,
	codes.Unauthenticated:    fault.Unauthenticated,
	codes.PermissionDenied:   fault.PermissionDenied,
	codes.ResourceExhausted:  fault.RateLimited,
	codes.Unavailable:        fault.Unavailable,
	codes.Canceled:           fault.Canceled,
	codes.DeadlineExceeded:   fault.DeadlineExceeded,
}

// codeOf holds the reasons that do not speak of a bad object or request, which
// is INVALID_ARGUMENT.
var codeOf = map[fault.Reason]codes.Code{
	fault.KeyNotFound:         codes.NotFound,
	fault.KeyExists:           codes.AlreadyExists,
	fault.KeyDisabled:         codes.FailedPrecondition,
	fault.NotAllowed:          codes.FailedPrecondition,
	fault.Conflict:            codes.Aborted,
	fault.Unauthenticated:     codes.Unauthenticated,
	fault.PermissionDenied:    codes.PermissionDenied,
	fault.RateLimited:         codes.ResourceExhausted,
	fault.Overloaded:          codes.ResourceExhausted,
	fault.Unavailable:         codes.Unavailable,
	fault.StoreUnavailable:    codes.Unavailable,
	fault.ProviderUnavailable: codes.Unavailable,
	fault.IssuerUnavailable:   codes.Unavailable,
	fault.AuditUnavailable:    codes.Unavailable,
	fault.Canceled:            codes.Canceled,
	fault.DeadlineExceeded:    codes.DeadlineExceeded,
	fault.Internal:            codes.Internal,
}

// sanitize returns a safe form of err. Only the text of a
// [fault.Error] is known to be safe; all else gets a fixed sentence.
func sanitize(err error) *fault.Error {
	e, ok := errors.AsType[*fault.Error](err)
	switch {
	case ok:
	case errors.Is(err, context.Canceled):
		e = &fault.Error{Reason: fault.Canceled, Message: "the call was cancelled"}
	case errors.Is(err, context.DeadlineExceeded):
		e = &fault.Error{Reason: fault.DeadlineExceeded, Message: "the call ran out of time"}
	case errors.Is(err, fault.ProviderUnavailable):
		e = &fault.Error{Reason: fault.ProviderUnavailable, Message: "the key's provider is unavailable"}
	case errors.Is(err, fault.LimitExceeded):
		e = &fault.Error{Reason: fault.LimitExceeded, Message: "the input is over a limit of the key's provider"}
	case errors.Is(err, fault.Unsupported):
		e = &fault.Error{Reason: fault.Unsupported, Message: "the key's provider does not support this"}
	default:
		e = &fault.Error{Reason: fault.Internal, Message: "internal error"}
	}
	return e
}
