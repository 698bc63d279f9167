package pipeline

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
)

// This file accounts for a large message's memory, from before a request is read
// until its response has left. The limit on calls bounds the small ones.

const (
	smallMessage  = 16 << 10
	publicMessage = 1 << 10 // the most that a stranger may send
)

// A Receiver is a way in's side of a call.
type Receiver interface {
	// Receive reads the request. It must have memory admit each size before it
	// takes that much.
	Receive(req proto.Message, memory *Reservation) error
}

// A Reservation is the memory of one request, and then of its response.
type Reservation struct {
	call     *Call
	memory   quota.Memory
	size     int // of the request, even if it is too small to hold memory for
	held     bool
	patient  bool // it waits for memory for as long as that takes
	response bool // the response is large
}

// NewReservation returns one for a message of c, which is a stream. It waits for
// memory for as long as it takes, while flow control holds the sender back.
func (c *Call) NewReservation() *Reservation { return &Reservation{call: c, patient: true} }

// Reservation returns that of a unary call.
func (c *Call) Reservation() *Reservation { return &c.own }

// Admit makes room for size more bytes of a request: its bytes on the wire, and
// then what those inflate to.
func (r *Reservation) Admit(size int64) error {
	most := r.call.method.pipeline.MaxMessage
	if r.call.method.publicAccount != nil {
		most = publicMessage
	}
	if size > int64(most) {
		return fault.LimitExceeded.Errorf("the request is larger than the message limit of %d bytes, which follows from the payload limit", most)
	}
	r.size += int(size)
	if r.size <= smallMessage {
		return nil
	}
	return r.growTo(r.size, r.patience())
}

func (r *Reservation) patience() time.Duration {
	if r.patient {
		return quota.ForEver
	}
	return quota.Briefly
}

func (r *Reservation) growTo(size int, patience time.Duration) error {
	err := r.call.account().Reserve(r.call, &r.memory, size, patience)
	if err == nil {
		r.size, r.held = size, true
	}
	return err
}

// Release gives the memory back. It may be called more than once.
func (r *Reservation) Release() { r.memory.Release() }

// HoldsResponse reports whether the response is large, so that the reservation
// must last until it has left.
func (r *Reservation) HoldsResponse() bool { return r.response }

// AwaitStall reports whether the response must be given up: it is still unsent after
// timeout, and another call needs its memory. It returns false once sent is closed.
func (r *Reservation) AwaitStall(sent <-chan struct{}, timeout time.Duration) bool {
	select {
	case <-sent:
		return false
	case <-time.After(timeout):
	}
	select {
	case <-sent:
		return false
	case <-r.memory.Stalled():
		return true
	}
}

// admitResponse makes the reservation enough for a response.
func (r *Reservation) admitResponse(size int) error {
	r.response = size > smallMessage
	if !r.response || r.held && size <= 2*r.size {
		return nil
	}
	patience := quota.NotAtAll // What waits is in memory already.
	if size <= 128<<10 {
		patience = r.patience()
	}
	return r.replace(size, patience)
}

func (r *Reservation) replace(size int, patience time.Duration) error {
	r.Release()
	r.held = false
	return r.growTo(size, patience)
}

// receive fills the request.
func (p *Pipeline) receive(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	c := CallOf(ctx)
	if err := c.receiver.Receive(req.(proto.Message), c.memory); err != nil {
		return nil, err
	}
	if c.caller != nil { // The request may have been held back.
		if _, err := p.authenticate(ctx); err != nil {
			return nil, err
		}
	}
	return next(ctx, req)
}

// reserveResponse refuses a response that there is no memory to send. A stream
// drops it instead, and makes it again once there is.
func (p *Pipeline) reserveResponse(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	c := CallOf(ctx)
	for {
		resp, err := next(ctx, req)
		// A change that was made must be reported.
		if err != nil || c.method.rule.changes || c.method.publicAccount != nil {
			return resp, err
		}
		size := proto.Size(resp.(proto.Message))
		if c.batch != nil {
			return resp, c.batch.add(size)
		}
		if err := c.memory.admitResponse(size); c.outer == nil || !errors.Is(err, fault.Overloaded) {
			return resp, err
		}
		if err := c.memory.replace(size, quota.ForEver); err != nil {
			return nil, err
		}
		if _, err := p.authenticate(ctx); err != nil {
			return nil, err
		}
	}
}

// A BatchReservation reserves memory as a batch's results grow, which they can
// do far beyond its request.
type BatchReservation struct {
	call           *Call
	used, reserved atomic.Int64

	mu     sync.Mutex
	memory quota.Memory
}

const batchStep = 64 << 10

// NewBatchReservation returns one for the results of c's items.
func (c *Call) NewBatchReservation() *BatchReservation {
	r := &BatchReservation{call: c}
	r.reserved.Store(batchStep)
	return r
}

// Release gives the memory back.
func (r *BatchReservation) Release() { r.memory.Release() }

func (r *BatchReservation) add(size int) error {
	err := r.growTo(r.used.Add(int64(size)))
	if err != nil {
		r.used.Add(-int64(size))
	}
	return err
}

func (r *BatchReservation) growTo(used int64) error {
	if used <= r.reserved.Load() {
		return nil
	}
	if most := 2 * r.call.method.pipeline.MaxMessage; used > int64(most) {
		return fault.LimitExceeded.Errorf("the results of the batch are over the limit of %d bytes", most)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if used <= r.reserved.Load() {
		return nil
	}
	size := max(used, r.reserved.Load()+batchStep)
	err := r.call.account().Reserve(r.call, &r.memory, int(size), quota.NotAtAll)
	if err == nil {
		r.reserved.Store(size)
	}
	return err
}
