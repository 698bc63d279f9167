package awskms

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/server/provider"
)

// Generate implements [provider.Provider].
func (p Provider) Generate(ctx context.Context, spec provider.Spec) (provider.Handle, error) {
	primitive, keySpec := primitives[spec.Algorithm], keySpecOf(spec)
	if !primitive.takes(keySpec) {
		return nil, provider.ErrUnsupported
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// An alias would be a second call, and a crash could come between the two. A
	// caller that hangs up must not lose the ARN.
	made, err := call(context.WithoutCancel(ctx), p.client.CreateKey, &kms.CreateKeyInput{
		KeySpec: keySpec, KeyUsage: primitive.usage, Description: &spec.Label,
		Tags: []types.Tag{{TagKey: new("signet"), TagValue: &spec.Label}},
	}, func(o *kms.Options) { o.Retryer = retryIfNothingHappened{o.Retryer} })
	if refusal, failed := errors.AsType[*fault.Error](err); failed {
		switch {
		case codeOf(err) == "UnsupportedOperationException":
			return nil, provider.ErrUnsupported
		case mayHaveHappened(refusal.Cause):
			return nil, fault.Suffix(err, "it may have made a key with the label %q", spec.Label)
		}
		return nil, err
	}
	arn := aws.ToString(made.KeyMetadata.Arn)
	p.young.add(arn)
	return provider.Handle(arn), nil
}

// CreateKey has no token that would make a second request harmless.
type retryIfNothingHappened struct{ aws.Retryer }

func (r retryIfNothingHappened) IsErrorRetryable(err error) bool {
	return !mayHaveHappened(err) && r.Retryer.IsErrorRetryable(err)
}

// mayHaveHappened reports whether KMS may have carried out a request that failed.
func mayHaveHappened(err error) bool {
	if answer, ok := errors.AsType[answerCode](err); ok {
		return answer.status >= 500
	}
	if broken, ok := errors.AsType[*net.OpError](err); ok && broken.Op == "dial" {
		return false
	}
	if answer, ok := errors.AsType[*awshttp.ResponseError](err); ok && answer.HTTPStatusCode() != 0 {
		return answer.HTTPStatusCode()/100 != 4
	}
	_, sent := errors.AsType[*smithyhttp.RequestSendError](err)
	return sent || errors.Is(err, context.DeadlineExceeded)
}

// youngKeys are the keys that this process has just made. KMS is eventually
// consistent: for a while, any request may find no such key, even after one has.
type youngKeys struct{ arns sync.Map }

const youth = 5 * time.Minute

func (y *youngKeys) add(arn string) {
	y.arns.Store(arn, true)
	time.AfterFunc(youth, func() { y.arns.Delete(arn) })
}

func (y *youngKeys) has(arn string) bool {
	_, ok := y.arns.Load(arn)
	return ok
}

// callOn is [call] for a request about one key. It waits a little for a young one.
func callOn[In, Out any](ctx context.Context, p Provider, arn string, do operation[In, Out], in *In) (*Out, error) {
	const longestWait = 3200 * time.Millisecond // which makes 6.35 seconds in all
	for wait := 50 * time.Millisecond; ; wait *= 2 {
		out, err := call(ctx, do, in)
		if code := codeOf(err); code != "NotFoundException" && code != "KMSInvalidStateException" || !p.young.has(arn) {
			return out, err
		}
		if wait > longestWait {
			return nil, fault.Suffix(err, "it is new, and KMS can take some minutes to catch up")
		}
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
}
