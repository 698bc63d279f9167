package client

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// A Stream sends each operation as it is queued, with less overhead than a call.
// Queueing blocks while the server is behind. It is safe for concurrent use.
//
// A stream keeps the credential that it was opened with, and is not retried. Once
// it has ended, as when the server restarts, every result has that error: open
// another.
type Stream struct {
	Queue
	rpc   grpc.BidiStreamingClient[pb.StreamRequest, pb.StreamResponse]
	ended chan struct{}

	sending sync.Mutex
	lastID  uint64
	closed  bool

	mu      sync.Mutex
	pending map[uint64]func(*pb.Result, error)
	err     error // why it ended
}

var errClosed = invalid("the stream is closed")

// NewStream opens a stream, which lasts until it is closed or ctx ends.
func (c *Client) NewStream(ctx context.Context) (*Stream, error) {
	rpc, err := c.rpc.Stream(ctx)
	if err != nil {
		return nil, errorOf(err)
	}
	s := &Stream{rpc: rpc, ended: make(chan struct{}), pending: map[uint64]func(*pb.Result, error){}}
	s.Queue = Queue{submit: s.send, waits: true}
	go s.receive()
	return s, nil
}

func (s *Stream) send(op *pb.Operation, settle func(*pb.Result, error)) {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.lastID++
	s.mu.Lock()
	err := s.err
	if err == nil && s.closed {
		err = errClosed
	}
	if err == nil {
		s.pending[s.lastID] = settle
	}
	s.mu.Unlock()
	if err != nil {
		settle(nil, err)
		return
	}
	_ = s.rpc.Send(&pb.StreamRequest{Id: s.lastID, Operation: op}) // A failure ends the stream, and receive says why.
}

func (s *Stream) receive() {
	defer close(s.ended)
	for {
		resp, err := s.rpc.Recv()
		if err != nil {
			s.fail(err)
			return
		}
		s.mu.Lock()
		settle := s.pending[resp.Id]
		delete(s.pending, resp.Id)
		s.mu.Unlock()
		if settle != nil {
			settle(resp.Result, nil)
		}
	}
}

func (s *Stream) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err = errClosed; !errors.Is(err, io.EOF) {
		s.err = errorOf(err)
	}
	for _, settle := range s.pending {
		settle(nil, s.err)
	}
	s.pending = nil
}

// Close waits for the results that are still to come. It returns the error that
// ended the stream, if one did.
func (s *Stream) Close() error {
	s.sending.Lock()
	s.closed = true
	_ = s.rpc.CloseSend() // It never fails.
	s.sending.Unlock()
	<-s.ended
	if s.err == errClosed { //nolint:errorlint // It is never wrapped.
		return nil
	}
	return s.err
}
