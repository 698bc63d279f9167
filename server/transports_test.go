package server_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

var httpAPI = server.WithSetting("http_api", "true")

// A signCall makes one call, and returns its code and reason.
type signCall func(ctx context.Context, token string, req *pb.SignRequest) string

// A transport connects to a server, over TLS unless config is nil.
type transport func(t *testing.T, s *servertest.Server, config *tls.Config) signCall

func overGRPC(t *testing.T, s *servertest.Server, config *tls.Config) signCall {
	security := insecure.NewCredentials()
	if config != nil {
		security = credentials.NewTLS(config)
	}
	conn := expect.Must(grpc.NewClient(s.Addr, grpc.WithTransportCredentials(security)))
	t.Cleanup(func() { _ = conn.Close() })
	return func(ctx context.Context, token string, req *pb.SignRequest) string {
		if token != "" {
			ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
		}
		answer := status.Convert(expect.Err(pb.NewSignetServiceClient(conn).Sign(ctx, req)))
		return outcome(answer.Code(), answer.Details())
	}
}

// overConnect uses the protocol's own client.
func overConnect(options ...connect.ClientOption) transport {
	return func(t *testing.T, s *servertest.Server, config *tls.Config) signCall {
		url, conns := "http://", &http.Transport{TLSClientConfig: config}
		if config != nil {
			url = "https://"
		}
		t.Cleanup(conns.CloseIdleConnections)
		c := connect.NewClient[pb.SignRequest, pb.SignResponse](&http.Client{Transport: conns}, url+s.HTTPAddr+pb.SignetService_Sign_FullMethodName, options...)
		return func(ctx context.Context, token string, message *pb.SignRequest) string {
			req := connect.NewRequest(message)
			if token != "" {
				req.Header().Set("Authorization", "Bearer "+token)
			}
			refusal, refused := errors.AsType[*connect.Error](expect.Err(c.CallUnary(ctx, req)))
			if !refused {
				return "OK"
			}
			var details []any
			for _, detail := range refusal.Details() {
				details = append(details, expect.Must(detail.Value()))
			}
			return outcome(codes.Code(refusal.Code()), details)
		}
	}
}

func outcome(code codes.Code, details []any) string {
	text := code.String()
	for _, detail := range details {
		switch detail := detail.(type) {
		case *errdetails.ErrorInfo:
			text += " " + detail.Reason
		case *errdetails.RetryInfo:
			text += " later"
		}
	}
	return text
}

func TestGuardsOnEveryTransport(t *testing.T) {
	guards := map[string]func(*testing.T, transport){
		"identity and grants": guardsAccess, "certificates": guardsCertificates, "rate": guardsRate, "size": guardsSize,
		"calls and memory": guardsCapacity, "interceptors and deadlines": guardsInterceptors,
	}
	for name, connectBy := range map[string]transport{
		"gRPC": overGRPC, "JSON": overConnect(connect.WithProtoJSON()), "protobuf": overConnect(), "gzip": overConnect(connect.WithProtoJSON(), connect.WithSendGzip()),
	} {
		for guard, test := range guards {
			t.Run(name+"/"+guard, func(t *testing.T) {
				t.Parallel()
				test(t, connectBy)
			})
		}
	}
}

func signWith(key string, size int) *pb.SignRequest {
	return &pb.SignRequest{Key: key, Payload: make([]byte, size)}
}

func guardsAccess(t *testing.T, connectBy transport) {
	s := servertest.Start(t, httpAPI, auditOperations, newSite(t, tokens("a")+`  grants: [{principals: ["token:a"], keys: [k], actions: [sign]}]`).option())
	s.Create("k", "HS256")
	sign, ctx := connectBy(t, s, nil), t.Context()
	expect.Equal(t, "granted", sign(ctx, "secret-a", signWith("k", 1)), "OK")
	expect.Equal(t, "another key", sign(ctx, "secret-a", signWith("other", 1)), "PermissionDenied PERMISSION_DENIED")
	expect.Equal(t, "no token", sign(ctx, "", signWith("k", 1)), "Unauthenticated UNAUTHENTICATED")
	expect.Equal(t, "a wrong token", sign(ctx, "secret-b", signWith("k", 1)), "Unauthenticated UNAUTHENTICATED")
	expect.Contains(t, strings.Join(auditLines(t, s), "\n"), `token:a Sign "k" [] 1 OK`, `token:a Sign "other" [] 0 PERMISSION_DENIED`, ` Sign "" [] 0 UNAUTHENTICATED`)
	expect.Contains(t, s.Get("/metrics").Body, `signet_calls_total{method="Sign",reason="UNAUTHENTICATED"} 2`, `grpc_code="OK",grpc_method="Sign"`)
}

