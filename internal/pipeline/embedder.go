package pipeline

import (
	"context"
	"errors"
	"reflect"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/fault"
)

// embedderStep runs the interceptors of a program that embeds the server. They
// see only requests that were authorized. Since they can change a request or its
// context, what they pass on is authorized again, as the same caller.
func (p *Pipeline) embedderStep() (s step) {
	var theirs embedderSteps
	for _, unary := range p.UnaryInterceptors {
		theirs = append(theirs, step{unary: unary})
	}
	for _, stream := range p.StreamInterceptors {
		theirs = append(theirs, step{stream: stream})
	}
	if len(p.UnaryInterceptors) > 0 {
		s.unary = theirs.unary
	}
	if len(p.StreamInterceptors) > 0 {
		s.stream = theirs.stream
	}
	return s
}

type embedderSteps []step

var errMisbehaved = fault.Internal.Because(errors.New("an interceptor passed on the wrong kind of message, or called its handler too late"), "internal error")

func (theirs embedderSteps) unary(ctx context.Context, req any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	c := CallOf(ctx)
	if c.method.publicAccount != nil {
		return next(ctx, req)
	}
	// The handler must not run twice at once, nor after the call was recorded.
	var turn sync.Mutex
	over := false
	defer func() {
		turn.Lock()
		defer turn.Unlock()
		over = true
	}()
	handler := func(ctx context.Context, passed any) (any, error) {
		turn.Lock()
		defer turn.Unlock()
		if over || reflect.TypeOf(passed) != reflect.TypeOf(req) {
			return nil, RefusalOf(errMisbehaved)
		}
		resp, err := authorize(context.WithValue(ctx, callKey{}, c), passed, info, next)
		if err != nil {
			return nil, RefusalOf(err)
		}
		return resp, nil
	}
	resp, err := composeUnary(theirs, info, handler, false)(ctx, req)
	if err != nil {
		return nil, FromEmbedder(err)
	}
	if m, ok := resp.(proto.Message); !ok || m.ProtoReflect().Descriptor() != c.method.responseType {
		return nil, errMisbehaved
	}
	return resp, nil
}

func (theirs embedderSteps) stream(srv any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
	if CallOf(stream.Context()).method.publicAccount != nil {
		return next(srv, stream)
	}
	// Each item is authorized as this call's, whatever stream is passed on.
	handler := func(srv any, stream grpc.ServerStream) error {
		if err := next(srv, stream); err != nil {
			return RefusalOf(FromEmbedder(err))
		}
		return nil
	}
	return FromEmbedder(composeStream(theirs, info, handler)(srv, stream))
}

// FromEmbedder lets a status that an interceptor chose reach the caller. One that
// is only wrapped comes from some other call, and its text is not known to be safe.
func FromEmbedder(err error) error {
	if _, ours := errors.AsType[*Refusal](err); ours {
		return err
	}
	if chosen, ok := err.(interface{ GRPCStatus() *status.Status }); ok && chosen.GRPCStatus() != nil {
		return refusalWith(chosen.GRPCStatus())
	}
	return err
}
