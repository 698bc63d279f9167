package rpc

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/pipeline"
)

// streamWidth is how many operations of one stream run at once. While they do,
// one more is read, and flow control holds the rest back at the sender.
const streamWidth = 32

var errShuttingDown = fault.Unavailable.Errorf("the server is shutting down; open another stream")

// A stream is one call of the Stream RPC.
type stream struct {
	*server
	call  *pipeline.Call
	outer grpc.ServerStream // through the interceptors
	inner *admittingStream

	sending sync.Mutex
	queue   chan *streamItem
	workers sync.WaitGroup
	started int
}

type streamItem struct {
	pb.StreamRequest
	first  bool
	memory *pipeline.Reservation
}

// serveStream returns once the operations that it began have been answered, or
// soon after the caller has lost its credential.
func (s *server) serveStream(outer grpc.ServerStream, inner *admittingStream) error {
	ctx, stop := context.WithCancel(outer.Context())
	defer stop()
	st := &stream{server: s, call: inner.call, outer: outer, inner: inner, queue: make(chan *streamItem)}
	done := make(chan error, 1)
	go func() { done <- st.dispatch(ctx) }()
	for {
		select {
		case err := <-done:
			return cmp.Or(inner.transport.interruption(), err)
		case <-time.After(time.Second): // The stream may be idle, or not be read.
			if err := st.call.CheckCredential(); err != nil {
				return err
			}
		}
	}
}

func (s *stream) dispatch(ctx context.Context) error {
	arrived, ended := make(chan *streamItem), make(chan error, 1)
	go func() { ended <- s.read(ctx, arrived) }()
	defer s.workers.Wait()
	defer close(s.queue)
	for first := true; ; first = false {
		select {
		case err := <-ended:
			return err
		case <-s.Draining.Done():
			return errShuttingDown
		case item := <-arrived:
			if err := s.call.CheckCredential(); err != nil {
				item.memory.Release()
				return err
			}
			item.first = first
			s.assign(ctx, item)
		}
	}
}

// assign waits for a worker, and starts one if none is free.
func (s *stream) assign(ctx context.Context, item *streamItem) {
	select {
	case s.queue <- item:
		return
	default:
	}
	if s.started < streamWidth {
		s.started++
		s.workers.Go(func() { s.work(ctx) })
	}
	s.queue <- item
}

// read returns nil once the caller has sent its last request.
func (s *stream) read(ctx context.Context, arrived chan<- *streamItem) (err error) {
	defer s.call.Recover(&err)
	defer func() { s.inner.take(&s.inner.received).Release() }()
	for {
		item := new(streamItem)
		if err := s.outer.RecvMsg(&item.StreamRequest); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		item.memory = s.inner.take(&s.inner.received)
		select {
		case arrived <- item:
		case <-ctx.Done():
			item.memory.Release()
			return ctx.Err()
		}
	}
}

func (s *stream) work(ctx context.Context) {
	for item := range s.queue {
		result := s.Service.serveItem(ctx, s.call, item.Operation, pipeline.Item{First: item.first, Stream: item.memory})
		if result.GetError() != nil {
			item.memory.Release()
			item.memory = s.call.NewReservation()
		}
		// The caller would wait for ever for a response that an interceptor has refused.
		if err := s.send(&pb.StreamResponse{Id: item.Id, Result: result}, item.memory); err != nil {
			s.inner.transport.interrupt(cmp.Or(s.call.Err(), pipeline.FromEmbedder(err)))
		}
	}
}

func (s *stream) send(resp *pb.StreamResponse, memory *pipeline.Reservation) (err error) {
	defer s.call.Recover(&err)
	s.sending.Lock()
	defer s.sending.Unlock()
	s.inner.put(&s.inner.sending, memory)
	defer func() { s.inner.take(&s.inner.sending).Release() }()
	return s.outer.SendMsg(resp)
}
