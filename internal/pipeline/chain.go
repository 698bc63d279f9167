package pipeline

import (
	"context"
	"slices"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/auth"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/ratelimit"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/selector"
	"google.golang.org/grpc"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	alphapb "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
)

// chain returns the steps that a request passes, the outermost first.
func (p *Pipeline) chain() []step {
	logger, onFinish := logging.LoggerFunc(p.logCall), logging.WithLogOnEvents(logging.FinishCall)
	onPanic := recovery.WithRecoveryHandler(p.recovered)
	return []step{
		// These see the outcome of all that follows.
		step{unary: p.Metrics.GRPC.UnaryServerInterceptor(), stream: p.Metrics.GRPC.StreamServerInterceptor()}.notForItems(),
		step{unary: logging.UnaryServerInterceptor(logger, onFinish), stream: logging.StreamServerInterceptor(logger, onFinish)}.when(p.isLogged),
		forCallsAndStreams(p.record),
		{unary: recovery.UnaryServerInterceptor(onPanic), stream: recovery.StreamServerInterceptor(onPanic)},

		// These go by the connection and the metadata. The request is still empty.
		step{unary: auth.UnaryServerInterceptor(p.authenticate), stream: auth.StreamServerInterceptor(p.authenticate)}.when(needsCredential),
		step{unary: ratelimit.UnaryServerInterceptor(callerLimit{}), stream: ratelimit.StreamServerInterceptor(callerLimit{})}.when(needsCredential),
		forCallsAndStreams(countInFlight),

		// Only now is the request read.
		step{unary: p.receive}.notForItems(),
		{unary: p.reserveResponse},
		{unary: authorize},
		p.embedderStep(),
	}
}

// isPublic reports whether a service answers without a credential.
func isPublic(service string) bool {
	switch service {
	case healthpb.Health_ServiceDesc.ServiceName, reflectionpb.ServerReflection_ServiceDesc.ServiceName, alphapb.ServerReflection_ServiceDesc.ServiceName:
		return true
	}
	return false
}

func needsCredential(_ context.Context, call interceptors.CallMeta) bool {
	return !isPublic(call.Service)
}

// A step is one link of the chain. A nil interceptor lets that kind of call pass.
type step struct {
	unary      grpc.UnaryServerInterceptor
	stream     grpc.StreamServerInterceptor
	skipsItems bool
}

// when limits a step to the calls that match.
func (s step) when(matches func(context.Context, interceptors.CallMeta) bool) step {
	s.unary = selector.UnaryServerInterceptor(s.unary, selector.MatchFunc(matches))
	s.stream = selector.StreamServerInterceptor(s.stream, selector.MatchFunc(matches))
	return s
}

// notForItems leaves a step to the batch or stream as a whole.
func (s step) notForItems() step {
	s.skipsItems = true
	return s
}

// forCallsAndStreams makes a step of an interceptor that does not need the request, and so
// serves streams too.
func forCallsAndStreams(unary grpc.UnaryServerInterceptor) step {
	return step{unary: unary, stream: func(srv any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		_, err := unary(stream.Context(), nil, nil, func(context.Context, any) (any, error) { return nil, next(srv, stream) })
		return err
	}}
}

func composeUnary(steps []step, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler, forItems bool) grpc.UnaryHandler {
	for _, s := range slices.Backward(steps) {
		if s.unary == nil || forItems && s.skipsItems {
			continue
		}
		intercept, next := s.unary, handler
		handler = func(ctx context.Context, req any) (any, error) { return intercept(ctx, req, info, next) }
	}
	return handler
}

func composeStream(steps []step, info *grpc.StreamServerInfo, handler grpc.StreamHandler) grpc.StreamHandler {
	for _, s := range slices.Backward(steps) {
		if s.stream == nil {
			continue
		}
		intercept, next := s.stream, handler
		handler = func(srv any, stream grpc.ServerStream) error { return intercept(srv, stream, info, next) }
	}
	return handler
}
