package client_test

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

const setAge = time.Minute

// A standIn answers a verifier in place of a server, so that a fake clock can run.
type standIn struct {
	*client.Verifier
	answer *pb.GetPublicKeysResponse
	code   codes.Code
}

// withStandIn runs test on a fake clock, with a token that the verifier accepts.
func withStandIn(t *testing.T, test func(t *testing.T, s *standIn, token string)) {
	public := expect.Must(c.GetPublicKeys(ctx, "sessions"))
	token := expect.Must(c.SignJWT(ctx, "sessions", `{"aud":"api","iat":1}`, nil))
	s := &standIn{answer: &pb.GetPublicKeysResponse{Jwks: string(public.JWKS), Algorithm: public.Algorithm, MaxAge: durationpb.New(setAge)}}
	answer := func(_ context.Context, _ string, _, resp any, _ *grpc.ClientConn, _ grpc.UnaryInvoker, _ ...grpc.CallOption) error {
		proto.Merge(resp.(proto.Message), s.answer)
		return status.Error(s.code, "the stand-in's answer")
	}
	unconnected := expect.Must(client.New("unix:"+t.TempDir()+"/unused", client.WithAttempts(1), client.WithDialOptions(grpc.WithChainUnaryInterceptor(answer))))
	defer unconnected.Close()
	synctest.Test(t, func(t *testing.T) {
		s.Verifier = expect.Must(unconnected.NewVerifier(t.Context(), "sessions", forAPI))
		test(t, s, token)
	})
}

func TestOnlyAnOutageExtendsASet(t *testing.T) {
	outages := map[codes.Code]bool{
		codes.Unavailable: true, codes.DeadlineExceeded: true, codes.ResourceExhausted: true, codes.Internal: true, codes.Unknown: true,
	}
	for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
		t.Run(code.String(), func(t *testing.T) {
			withStandIn(t, func(t *testing.T, s *standIn, token string) {
				verify := func() codes.Code { return status.Code(expect.Err(s.Verify(t.Context(), token, nil))) }
				s.code = code
				time.Sleep(setAge)
				if outages[code] {
					expect.Equal(t, "during the grace", verify(), codes.OK)
					time.Sleep(time.Hour)
				}
				expect.Equal(t, "refusal", verify(), code)
				expect.Equal(t, "middleware", request(s.Verifier, "Bearer "+token).Code, http.StatusServiceUnavailable)

				s.code = codes.Unavailable
				time.Sleep(time.Second)
				expect.Equal(t, "in a later outage", verify(), codes.Unavailable)
				s.code = codes.OK
				time.Sleep(time.Second)
				expect.Equal(t, "once the server answers", verify(), codes.OK)
			})
		})
	}
}

func TestAnUnreadableSetEndsTheLastOne(t *testing.T) {
	withStandIn(t, func(t *testing.T, s *standIn, token string) {
		s.answer.Jwks = "[]"
		time.Sleep(setAge)
		expect.Refused(t, expect.Err(s.Verify(t.Context(), token, nil)), client.ErrInvalidRequest, "cannot read")
		expect.Equal(t, "middleware", request(s.Verifier, "Bearer "+token).Code, http.StatusServiceUnavailable)
	})
}

func TestAVerifierWhoseTokenIsRefusedStopsAcceptingARevokedVersion(t *testing.T) {
	s, ctx := servertest.Start(t, server.WithSetting("jwks_max_age", "1s")), t.Context()
	s.Create("k", "ES256")
	var withdrawn atomic.Bool
	reader := s.Connect(client.WithTokenFunc(func(context.Context) (string, error) {
		if withdrawn.Load() {
			return "withdrawn", nil
		}
		return s.Token, nil
	}))
	v, leaked := expect.Must(reader.NewVerifier(ctx, "k", forAPI)), expect.Must(s.SignJWT(ctx, "k", claims, nil))
	refusedWith := func(reason error) func() bool {
		return func() bool { return errors.Is(expect.Err(v.Verify(ctx, leaked, nil)), reason) }
	}
	withdrawn.Store(true)
	expect.Must(s.RotateKey(ctx, "k", &client.RotateOptions{Revoke: true}))
	expect.Eventually(t, "the refusal", refusedWith(client.ErrUnauthenticated))
	withdrawn.Store(false)
	expect.Eventually(t, "the new set", refusedWith(client.ErrUnknownKeyID))
	expect.Must(v.Verify(ctx, expect.Must(s.SignJWT(ctx, "k", claims, nil)), nil))
}
