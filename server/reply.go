package server

import (
	"context"
	"time"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/access/quota"
)

// A heldReply is a response that keeps its memory until gRPC has sent it.
type heldReply struct {
	proto.Message
	release func()
}

// cover makes the lease enough for a response, if that is large.
func (l *lease) cover(c *call, size int) (large bool, err error) {
	if size <= smallMessage || l.release != nil && size <= 2*l.size {
		return size > smallMessage, nil
	}
	patience := quota.NotAtAll // What waits is in memory already.
	if size <= 128<<10 {
		patience = quota.Briefly
	}
	return true, l.renew(c, size, patience)
}

func (l *lease) renew(c *call, size int, patience time.Duration) (err error) {
	l.end()
	l.size = size
	l.release, err = c.caller.Hold(c, size, patience)
	return err
}

// reply returns what to give to gRPC. A large response takes the lease with it.
func (l *lease) reply(ctx context.Context, resp proto.Message, large bool) any {
	if !large {
		return resp
	}
	// gRPC does not free the buffers of a connection that breaks.
	release := l.release
	forget := context.AfterFunc(connectionOf(ctx), release)
	l.release = nil
	return &heldReply{resp, func() { forget(); release() }}
}

// Get and Put make a reply the pool of its own buffer, which is how it learns
// that it has been sent.
func (*heldReply) Get(size int) *[]byte { return buffers.Get(size) }

func (h *heldReply) Put(buffer *[]byte) {
	buffers.Put(buffer)
	h.release()
}

// replyCodec is the protobuf codec, for held replies too.
type replyCodec struct{ encoding.CodecV2 }

func (c replyCodec) Marshal(v any) (mem.BufferSlice, error) {
	held, ok := v.(*heldReply)
	if !ok {
		return c.CodecV2.Marshal(v)
	}
	buffer := held.Get(proto.Size(held.Message))
	wire, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend((*buffer)[:0], held.Message)
	if *buffer, held.Message = wire, nil; err != nil {
		held.Put(buffer)
		return nil, err
	}
	return mem.BufferSlice{mem.NewBuffer(buffer, held)}, nil
}
