package keystore

import (
	"context"
	"errors"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
)

// replace makes the versions that a change owes, and so completes its answer. That
// change stands whatever happens here, so the caller must not be told that it failed.
func (ks *Keystore) replace(ctx context.Context, req Request, first key.Result) (key.Result, error) {
	limited := ctx
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeout(ctx, time.Until(deadline)*3/4) // The rest is for answering.
		defer cancel()
	}
	result, err := ks.applyInTurn(limited, req, key.Replace(first.Warnings))
	if err == nil {
		return result, nil
	}
	cause := fault.MessageOf(err)
	if errors.Is(limited.Err(), context.DeadlineExceeded) {
		cause = "it takes longer than this call may"
	}
	if result, err = ks.applyNow(ctx, req, key.ReplaceLater(first.Warnings, cause)); err != nil {
		err = fault.StoreUnavailable.Because(err, "the change is made, but the store failed before it had the key's new version; retry with the same request_id")
	}
	return result, err
}
