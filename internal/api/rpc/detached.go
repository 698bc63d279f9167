package rpc

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/pipeline"
)

// An upload is an RPC whose payload comes in many messages. The pipeline takes its first
// message as the request of a unary call, and the handler reads the rest.

func handleUpload[Request, Response proto.Message](s *Service, fullName string, handler func(context.Context, Request) (Response, error)) {
	var request Request
	var response Response
	s.uploads[fullName] = s.pipeline.Unary(fullName, request, response, func(ctx context.Context, req any) (any, error) {
		resp, err := handler(ctx, req.(Request))
		return resp, s.noted(ctx, err)
	})
}

func (s *server) uploadHandler(method *pipeline.Method) grpc.StreamHandler {
	return func(_ any, stream grpc.ServerStream) error {
		ctx, timeout := stream.Context(), s.Limits.StallTimeout
		resp, err := s.serveCall(ctx, method, uploadTransport{s.watchdog.newTransport(ctx, stream.RecvMsg, timeout, timeout)})
		if err != nil {
			return err
		}
		return stream.SendMsg(resp)
	}
}

// An uploadTransport lets a pipe pause after the first message, when it holds no memory.
type uploadTransport struct{ *transport }

func (t uploadTransport) Receive(req proto.Message, memory *pipeline.Reservation) error {
	err := t.transport.Receive(req, memory)
	t.idleTimeout = 0
	return err
}

type uploadMessage interface {
	proto.Message
	GetChunk() *pb.Chunk
}

// payloadOf writes the chunks of a call, and then checks that its caller still has the grants.
func payloadOf(ctx context.Context, first uploadMessage) operation.Payload {
	return func(w io.Writer) error {
		return pipeline.CallOf(ctx).ReceiveRest(first, func(receive func(proto.Message) error) error {
			for m := first; ; {
				if _, err := w.Write(m.GetChunk().GetData()); err != nil || m.GetChunk().GetLast() {
					return err
				}
				m = first.ProtoReflect().New().Interface().(uploadMessage)
				if err := receive(m); errors.Is(err, errNoMessage) {
					return fault.InvalidRequest.Errorf("the payload was cut short: no chunk was marked as the last")
				} else if err != nil {
					return err
				}
				if fields := m.ProtoReflect(); fields.Has(fields.Descriptor().Fields().ByName("request")) {
					return fault.InvalidRequest.Errorf("only the first message has a request")
				}
			}
		})
	}
}

var errUploadStart = fault.InvalidRequest.Errorf("the first message needs a request, with no payload in it; the payload goes in chunks")

func (s *Service) signDetached(ctx context.Context, first *pb.SignDetachedRequest) (*pb.SignDetachedResponse, error) {
	if first.Request == nil || len(first.Request.Payload) > 0 {
		return nil, errUploadStart
	}
	req, err := signRequestOf(first.Request)
	if err != nil {
		return nil, err
	}
	finish, err := keystore.RetryIfStale(ctx, s.keys, pipeline.CallOf(ctx).Began(), func() (func(operation.Payload) (operation.Output, error), error) {
		return s.operations.StartSignDetached(ctx, req)
	})
	if err != nil {
		return nil, err
	}
	out, err := finish(payloadOf(ctx, first))
	if err != nil {
		return nil, err
	}
	return &pb.SignDetachedResponse{Response: signResponse(out)}, nil
}

func (s *Service) verifyDetached(ctx context.Context, first *pb.VerifyDetachedRequest) (*pb.VerifyDetachedResponse, error) {
	if first.Request == nil || len(first.Request.DetachedPayload) > 0 {
		return nil, errUploadStart
	}
	req, err := verifyRequestOf(first.Request)
	if err != nil {
		return nil, err
	}
	finish, err := keystore.RetryIfStale(ctx, s.keys, pipeline.CallOf(ctx).Began(), func() (func(operation.Payload) ([]operation.Verification, error), error) {
		return s.operations.StartVerifyDetached(ctx, req)
	})
	if err != nil {
		return nil, err
	}
	results, err := finish(payloadOf(ctx, first))
	if err != nil {
		return nil, err
	}
	return &pb.VerifyDetachedResponse{Response: verifyResponse(results)}, nil
}

func (s *Service) getLimits(context.Context, *pb.GetLimitsRequest) (*pb.GetLimitsResponse, error) {
	return &pb.GetLimitsResponse{MaxPayloadBytes: uint32(s.keys.Limits.Payload)}, nil
}
