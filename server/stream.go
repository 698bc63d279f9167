package server

import (
	"context"
	"errors"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
)

// streamWidth is how many operations of one stream run at once. While they do,
// one more is read, and flow control holds the rest back at the sender.
const streamWidth = 32

// A stream is one call of the Stream RPC.
type stream struct {
	*Server
	grpc    grpc.ServerStream
	sending sync.Mutex
	queue   chan *streamItem
	workers sync.WaitGroup
	started int
}

type streamItem struct {
	pb.StreamRequest
	call call // when it came, and from whom
	held lease
}

func (s *Server) serveStream(m *method, ss grpc.ServerStream) error {
	c := &call{Context: ss.Context(), method: m, began: time.Now()}
	err := s.admit(c)
	if err == nil {
		defer c.caller.Leave()
		err = (&stream{Server: s, grpc: ss, queue: make(chan *streamItem)}).run(c)
	}
	if refusal := s.conclude(c, nil, err); refusal != nil {
		return statusOf(c, refusal)
	}
	return nil
}

// run returns once the operations that it began have been answered, or soon
// after the caller has lost its credential.
func (s *stream) run(c *call) error {
	ctx, stop := context.WithCancel(c.Context)
	defer stop()
	own, done := *c, make(chan error, 1)
	own.Context, own.prepaid = ctx, true
	go func() { done <- s.dispatch(&own) }()
	for {
		select {
		case err := <-done:
			return err
		case <-time.After(time.Second): // The stream may be idle, or not be read.
			if err := s.reidentify(c, &c.identity); err != nil {
				return err
			}
		}
	}
}

func (s *stream) dispatch(c *call) error {
	arrived, ended, account := make(chan *streamItem), make(chan error, 1), c.caller.Account
	go func() { ended <- s.read(c.Context, account, arrived) }()
	defer s.workers.Wait()
	defer close(s.queue)
	for {
		select {
		case err := <-ended:
			return except(err, errNoMessage)
		case <-s.draining.Done():
			return fault.Unavailable.Errorf("the server is shutting down; open another stream")
		case item := <-arrived:
			if err := s.reidentify(c, &c.identity); err != nil {
				item.held.end()
				return err
			}
			item.call, c.prepaid = *c, false
			item.call.began = time.Now()
			s.assign(item)
		}
	}
}

// assign waits for a worker, and starts one if none is free.
func (s *stream) assign(item *streamItem) {
	select {
	case s.queue <- item:
		return
	default:
	}
	if s.started < streamWidth {
		s.started++
		s.workers.Go(s.work)
	}
	s.queue <- item
}

func (s *stream) read(ctx context.Context, account *quota.Account, arrived chan<- *streamItem) (err error) {
	for {
		item := new(streamItem)
		if item.held, err = s.receive(ctx, account, &item.StreamRequest, s.grpc.RecvMsg, quota.ForEver); err == nil {
			select {
			case arrived <- item:
				continue
			case <-ctx.Done():
				err = ctx.Err()
			}
		}
		item.held.end()
		return err
	}
}

func (s *stream) work() {
	c := new(call)
	for item := range s.queue {
		s.answer(c, item)
	}
}

func (s *stream) answer(c *call, item *streamItem) {
	defer item.held.end()
	resp, outer, large := &pb.StreamResponse{Id: item.Id}, &item.call, false
	if err := outer.caller.Enter(); err != nil {
		resp.Result = errorResult(s.conclude(outer, nil, err))
	} else {
		defer outer.caller.Leave()
		resp.Result = s.item(c, outer, item.Operation, func(result proto.Message) (err error) {
			size := proto.Size(result)
			if large, err = item.held.cover(c, size); errors.Is(err, fault.Overloaded) {
				return noRoomYet(func() error { return item.held.renew(c, size, quota.ForEver) })
			}
			return err
		})
	}
	s.sending.Lock()
	defer s.sending.Unlock()
	// After a failure the stream is broken, and reading ends it.
	_ = s.grpc.SendMsg(item.held.reply(c, resp, large && resp.Result.GetError() == nil))
}
