package rpc

import (
	"context"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/api/wire"
	"github.com/signet-kms/signet/internal/pipeline"
)

// A heldReply is a response that keeps its memory until gRPC has sent it.
type heldReply struct {
	proto.Message
	release func()
}

// reply returns what to give to gRPC for a response, and sees to the release of
// its reservation.
func (s *server) reply(ctx context.Context, resp proto.Message, memory *pipeline.Reservation) any {
	if !memory.HoldsResponse() {
		memory.Release()
		return resp
	}
	conn := connectionOf(ctx)
	unsent, sent := context.WithCancel(conn.open)
	// gRPC does not free the buffers of a connection that breaks, so either ends this.
	go func() {
		defer memory.Release()
		if memory.AwaitStall(unsent.Done(), s.Limits.StallTimeout) { // Nothing but closing the connection takes back what gRPC has queued.
			s.Log.Warn("closing a connection that does not read its responses, since others need the memory", "peer", conn.String())
			conn.close()
			<-unsent.Done()
		}
	}()
	return &heldReply{resp, func() {
		memory.Release()
		sent()
	}}
}

// Get and Put make a reply the pool of its own buffer, which is how it learns
// that it has been sent.
func (*heldReply) Get(size int) *[]byte { return wire.Buffers.Get(size) }

func (h *heldReply) Put(buffer *[]byte) {
	wire.Buffers.Put(buffer)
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
	encoded, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend((*buffer)[:0], held.Message)
	*buffer, held.Message = encoded, nil
	if err != nil {
		held.Put(buffer)
		return nil, err
	}
	return mem.BufferSlice{mem.NewBuffer(buffer, held)}, nil
}
