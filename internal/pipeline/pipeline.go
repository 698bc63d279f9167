// Package pipeline is what every request passes on the way to its handler: it is
// identified, limited, read, authorized and recorded. chain.go lists the steps.
//
// It holds to these invariants:
//
//   - Nothing of a request is read before its caller is known and within its limits.
//   - No handler runs without the grants that grants.go asks for, and a method with
//     no rule there cannot be served.
//   - The memory of a large message is reserved before it is taken.
//   - An item of a batch or stream is treated as a call of its own.
//   - A caller is told only what is known to be safe to tell.
//
// The steps are gRPC interceptors, but need no gRPC server. A way in supplies a
// context with incoming metadata and a peer, and a [Receiver] for the request.
package pipeline

import (
	"context"
	"fmt"
	"log/slog"
	"path"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/metrics"
)

// Options are the parts that a pipeline works with.
type Options struct {
	Guard       *access.Guard
	Credentials *atomic.Pointer[config.Credentials] // holds nil without TLS
	MaxMessage  int

	Audit    config.Audit
	AuditLog *audit.Log
	Metrics  *metrics.Metrics
	Log      *slog.Logger

	// The interceptors of a program that embeds the server.
	UnaryInterceptors  []grpc.UnaryServerInterceptor
	StreamInterceptors []grpc.StreamServerInterceptor
}

// A Pipeline serves the methods of one server.
type Pipeline struct {
	Options
	steps []step

	// What strangers may hold in public methods. Watchers must not use up the room
	// that probes need.
	publicCalls, publicStreams *quota.Account

	auditDown           atomic.Bool
	strangers, failures *audit.Throttle
}

// New returns a pipeline.
func New(options Options) *Pipeline {
	const publicCapacity = 1024 // of which one account gets half
	p := &Pipeline{
		Options: options, strangers: audit.NewThrottle(), failures: audit.NewThrottle(),
		publicCalls: quota.New(publicCapacity, 0).NewAccount(), publicStreams: quota.New(publicCapacity, 0).NewAccount(),
	}
	p.steps = p.chain()
	return p
}

// A Method is one RPC, with the chain in front of its handler.
type Method struct {
	pipeline       *Pipeline
	fullName, name string
	rule           rule
	metrics        metrics.Method
	// publicAccount is set for a method that needs no credential.
	publicAccount *quota.Account

	requestType  protoreflect.MessageType
	responseType protoreflect.MessageDescriptor
	call, item   grpc.UnaryHandler
	streamShape  *grpc.StreamServerInfo
}

// Unary returns a method that takes one request and gives one response, of the
// same types as these.
func (p *Pipeline) Unary(fullName string, request, response proto.Message, handler grpc.UnaryHandler) *Method {
	m := p.newMethod(fullName, p.publicCalls)
	m.requestType, m.responseType = request.ProtoReflect().Type(), response.ProtoReflect().Descriptor()
	info := &grpc.UnaryServerInfo{FullMethod: fullName}
	m.call, m.item = composeUnary(p.steps, info, handler, false), composeUnary(p.steps, info, handler, true)
	return m
}

// Stream returns a method that streams.
func (p *Pipeline) Stream(shape grpc.StreamServerInfo) *Method {
	m := p.newMethod(shape.FullMethod, p.publicStreams)
	m.streamShape = &shape
	return m
}

func (p *Pipeline) newMethod(fullName string, publicAccount *quota.Account) *Method {
	m := &Method{pipeline: p, fullName: fullName, name: path.Base(fullName)}
	if isPublic(path.Dir(fullName)[1:]) {
		m.publicAccount = publicAccount
		return m
	}
	var ok bool
	if m.rule, ok = rules[fullName]; !ok {
		panic(fmt.Sprintf("pipeline: %s has no rule in grants.go", fullName))
	}
	m.metrics = p.Metrics.Method(m.name)
	return m
}

// Serve takes one call through the chain. The error, if any, is a [*Refusal]. The
// caller must call [Reservation.Release] once the response has left.
func (c *Call) Serve(from Receiver) (proto.Message, error) {
	c.receiver = from
	resp, err := c.method.call(c, c.method.requestType.New().Interface())
	if c.method.publicAccount == nil {
		c.method.metrics.Took(time.Since(c.began))
	}
	if err != nil {
		return nil, err
	}
	return resp.(proto.Message), nil
}

// ServeStream takes a stream through the chain. Its context must be c.
func (c *Call) ServeStream(stream grpc.ServerStream, handler grpc.StreamHandler) error {
	return composeStream(c.method.pipeline.steps, c.method.streamShape, handler)(nil, stream)
}

// An Item is one operation of a batch or stream.
type Item struct {
	Method  *Method // nil if the operation is empty, or of an unknown kind
	Request proto.Message
	// First says that the call has paid the rate limit for it, so that even a call
	// with no item costs.
	First bool
	// One of these holds the response's memory. A stream's item also counts as a
	// call in flight.
	Batch  *BatchReservation
	Stream *Reservation
}

// ServeItem takes an item of c through the steps that apply to one.
func (c *Call) ServeItem(ctx context.Context, item Item) (proto.Message, *Refusal) {
	inner := &Call{Context: ctx, method: item.Method, began: c.began, outer: c, rateCharged: item.First, batch: item.Batch, memory: item.Stream}
	if item.Stream != nil {
		inner.began = time.Now()
	}
	if item.Method == nil {
		inner.method = c.method
		return nil, c.method.pipeline.refuseEmptyItem(inner)
	}
	resp, err := item.Method.item(inner, item.Request)
	if err != nil {
		return nil, RefusalOf(err)
	}
	return resp.(proto.Message), nil
}
