package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const firstRetry = 50 * time.Millisecond

// invoke makes a call within its deadline, and tries it again while the server is unavailable.
func (o *options) invoke(ctx context.Context, method string, req, resp any, conn *grpc.ClientConn, send grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	if _, bounded := ctx.Deadline(); !bounded && o.timeout > 0 && !isChange(req) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.timeout)
		defer cancel()
	}
	began := time.Now()
	for attempt, delay := 1, firstRetry; ; attempt, delay = attempt+1, min(2*delay, 2*time.Second) {
		err := send(ctx, method, req, resp, conn, opts...)
		left := o.retryTime - time.Since(began)
		if status.Code(err) != codes.Unavailable || attempt >= o.attempts || left <= 0 {
			return errorOf(err)
		}
		select {
		case <-time.After(min(delay+rand.N(delay/2), left)): //nolint:gosec // Jitter needs no secrecy.
		case <-ctx.Done():
			return errors.Join(errorOf(err), ctx.Err())
		}
	}
}

// isChange reports whether a request may have to wait for a new key, such as RSA-8192.
func isChange(req any) bool {
	_, is := req.(interface{ GetRequestId() string })
	return is
}
