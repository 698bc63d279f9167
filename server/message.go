package server

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
)

// This file and reply.go account for a large message's memory, from before a request is
// read until its reply has left. The limit on calls bounds the small ones.

const (
	smallMessage = 16 << 10
	readTimeout  = 30 * time.Second // for a large message, once it has its memory
)

// buffers has a size for each power of two. A pool wipes a buffer before it is
// used again, and gRPC's own would wipe a megabyte for any message over 32 KiB.
var buffers, _ = mem.NewBinaryTieredBufferPool(11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21)

// A frameReader is gRPC's own stream. Its public API reads a message whole, so
// a thousand callers could each have the largest in memory before one could be
// refused. These methods tell the size first, while flow control holds the rest
// back at the sender.
type frameReader interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
}

// A lease is the memory that a call holds.
type lease struct {
	size    int
	release func() // nil if none is held
}

func (l *lease) end() {
	if l.release != nil {
		l.release()
	}
}

// receive reads the next request. It returns errNoMessage if there is none.
func (s *Server) receive(ctx context.Context, account *quota.Account, req proto.Message, decode func(any) error, patience time.Duration) (held lease, err error) {
	frames, ok := grpc.ServerTransportStreamFromContext(ctx).(frameReader)
	if !ok {
		// With another version of gRPC, only the size of each is bounded.
		if err = decode(req); errors.Is(err, io.EOF) {
			err = errNoMessage
		}
		return held, err
	}
	if held.size, err = nextSize(ctx, frames, s.maxMessage); err != nil {
		return held, err
	}
	if held.size <= smallMessage {
		return held, readMessage(ctx, frames, held.size, req)
	}
	if held.release, err = account.Hold(ctx, held.size, patience); err != nil {
		return held, err
	}
	size := held.size
	return held, within(ctx, readTimeout, func() error { return readMessage(ctx, frames, size, req) })
}

func nextSize(ctx context.Context, frames frameReader, most int) (int, error) {
	var header [5]byte
	if err := frames.ReadMessageHeader(header[:]); errors.Is(err, io.EOF) {
		return 0, errNoMessage
	} else if err != nil {
		return 0, cutShort(ctx)
	}
	switch size := binary.BigEndian.Uint32(header[1:]); {
	case header[0] != 0:
		return 0, fault.Unsupported.Errorf("the request is compressed, and Signet takes no gRPC compression")
	case int64(size) > int64(most):
		return 0, fault.LimitExceeded.Errorf("the request is larger than the message limit of %d bytes, which follows from the payload limit", most)
	default:
		return int(size), nil
	}
}

var errNoMessage = fault.InvalidRequest.Errorf("the call has no request")

func cutShort(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return fault.InvalidRequest.Errorf("the request was cut short")
}

func readMessage(ctx context.Context, frames frameReader, size int, into proto.Message) error {
	data, err := frames.Read(size)
	if err != nil {
		return cutShort(ctx)
	}
	defer data.Free()
	whole := data.MaterializeToBuffer(buffers)
	defer whole.Free()
	if !fewFields(whole.ReadOnlyData(), into.ProtoReflect().Descriptor()) {
		return fault.LimitExceeded.Errorf("the request has more fields than the limit of %d", maxFields)
	}
	if (proto.UnmarshalOptions{Merge: true}).Unmarshal(whole.ReadOnlyData(), into) != nil {
		return fault.Malformed.Errorf("the request is not valid protobuf, or has text that is not valid UTF-8")
	}
	return nil
}

// within stops waiting for a read, which then ends with its stream.
func within(ctx context.Context, limit time.Duration, read func() error) error {
	done := make(chan error, 1)
	go func() { done <- read() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(limit):
		return fault.DeadlineExceeded.Errorf("the request did not arrive within the limit of %s", limit)
	}
}
