package cli

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// withTimeout bounds each call, but not the time spent waiting for input.
func (c connection) withTimeout(ctx context.Context, method string, req, resp any, conn *grpc.ClientConn, send grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	return send(ctx, method, req, resp, conn, opts...)
}

// uploadWithTimeout bounds each step of an upload, which as a whole may take any time.
func (c connection) uploadWithTimeout(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	if desc.ServerStreams {
		return open(ctx, desc, conn, method, opts...)
	}
	ctx, cancel := context.WithCancel(ctx) //nolint:gosec // The client cancels ctx when the upload ends.
	upload := &boundedUpload{timeout: c.timeout, cancel: cancel}
	return upload, upload.step(func() (err error) {
		upload.ClientStream, err = open(ctx, desc, conn, method, opts...)
		return err
	})
}

type boundedUpload struct {
	grpc.ClientStream
	timeout time.Duration
	cancel  context.CancelFunc
}

func (u *boundedUpload) SendMsg(m any) error {
	return u.step(func() error { return u.ClientStream.SendMsg(m) })
}

func (u *boundedUpload) RecvMsg(m any) error {
	return u.step(func() error { return u.ClientStream.RecvMsg(m) })
}

func (u *boundedUpload) step(do func() error) error {
	timer := time.AfterFunc(u.timeout, u.cancel)
	err := do()
	if !timer.Stop() {
		return status.Errorf(codes.DeadlineExceeded, "the server did not go on with the upload within the --timeout of %s", u.timeout)
	}
	return err
}
