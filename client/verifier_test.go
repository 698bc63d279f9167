package client_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

var forAPI = &client.VerifyJWTOptions{Audiences: []string{"api"}}

const claims = `{"sub":"user-42","aud":"api"}`

func TestVerifierFollowsTheKey(t *testing.T) {
	s, ctx := servertest.Start(t, server.WithSetting("jwks_max_age", "1s")), t.Context()
	s.Create("k", "ES256")
	s.Create("mac", "HS256")
	s.Create("enc", "ECDH-ES")
	expect.Refused(t, expect.Err(s.NewVerifier(ctx, "absent", nil)), client.ErrKeyNotFound)
	expect.Refused(t, expect.Err(s.NewVerifier(ctx, "mac", nil)), client.ErrNotAllowed, "symmetric")
	expect.Refused(t, expect.Err(s.NewVerifier(ctx, "enc", nil)), client.ErrInvalidRequest, "cannot verify")
	expect.Refused(t, expect.Err(s.NewVerifier(ctx, "k", &client.VerifyJWTOptions{DecryptionKey: "enc"})), client.ErrInvalidRequest, "nested")

	v, strict := expect.Must(s.NewVerifier(ctx, "k", forAPI)), expect.Must(s.NewVerifier(ctx, "k", forAPI, client.WithMaxStale(0)))
	leaked := expect.Must(s.SignJWT(ctx, "k", claims, nil))
	expect.Must(v.Verify(ctx, leaked, nil))
	expect.Refused(t, expect.Err(v.Verify(ctx, expect.Must(s.SignJWT(ctx, "k", `{"aud":"web"}`, nil)), nil)), client.ErrClaimMismatch)
	expect.Refused(t, expect.Err(v.Verify(ctx, expect.Must(s.SignJWT(ctx, "mac", claims, nil)), nil)), client.ErrAlgorithmMismatch)

	expect.Must(s.RotateKey(ctx, "k", &client.RotateOptions{Revoke: true}))
	fresh := expect.Must(s.SignJWT(ctx, "k", claims, nil))
	expect.Must(v.Verify(ctx, fresh, nil))
	expect.Refused(t, expect.Err(v.Verify(ctx, leaked, nil)), client.ErrUnknownKeyID)

	s.Stop()
	expect.Eventually(t, "the strict verifier to give up", func() bool { return errors.Is(expect.Err(strict.Verify(ctx, fresh, nil)), client.ErrUnavailable) })
	expect.Must(v.Verify(ctx, fresh, nil))
	expect.Equal(t, "during an outage", request(strict, "Bearer "+fresh).Code, http.StatusServiceUnavailable)
}

func request(v *client.Verifier, credentials ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header["Authorization"] = credentials
	v.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, client.TokenFromContext(r.Context()).Subject)
	})).ServeHTTP(w, r)
	return w
}

func TestHTTPMiddleware(t *testing.T) {
	v, token := expect.Must(c.NewVerifier(ctx, "sessions", forAPI)), expect.Must(c.SignJWT(ctx, "sessions", claims, nil))
	expect.Equal(t, "body", request(v, "bearer "+token).Body.String(), "user-42")
	expect.Equal(t, "challenge", request(v).Header().Get("WWW-Authenticate"), "Bearer")
	for _, credentials := range [][]string{nil, {token}, {"Basic " + token}, {"Bearer "}, {"Bearer " + token + "A"}, {"Bearer " + token, "Bearer x"}} {
		expect.Equal(t, "status", request(v, credentials...).Code, http.StatusUnauthorized)
	}
}

// subjectOnly answers only calls whose context has the test's token.
type subjectOnly struct{ *health.Server }

func (s subjectOnly) Check(ctx context.Context, req *healthpb.HealthCheckRequest) (*healthpb.HealthCheckResponse, error) {
	if client.TokenFromContext(ctx).Subject != "user-42" {
		return nil, errors.New("wrong subject")
	}
	return s.Server.Check(ctx, req)
}

func (s subjectOnly) Watch(req *healthpb.HealthCheckRequest, stream healthpb.Health_WatchServer) error {
	resp, err := s.Check(stream.Context(), req)
	return errors.Join(err, stream.Send(resp))
}

func TestGRPCMiddleware(t *testing.T) {
	v, token := expect.Must(c.NewVerifier(ctx, "sessions", forAPI)), expect.Must(c.SignJWT(ctx, "sessions", claims, nil))
	g := grpc.NewServer(grpc.UnaryInterceptor(v.UnaryInterceptor()), grpc.StreamInterceptor(v.StreamInterceptor()))
	healthpb.RegisterHealthServer(g, subjectOnly{health.NewServer()})
	listener := expect.Must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = g.Serve(listener) }()
	defer g.Stop()
	conn := expect.Must(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer conn.Close()
	for credential, want := range map[string]codes.Code{"Bearer " + token: codes.OK, "Bearer x": codes.Unauthenticated, "": codes.Unauthenticated} {
		ctx, rpc := metadata.AppendToOutgoingContext(t.Context(), "authorization", credential), healthpb.NewHealthClient(conn)
		expect.Equal(t, "unary", status.Code(expect.Err(rpc.Check(ctx, nil))), want)
		expect.Equal(t, "stream", status.Code(expect.Err(expect.Must(rpc.Watch(ctx, nil)).Recv())), want)
	}
}

func TestExemptMethodsNeedNoToken(t *testing.T) {
	v := expect.Must(c.NewVerifier(ctx, "sessions", forAPI))
	for exempt, want := range map[string][2]codes.Code{
		"/grpc.health.v1.Health/":      {codes.OK, codes.OK},
		"/grpc.health.v1.Health/Check": {codes.OK, codes.Unauthenticated},
		"/grpc.health.v1.Health/Che":   {codes.Unauthenticated, codes.Unauthenticated},
		"":                             {codes.Unauthenticated, codes.Unauthenticated},
	} {
		g, listener := grpc.NewServer(v.ServerOptions(exempt)...), expect.Must(net.Listen("tcp", "127.0.0.1:0"))
		healthpb.RegisterHealthServer(g, health.NewServer())
		go func() { _ = g.Serve(listener) }()
		t.Cleanup(g.Stop)
		conn := expect.Must(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials())))
		rpc := healthpb.NewHealthClient(conn)
		unary, stream := expect.Err(rpc.Check(t.Context(), nil)), expect.Err(expect.Must(rpc.Watch(t.Context(), nil)).Recv())
		expect.Equal(t, "Check and Watch, with "+exempt, [2]codes.Code{status.Code(unary), status.Code(stream)}, want)
		expect.OK(t, conn.Close())
	}
}
