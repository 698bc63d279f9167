package rpc

import (
	"context"
	"slices"
	"time"

	middleware "github.com/grpc-ecosystem/go-grpc-middleware/v2"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// A publicRegistrar puts the services that need no credential, health and
// reflection, behind the pipeline. That lets a stranger hold only a few small
// messages in them.
type publicRegistrar struct{ *server }

const (
	publicCallTimeout = 2 * time.Second  // for a request to arrive
	publicIdleTimeout = 10 * time.Minute // between the requests of a stream
)

func (r publicRegistrar) RegisterService(original *grpc.ServiceDesc, implementation any) {
	service := *original
	service.Methods, service.Streams = slices.Clone(service.Methods), slices.Clone(service.Streams)
	for i, m := range original.Methods {
		request, response := messagesOf(service.ServiceName, m.MethodName)
		method := r.Service.pipeline.Unary("/"+service.ServiceName+"/"+m.MethodName, request, response, func(ctx context.Context, req any) (any, error) {
			fill := func(empty any) error {
				proto.Merge(empty.(proto.Message), req.(proto.Message))
				return nil
			}
			return m.Handler(implementation, ctx, fill, nil)
		})
		service.Methods[i].Handler = r.unaryHandler(method, publicCallTimeout)
	}
	for i, m := range original.Streams {
		method := r.Service.pipeline.Stream(grpc.StreamServerInfo{
			FullMethod: "/" + service.ServiceName + "/" + m.StreamName, IsClientStream: m.ClientStreams, IsServerStream: m.ServerStreams,
		})
		service.Streams[i].Handler = r.streamHandler(method, func(outer grpc.ServerStream, inner *admittingStream) error {
			// These streams have no end of their own, and would hold up a shutdown.
			ctx, cancel := context.WithCancel(outer.Context())
			defer cancel()
			defer context.AfterFunc(r.Draining, func() {
				cancel()
				inner.transport.interrupt(errShuttingDown)
			})()
			inner.transport.idleTimeout = publicIdleTimeout
			return m.Handler(implementation, &middleware.WrappedServerStream{ServerStream: outer, WrappedContext: ctx})
		})
	}
	r.Server.RegisterService(&service, implementation)
}

// messagesOf returns an empty request and response of a method that is linked in.
func messagesOf(service, method string) (request, response proto.Message) {
	found, err := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(service + "." + method))
	if err != nil {
		panic(err)
	}
	empty := func(message protoreflect.MessageDescriptor) proto.Message {
		messageType, err := protoregistry.GlobalTypes.FindMessageByName(message.FullName())
		if err != nil {
			panic(err)
		}
		return messageType.Zero().Interface()
	}
	descriptor := found.(protoreflect.MethodDescriptor)
	return empty(descriptor.Input()), empty(descriptor.Output())
}
