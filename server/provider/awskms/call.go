package awskms

import (
	"context"
	"errors"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/smithy-go"

	"github.com/signet-kms/signet/internal/fault"
)

// callTimeout covers the SDK's retries, which back off when KMS throttles.
const callTimeout = 10 * time.Second

// An errorCode is all that is kept of an error from KMS, whose text can repeat
// the request.
type errorCode string

func (c errorCode) Error() string { return string(c) }

func codeOf(err error) errorCode {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		code, _ := errors.AsType[errorCode](e.Cause)
		return code
	}
	return ""
}

var explanations = map[errorCode]string{
	"ThrottlingException":      "AWS KMS is throttling requests",
	"LimitExceededException":   "the account is at a quota of AWS KMS",
	"DisabledException":        "the key is disabled in AWS KMS",
	"KMSInvalidStateException": "the key's state in AWS KMS, such as pending deletion, does not permit this",
	"NotFoundException":        "AWS KMS does not have the key",
	"AccessDeniedException":    "AWS KMS denied the server's request",
}

// call makes one request. Every failure counts as an outage until a caller
// knows better, so that none can pass for a bad ciphertext.
func call[In, Out any](ctx context.Context, operation func(context.Context, *In, ...func(*kms.Options)) (*Out, error), in *In) (*Out, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	limited, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	out, err := operation(limited, in)
	switch {
	case err == nil:
		return out, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	refusal := &fault.Error{Reason: fault.ProviderUnavailable, Message: "AWS KMS is unavailable", Cause: err}
	if answer, ok := errors.AsType[smithy.APIError](err); ok {
		code := errorCode(answer.ErrorCode())
		refusal.Cause = code
		if explanations[code] != "" {
			refusal.Message = explanations[code]
		}
		if code == "ThrottlingException" {
			refusal.RetryAfter = time.Second
		}
	}
	return nil, refusal
}
