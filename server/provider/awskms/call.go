package awskms

import (
	"context"
	"errors"
	"time"

	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/smithy-go"

	"github.com/signet-kms/signet/internal/awsbody"
	"github.com/signet-kms/signet/internal/fault"
)

// callTimeout covers the SDK's retries, which back off when KMS throttles.
const callTimeout = 10 * time.Second

// An answerCode is all that is kept of an error from KMS, whose text can repeat
// the request.
type answerCode struct {
	code   string
	status int // of HTTP
}

func (a answerCode) Error() string { return a.code }

func codeOf(err error) string {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		answer, _ := errors.AsType[answerCode](e.Cause)
		return answer.code
	}
	return ""
}

var explanations = map[string]string{
	"ThrottlingException":      "AWS KMS is throttling requests",
	"LimitExceededException":   "the account is at a quota of AWS KMS",
	"DisabledException":        "the key is disabled in AWS KMS",
	"KMSInvalidStateException": "the key's state in AWS KMS, such as pending deletion, does not permit this",
	"NotFoundException":        "AWS KMS does not have the key",
	"AccessDeniedException":    "AWS KMS denied the server's request; a policy that goes by tags can take five minutes to reach a new key",
}

type operation[In, Out any] func(context.Context, *In, ...func(*kms.Options)) (*Out, error)

// call makes one request. Every failure counts as an outage until a caller
// knows better, so that none can pass for a bad ciphertext.
func call[In, Out any](ctx context.Context, do operation[In, Out], in *In, options ...func(*kms.Options)) (*Out, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	limited, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	out, err := do(limited, in, append(options, kms.WithAPIOptions(awsbody.HideWriteTo))...)
	switch {
	case err == nil:
		return out, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	refusal := &fault.Error{Reason: fault.ProviderUnavailable, Message: "AWS KMS is unavailable", Cause: err}
	if answer, ok := errors.AsType[smithy.APIError](err); ok {
		code, status := answer.ErrorCode(), 0
		if response, ok := errors.AsType[*awshttp.ResponseError](err); ok {
			status = response.HTTPStatusCode()
		}
		refusal.Cause = answerCode{code, status}
		if explanations[code] != "" {
			refusal.Message = explanations[code]
		}
		if code == "ThrottlingException" {
			refusal.RetryAfter = time.Second
		}
	}
	return nil, refusal
}