func guardsCertificates(t *testing.T, connectBy transport) {
	ca := certtest.NewCA()
	host := ca.Issue("127.0.0.1")
	for _, required := range []bool{false, true} {
		site := newSite(t, fmt.Sprintf("tls: {cert_file: host.pem, key_file: host.key, client_ca_file: ca.pem, require_client_cert: %t}\n", required)+
			`access: {grants: [{principals: ["spiffe://example.org/shop"], keys: [k], actions: [sign]}]}`)
		site.write("host.pem", host.PEM())
		site.write("host.key", host.KeyPEM())
		site.write("ca.pem", ca.PEM())
		s := servertest.Start(t, httpAPI, site.option())
		sign := func(token string, certificates []tls.Certificate) string {
			return connectBy(t, s, &tls.Config{RootCAs: ca.Pool(), Certificates: certificates})(t.Context(), token, signWith("k", 1))
		}
		expect.Equal(t, "granted", sign("", ca.Issue("spiffe://example.org/shop").TLS()), "NotFound KEY_NOT_FOUND")
		expect.Equal(t, "another name", sign("", ca.Issue("spiffe://example.org/other").TLS()), "PermissionDenied PERMISSION_DENIED")
		refusals := []string{"Unavailable", "Unauthenticated UNAUTHENTICATED"} // by the handshake, or after it
		expect.Equal(t, "another CA is refused", slices.Contains(refusals, sign("", certtest.NewCA().Issue("spiffe://example.org/shop").TLS())), true)
		expect.Equal(t, "a token alone is refused", slices.Contains(refusals, sign(s.Token, nil)), required)

		probe := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: ca.Pool()}, DisableKeepAlives: true}}
		resp, err := probe.Get("https://" + s.HTTPAddr + "/healthz")
		expect.OK(t, err)
		expect.OK(t, resp.Body.Close())
		expect.Equal(t, "a probe", resp.StatusCode, http.StatusOK)
	}
}

func guardsRate(t *testing.T, connectBy transport) {
	s := servertest.Start(t, httpAPI, newSite(t, tokens("a")+grantAll+`  rate_limits: [{principals: ["token:*"], per_second: 0.01, burst: 1}]`).option())
	expect.OK(t, works(t, holderOf(s, "a"))) // One allowance serves both.
	expect.Equal(t, "the second call", connectBy(t, s, nil)(t.Context(), "secret-a", signWith("k", 1)), "ResourceExhausted RATE_LIMITED later")
}

func guardsSize(t *testing.T, connectBy transport) {
	s := servertest.Start(t, httpAPI, server.WithSetting("limits.payload", "64KiB"), server.WithSetting("limits.key_file", "64KiB"))
	s.Create("k", "HS256")
	sign := connectBy(t, s, nil)
	for size, want := range map[int]string{64 << 10: "OK", 64<<10 + 1: "InvalidArgument LIMIT_EXCEEDED", 500 << 10: "InvalidArgument LIMIT_EXCEEDED"} {
		expect.Equal(t, fmt.Sprint(size, " bytes"), sign(t.Context(), s.Token, signWith("k", size)), want)
	}
	expect.Eventually(t, "the memory", func() bool { return strings.Contains(s.Get("/metrics").Body, "signet_bytes_in_flight 0") })
}

func guardsCapacity(t *testing.T, connectBy transport) {
	for setting, value := range map[string]string{"limits.calls_in_flight": "2", "limits.bytes_in_flight": "2MiB"} {
		s, entered, release := blocked(t, httpAPI, server.WithSetting(setting, value))
		sign := connectBy(t, s, nil)
		var first sync.WaitGroup
		first.Go(func() { expect.Equal(t, "the first", sign(t.Context(), "secret-a", signWith("k", 1<<20)), "OK") })
		<-entered
		expect.Equal(t, setting, sign(t.Context(), "secret-a", signWith("k", 32<<10)), "ResourceExhausted OVERLOADED later")
		release()
		first.Wait()
	}
}

func guardsInterceptors(t *testing.T, connectBy transport) {
	s := servertest.Start(t, httpAPI, server.WithUnaryInterceptors(func(ctx context.Context, _ any, _ *grpc.UnaryServerInfo, _ grpc.UnaryHandler) (any, error) {
		if _, bounded := ctx.Deadline(); !bounded {
			panic("SECRET")
		}
		return nil, status.Error(codes.FailedPrecondition, "frozen")
	}))
	sign := connectBy(t, s, nil)
	expect.Equal(t, "a panic", sign(t.Context(), s.Token, signWith("k", 1)), "Internal INTERNAL")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	expect.Equal(t, "a status", sign(ctx, s.Token, signWith("k", 1)), "FailedPrecondition NOT_ALLOWED")
}
