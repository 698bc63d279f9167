// Package fault names the ways in which Signet refuses a request.
//
// An [Error] is safe to show to the caller: its text never holds a key, a
// payload or the text of an internal error. Any other error is internal, and
// the server does not pass it on.
package fault

import (
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"
)

// A Reason is the stable, machine-readable cause of a refusal. It is an error
// so that it can be the target of [errors.Is].
type Reason string

// Reasons that speak of the object or the request.
const (
	InvalidRequest    Reason = "INVALID_REQUEST"
	Malformed         Reason = "MALFORMED"
	SignatureInvalid  Reason = "SIGNATURE_INVALID"
	DecryptionFailed  Reason = "DECRYPTION_FAILED"
	AlgorithmMismatch Reason = "ALGORITHM_MISMATCH"
	Unsecured         Reason = "UNSECURED"
	UnknownCritical   Reason = "UNKNOWN_CRITICAL"
	UnknownKeyID      Reason = "UNKNOWN_KEY_ID"
	LimitExceeded     Reason = "LIMIT_EXCEEDED"
	Unsupported       Reason = "UNSUPPORTED"
	InvalidKey        Reason = "INVALID_KEY"
	WrongPassphrase   Reason = "WRONG_PASSPHRASE"
	TokenExpired      Reason = "TOKEN_EXPIRED"
	TokenNotYetValid  Reason = "TOKEN_NOT_YET_VALID"
	ClaimMismatch     Reason = "CLAIM_MISMATCH"
	Untrusted         Reason = "UNTRUSTED"
)

// Reasons that speak of a key.
const (
	KeyNotFound Reason = "KEY_NOT_FOUND"
	KeyExists   Reason = "KEY_EXISTS"
	KeyDisabled Reason = "KEY_DISABLED"
	NotAllowed  Reason = "NOT_ALLOWED"
	Conflict    Reason = "CONFLICT"
)

// Reasons that speak of the caller or the service.
const (
	Unauthenticated     Reason = "UNAUTHENTICATED"
	PermissionDenied    Reason = "PERMISSION_DENIED"
	RateLimited         Reason = "RATE_LIMITED"
	Overloaded          Reason = "OVERLOADED"
	Unavailable         Reason = "UNAVAILABLE"
	StoreUnavailable    Reason = "STORE_UNAVAILABLE"
	ProviderUnavailable Reason = "PROVIDER_UNAVAILABLE"
	IssuerUnavailable   Reason = "ISSUER_UNAVAILABLE"
	AuditUnavailable    Reason = "AUDIT_UNAVAILABLE"
	Canceled            Reason = "CANCELED"
	DeadlineExceeded    Reason = "DEADLINE_EXCEEDED"
	Internal            Reason = "INTERNAL"
)

func (r Reason) Error() string { return string(r) }

// Errorf returns a refusal for reason r. Text that came from a caller must go
// through [Quote] first.
func (r Reason) Errorf(format string, args ...any) error {
	return &Error{Reason: r, Message: fmt.Sprintf(format, args...)}
}

// Because is like Errorf, and keeps cause for the operator's log.
func (r Reason) Because(cause error, format string, args ...any) error {
	return &Error{Reason: r, Message: fmt.Sprintf(format, args...), Cause: cause}
}

// After is like Errorf, for a refusal that should pass in a while.
func (r Reason) After(wait time.Duration, format string, args ...any) error {
	return &Error{Reason: r, Message: fmt.Sprintf(format, args...), RetryAfter: wait}
}

// An Error is a refusal.
type Error struct {
	Reason     Reason
	Message    string        // a sentence that names the cause
	RetryAfter time.Duration // when the same request may succeed, if known
	Cause      error         // for the operator only
	Subject    any           // what was refused, for the server's own counts
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the reason. Cause stays out of the chain, so that an error
// has exactly one reason.
func (e *Error) Unwrap() error { return e.Reason }

// ReasonOf returns the reason of err, or "" if err is not a refusal.
func ReasonOf(err error) Reason {
	r, _ := errors.AsType[Reason](err)
	return r
}

// MessageOf returns the text of a refusal, or a fixed one for any other error.
func MessageOf(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Message
	}
	return "internal error"
}

// Prefix puts context in front of a refusal's message. Other errors pass
// through unchanged.
func Prefix(err error, format string, args ...any) error {
	e, ok := errors.AsType[*Error](err)
	if !ok {
		return err
	}
	prefixed := *e
	prefixed.Message = fmt.Sprintf(format, args...) + ": " + e.Message
	return &prefixed
}

// Suffix adds a remark to a refusal. Any other error is returned as it is.
func Suffix(err error, format string, args ...any) error {
	e, ok := errors.AsType[*Error](err)
	if !ok {
		return err
	}
	suffixed := *e
	suffixed.Message += "; " + fmt.Sprintf(format, args...)
	return &suffixed
}

// About gives a refusal that was just made its subject.
func About(refusal error, subject any) error {
	if e, ok := errors.AsType[*Error](refusal); ok {
		e.Subject = subject
	}
	return refusal
}

// SubjectOf returns the subject of a refusal, or nil.
func SubjectOf(err error) any {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Subject
	}
	return nil
}

// Quote makes a caller's text safe for a message, a log or a terminal: escaped
// and of bounded length.
func Quote(s string) string {
	const longest = 128
	if len(s) > longest {
		return strconv.Quote(s[:longest]) + "..."
	}
	return strconv.Quote(s)
}

// Explain returns the text of err with its cause, for the operator.
func Explain(err error) string {
	if e, ok := errors.AsType[*Error](err); ok && e.Cause != nil {
		return e.Message + ": " + e.Cause.Error()
	}
	return err.Error()
}

// Attr describes err for the log. Of an error that is not a refusal it gives
// only the type: its text might repeat a key or a payload.
func Attr(err error) slog.Attr {
	if _, ok := errors.AsType[*Error](err); ok {
		return slog.String("error", Explain(err))
	}
	return slog.String("error", strings.TrimSpace(fmt.Sprintf("%s (%T)", ReasonOf(err), err)))
}

// List keeps a message short however many items there are.
func List[T any](items []T) string {
	const most = 10
	var texts []string
	for _, item := range items[:min(len(items), most)] {
		texts = append(texts, fmt.Sprint(item))
	}
	list := strings.Join(texts, ", ")
	if len(items) > most {
		list += fmt.Sprintf(" and %d more", len(items)-most)
	}
	return list
}
