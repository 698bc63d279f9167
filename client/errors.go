package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/internal/fault"
)

// A Reason is the stable cause of a refusal, and a target for [errors.Is].
type Reason string

func (r Reason) Error() string { return string(r) }

// The object or the request is at fault.
const (
	ErrInvalidRequest    Reason = "INVALID_REQUEST"
	ErrMalformed         Reason = "MALFORMED"
	ErrSignatureInvalid  Reason = "SIGNATURE_INVALID"
	ErrDecryptionFailed  Reason = "DECRYPTION_FAILED"
	ErrAlgorithmMismatch Reason = "ALGORITHM_MISMATCH"
	ErrUnsecured         Reason = "UNSECURED"
	ErrUnknownCritical   Reason = "UNKNOWN_CRITICAL"
	ErrUnknownKeyID      Reason = "UNKNOWN_KEY_ID"
	ErrLimitExceeded     Reason = "LIMIT_EXCEEDED"
	ErrUnsupported       Reason = "UNSUPPORTED"
	ErrInvalidKey        Reason = "INVALID_KEY"
	ErrWrongPassphrase   Reason = "WRONG_PASSPHRASE"
	ErrTokenExpired      Reason = "TOKEN_EXPIRED"
	ErrTokenNotYetValid  Reason = "TOKEN_NOT_YET_VALID"
	ErrClaimMismatch     Reason = "CLAIM_MISMATCH"
	ErrUntrusted         Reason = "UNTRUSTED"
)

// The key's existence, state or policy is in the way.
const (
	ErrKeyNotFound Reason = "KEY_NOT_FOUND"
	ErrKeyExists   Reason = "KEY_EXISTS"
	ErrKeyDisabled Reason = "KEY_DISABLED"
	ErrNotAllowed  Reason = "NOT_ALLOWED"
	ErrConflict    Reason = "CONFLICT"
)

// The caller or the service is at fault. Nothing is known about the object.
const (
	ErrUnauthenticated     Reason = "UNAUTHENTICATED"
	ErrPermissionDenied    Reason = "PERMISSION_DENIED"
	ErrRateLimited         Reason = "RATE_LIMITED"
	ErrOverloaded          Reason = "OVERLOADED"
	ErrStoreUnavailable    Reason = "STORE_UNAVAILABLE"
	ErrProviderUnavailable Reason = "PROVIDER_UNAVAILABLE"
	ErrIssuerUnavailable   Reason = "ISSUER_UNAVAILABLE"
	ErrAuditUnavailable    Reason = "AUDIT_UNAVAILABLE"
	ErrCanceled            Reason = "CANCELED"
	ErrDeadlineExceeded    Reason = "DEADLINE_EXCEEDED"
	ErrInternal            Reason = "INTERNAL"
	// ErrUnavailable is the reason when the server cannot be reached. It also
	// matches the four reasons above that end in Unavailable.
	ErrUnavailable Reason = "UNAVAILABLE"
)

// A Kind is what a caller can do about a refusal, and a target for [errors.Is].
type Kind string

func (k Kind) Error() string { return string(k) }

// Each [Error] is of one of these kinds.
const (
	KindInvalidObject Kind = "object"    // The token or ciphertext is bad, or its version is out of use.
	KindAccess        Kind = "access"    // The caller's credential or grant is bad.
	KindRequest       Kind = "request"   // The request is wrong, or the key does not allow it.
	KindTemporary     Kind = "temporary" // Nothing is known about the object. Try again later.
)

// An Error is a call that failed.
type Error struct {
	Code       codes.Code
	Reason     Reason
	Message    string        // a sentence that names the cause
	RetryAfter time.Duration // how long to wait, if the server said
}

func (e *Error) Error() string { return "signet: " + e.Message + " (" + string(e.Reason) + ")" }

// Kind sorts e by its reason.
func (e *Error) Kind() Kind {
	switch e.Reason {
	case ErrUnsupported:
		if e.Code == codes.Unimplemented { // It is the server that is too old.
			return KindRequest
		}
		return KindInvalidObject
	case ErrMalformed, ErrSignatureInvalid, ErrDecryptionFailed, ErrAlgorithmMismatch, ErrUnsecured, ErrUnknownCritical, ErrUnknownKeyID,
		ErrLimitExceeded, ErrTokenExpired, ErrTokenNotYetValid, ErrClaimMismatch, ErrUntrusted, ErrKeyDisabled:
		return KindInvalidObject
	case ErrUnauthenticated, ErrPermissionDenied:
		return KindAccess
	case ErrInvalidRequest, ErrInvalidKey, ErrWrongPassphrase, ErrKeyNotFound, ErrKeyExists, ErrNotAllowed, ErrConflict:
		return KindRequest
	default:
		return KindTemporary
	}
}

// Is matches a [Reason], a [Kind], or the error of a context that ended the call.
func (e *Error) Is(target error) bool {
	switch target {
	case ErrUnavailable:
		return e.Code == codes.Unavailable
	case context.Canceled:
		return e.Code == codes.Canceled
	case context.DeadlineExceeded:
		return e.Code == codes.DeadlineExceeded
	}
	return target == e.Reason || target == e.Kind()
}

// GRPCStatus lets package status read e.
func (e *Error) GRPCStatus() *status.Status { return status.New(e.Code, e.Message) }

// transportReasons names the failures that gRPC reports by itself.
var transportReasons = map[codes.Code]Reason{
	codes.Unavailable:       ErrUnavailable,
	codes.Unauthenticated:   ErrUnauthenticated,
	codes.PermissionDenied:  ErrPermissionDenied,
	codes.ResourceExhausted: ErrOverloaded,
	codes.Unimplemented:     ErrUnsupported,
	codes.Canceled:          ErrCanceled,
	codes.DeadlineExceeded:  ErrDeadlineExceeded,
}

var errNotUTF8 error = &Error{Code: codes.InvalidArgument, Reason: ErrMalformed, Message: "the object or a name is not valid UTF-8"}

func errorOf(err error) error {
	if err == nil {
		return nil
	}
	s := status.Convert(err)
	e := &Error{Code: s.Code(), Message: s.Message()}
	for _, detail := range s.Details() {
		switch d := detail.(type) {
		case *errdetails.ErrorInfo:
			e.Reason = Reason(d.Reason)
		case *errdetails.RetryInfo:
			e.RetryAfter = d.RetryDelay.AsDuration()
		}
	}
	switch {
	case e.Reason != "":
	case e.Code == codes.Internal && strings.Contains(e.Message, "invalid UTF-8"):
		return errNotUTF8
	default:
		e.Reason = cmp.Or(transportReasons[e.Code], ErrInternal)
	}
	return e
}

// invalid reports a request that the client itself cannot make.
func invalid(format string, args ...any) error {
	return &Error{Code: codes.InvalidArgument, Reason: ErrInvalidRequest, Message: fmt.Sprintf(format, args...)}
}

// localError restates a refusal that was made in this process as the server
// would have.
func localError(err error) error {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		return &Error{Code: codes.InvalidArgument, Reason: Reason(e.Reason), Message: e.Message}
	}
	return err
}
