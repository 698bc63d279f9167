package server_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

// embed starts a server on which "a" may sign with the key "mine", and not with "theirs".
func embed(t *testing.T, options ...server.Option) (*servertest.Server, *client.Client) {
	site := newSite(t, tokens("a")+`  grants: [{principals: ["token:a"], keys: [mine], actions: [sign]}]`)
	s := servertest.Start(t, append(options, site.option(), auditOperations)...)
	s.Create("mine", "HS256")
	s.Create("theirs", "HS256")
	return s, holderOf(s, "a")
}

func TestAnEmbeddersInterceptorsSeeCallsAndItems(t *testing.T) {
	var seen expect.Buffer
	note := func(ctx context.Context, who, method string, err error) {
		if name, _ := server.PrincipalFromContext(ctx); name != "admin" {
			fmt.Fprintf(&seen, "%s %s %s %s\n", who, name, path.Base(method), status.Code(err))
		}
	}
	unary := func(who string) grpc.UnaryServerInterceptor {
		return func(ctx context.Context, req any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
			resp, err := next(ctx, req)
			note(ctx, who, info.FullMethod, err)
			return resp, err
		}
	}
	s, a := embed(t, server.WithUnaryInterceptors(unary("outer"), unary("inner")),
		server.WithStreamInterceptors(func(srv any, ss grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
			note(ss.Context(), "stream", info.FullMethod, nil)
			return next(srv, ss)
		}))
	ctx, conn := s.Conn()
	expect.Refused(t, expect.Err(a.Sign(t.Context(), "theirs", nil, nil)), client.ErrPermissionDenied)
	expect.Refused(t, expect.Err(s.Connect().Sign(t.Context(), "mine", nil, nil)), client.ErrUnauthenticated)
	expect.Must(healthpb.NewHealthClient(conn).Check(ctx, nil))
	expect.Equal(t, "what was seen of denied and public calls", seen.String(), "")

	expect.Refused(t, expect.Err(a.Sign(t.Context(), "mine", nil, &client.SignOptions{Format: client.FormatJWE04})), client.ErrInvalidRequest)
	batch := a.NewBatch()
	batch.Sign("mine", nil, nil)
	expect.OK(t, batch.Run(t.Context()))
	stream := expect.Must(a.NewStream(t.Context()))
	expect.Must(stream.Sign("mine", make([]byte, 1<<20), nil).Get())
	expect.OK(t, stream.Close())
	expect.Equal(t, "what was seen", seen.String(), `inner token:a Sign InvalidArgument
outer token:a Sign InvalidArgument
inner token:a Sign OK
outer token:a Sign OK
inner token:a Batch OK
outer token:a Batch OK
stream token:a Stream OK
inner token:a Sign OK
outer token:a Sign OK
`)
	_, known := server.PrincipalFromContext(t.Context())
	expect.Equal(t, "a principal outside a call", known, false)
}

func TestAnEmbeddersInterceptorsBypassNoGrant(t *testing.T) {
	var admins context.Context
	for name, c := range map[string]struct {
		misbehave func(context.Context, *pb.SignRequest, grpc.UnaryHandler) (any, error)
		want      error
	}{
		"another key": {func(ctx context.Context, req *pb.SignRequest, next grpc.UnaryHandler) (any, error) {
			req.Key = "theirs"
			return next(ctx, req)
		}, client.ErrPermissionDenied},
		"another caller's context": {func(_ context.Context, _ *pb.SignRequest, next grpc.UnaryHandler) (any, error) {
			return next(context.WithoutCancel(admins), &pb.SignRequest{Key: "theirs"})
		}, client.ErrPermissionDenied},
		"no context": {func(_ context.Context, _ *pb.SignRequest, next grpc.UnaryHandler) (any, error) {
			return next(context.Background(), &pb.SignRequest{Key: "theirs"})
		}, client.ErrPermissionDenied},
		"another request": {func(ctx context.Context, _ *pb.SignRequest, next grpc.UnaryHandler) (any, error) {
			return next(ctx, &pb.ExportKeyRequest{Name: "mine"})
		}, client.ErrInternal},
		"another response": {func(context.Context, *pb.SignRequest, grpc.UnaryHandler) (any, error) { return "SECRET", nil }, client.ErrInternal},
		"a panic":          {func(context.Context, *pb.SignRequest, grpc.UnaryHandler) (any, error) { panic("SECRET") }, client.ErrInternal},
		"an error": {func(context.Context, *pb.SignRequest, grpc.UnaryHandler) (any, error) {
			return nil, errors.New("SECRET")
		}, client.ErrInternal},
		"a status from elsewhere": {func(context.Context, *pb.SignRequest, grpc.UnaryHandler) (any, error) {
			return nil, fmt.Errorf("asking SECRET: %w", status.Error(codes.NotFound, "SECRET"))
		}, client.ErrInternal},
		"a status": {func(context.Context, *pb.SignRequest, grpc.UnaryHandler) (any, error) {
			return nil, status.Error(codes.FailedPrecondition, "not on Sundays")
		}, client.ErrNotAllowed},
	} {
		t.Run(name, func(t *testing.T) {
			s, a := embed(t, server.WithUnaryInterceptors(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
				if sign, ok := req.(*pb.SignRequest); ok {
					return c.misbehave(ctx, sign, next)
				}
				if name, _ := server.PrincipalFromContext(ctx); name == "admin" {
					admins = ctx
				}
				return next(ctx, req)
			}))
			batch := a.NewBatch()
			item := batch.Sign("mine", nil, nil)
			expect.OK(t, batch.Run(t.Context()))
			for _, err := range []error{expect.Err(a.Sign(t.Context(), "mine", nil, nil)), expect.Err(item.Get())} {
				expect.Refused(t, err, c.want)
				expect.Equal(t, "it leaked", strings.Contains(fmt.Sprint(err)+s.Log.String(), "SECRET"), false)
				expect.Equal(t, "the status is passed on", strings.Contains(fmt.Sprint(err), "not on Sundays"), name == "a status")
			}
			expect.Contains(t, strings.Join(auditLines(t, s), "\n"), " 0 "+c.want.Error())
		})
	}
}

