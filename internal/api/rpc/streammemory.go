package rpc

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/pipeline"
)

// An admittingStream lies beneath the chain's stream interceptors. They see plain
// messages, while it reserves the memory of each.
type admittingStream struct {
	grpc.ServerStream
	server    *server
	call      *pipeline.Call
	transport *transport

	mu       sync.Mutex
	received *pipeline.Reservation // of the last request, until it is taken
	sending  *pipeline.Reservation // for the next response
}

func (s *server) newAdmittingStream(call *pipeline.Call, raw grpc.ServerStream) *admittingStream {
	return &admittingStream{ServerStream: raw, server: s, call: call, transport: s.watchdog.newTransport(raw.Context(), raw.RecvMsg, 0, s.Limits.StallTimeout)}
}

func (s *admittingStream) Context() context.Context { return s.call }

func (s *admittingStream) RecvMsg(req any) error {
	s.take(&s.received).Release() // An interceptor has dropped that request.
	memory := s.call.NewReservation()
	if err := s.transport.Receive(req.(proto.Message), memory); err != nil {
		memory.Release()
		if errors.Is(err, errNoMessage) {
			return io.EOF
		}
		return pipeline.RefusalOf(err)
	}
	s.put(&s.received, memory)
	return nil
}

func (s *admittingStream) SendMsg(resp any) error {
	return s.ServerStream.SendMsg(s.server.reply(s.call, resp.(proto.Message), s.take(&s.sending)))
}

// take empties a slot, and returns its reservation or else a new one.
func (s *admittingStream) take(slot **pipeline.Reservation) *pipeline.Reservation {
	s.mu.Lock()
	defer s.mu.Unlock()
	memory := *slot
	*slot = nil
	if memory == nil {
		return s.call.NewReservation()
	}
	return memory
}

func (s *admittingStream) put(slot **pipeline.Reservation, memory *pipeline.Reservation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*slot = memory
}
