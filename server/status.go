package server

import (
	"context"
	"errors"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/signet-kms/signet/internal/fault"
)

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

func code(reason fault.Reason) codes.Code {
	if c, ok := codeOf[reason]; ok {
		return c
	}
	return codes.InvalidArgument
}

// sanitize returns what a caller may be told of err. Only the text of a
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

// statusOf also puts the reason in a trailer, for the languages in which reading
// a status's details takes another package.
func statusOf(ctx context.Context, e *fault.Error) error {
	_ = grpc.SetTrailer(ctx, metadata.Pairs("signet-reason", string(e.Reason))) // It fails only if the caller has gone.
	details := []protoadapt.MessageV1{&errdetails.ErrorInfo{Domain: "signet", Reason: string(e.Reason)}}
	if e.RetryAfter > 0 {
		details = append(details, &errdetails.RetryInfo{RetryDelay: durationpb.New(e.RetryAfter)})
	}
	plain := status.New(code(e.Reason), e.Message)
	detailed, err := plain.WithDetails(details...)
	if err != nil {
		return plain.Err()
	}
	return detailed.Err()
}