// A meddlingStream changes the key of each request, and refuses a large response.
type meddlingStream struct{ grpc.ServerStream }

func (s meddlingStream) Context() context.Context { return context.Background() }

func (s meddlingStream) RecvMsg(m any) error {
	err := s.ServerStream.RecvMsg(m)
	if sign := m.(*pb.StreamRequest).GetOperation().GetSign(); len(sign.GetPayload()) == 1 {
		sign.Key = "theirs"
	}
	return err
}

func (s meddlingStream) SendMsg(m any) error {
	if len(m.(*pb.StreamResponse).Result.GetSign().GetJws()) > 1<<20 {
		return status.Error(codes.FailedPrecondition, "too long for us")
	}
	return s.ServerStream.SendMsg(m)
}

func TestAStreamInterceptorBypassesNoGrant(t *testing.T) {
	s, a := embed(t, server.WithStreamInterceptors(func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		return next(srv, meddlingStream{ss})
	}))
	stream := expect.Must(a.NewStream(t.Context()))
	expect.Must(stream.Sign("mine", nil, nil).Get())
	expect.Refused(t, expect.Err(stream.Sign("mine", []byte{1}, nil).Get()), client.ErrPermissionDenied)
	expect.Refused(t, expect.Err(stream.Sign("mine", make([]byte, 1<<20), nil).Get()), client.ErrNotAllowed, "too long for us")
	expect.Eventually(t, "everything to be given back", func() bool {
		metrics := s.Get("/metrics").Body
		return strings.Contains(metrics, "signet_bytes_in_flight 0") && strings.Contains(metrics, "signet_calls_in_flight 0")
	})
}

func TestAStreamThatAnInterceptorEndsIsRecordedAsSuch(t *testing.T) {
	s, _ := embed(t, server.WithStreamInterceptors(func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		return next(srv, meddlingStream{ss})
	}))
	ctx, conn := s.Conn()
	stream := expect.Must(pb.NewSignetServiceClient(conn).Stream(ctx))
	expect.OK(t, stream.Send(&pb.StreamRequest{Operation: &pb.Operation{Request: &pb.Operation_Sign{Sign: &pb.SignRequest{Key: "mine", Payload: make([]byte, 1<<20)}}}}))
	expect.OK(t, stream.CloseSend())
	expect.Fails(t, expect.Err(stream.Recv()), "too long for us")
	expect.Eventually(t, "the end", func() bool {
		return strings.Contains(s.Get("/metrics").Body, `signet_calls_total{method="Stream",reason="NOT_ALLOWED"} 1`)
	})
	for line := range strings.Lines(string(expect.Must(os.ReadFile(s.Dir.AuditLog())))) {
		if strings.Contains(line, `"method":"Sign"`) {
			expect.Contains(t, line, `"peer":"127.0.0.1:`)
			return
		}
	}
	t.Error("the item was not audited")
}

func TestPublicServicesKeepTheirOwnStatuses(t *testing.T) {
	ctx, conn := servertest.Start(t).Conn()
	var trailer metadata.MD
	_, err := healthpb.NewHealthClient(conn).Check(ctx, &healthpb.HealthCheckRequest{Service: "other"}, grpc.Trailer(&trailer))
	expect.Equal(t, "code", status.Code(err), codes.NotFound)
	expect.Equal(t, "reasons", len(trailer.Get("signet-reason"))+len(status.Convert(err).Details()), 0)
}

func TestTheStandardMetrics(t *testing.T) {
	s, a := embed(t)
	expect.Must(a.Sign(t.Context(), "mine", nil, nil))
	expect.Refused(t, works(t, s.Connect()), client.ErrUnauthenticated)
	stream := expect.Must(a.NewStream(t.Context()))
	expect.Must(stream.Sign("mine", nil, nil).Get())
	expect.OK(t, stream.Close())
	const sign = `grpc_method="Sign",grpc_service="signet.v1.SignetService",grpc_type="unary"} `
	expect.Contains(t, s.Get("/metrics").Body,
		`grpc_server_started_total{`+sign+"2", `grpc_server_handling_seconds_count{`+sign+"2",
		`grpc_server_handled_total{grpc_code="OK",`+sign+"1", `grpc_server_handled_total{grpc_code="Unauthenticated",`+sign+"1",
		`grpc_server_msg_received_total{grpc_method="Stream",grpc_service="signet.v1.SignetService",grpc_type="bidi_stream"} 1`,
		`signet_calls_total{method="Sign",reason="OK"} 2`)
	expect.Contains(t, s.Log.String(), `level=INFO msg=call method=CreateKey principal=admin key=mine outcome=OK peer.address=127.0.0.1:`, "grpc.code=Unauthenticated")
}
