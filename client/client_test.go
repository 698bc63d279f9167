package client_test

import (
	"context"
	"crypto/tls"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

// lossy returns a client whose calls reach the server, but whose first answers
// are replaced by an error. It counts the attempts.
func lossy(s *servertest.Server, lost int, code codes.Code, attempts *int) *client.Client {
	return s.Connect(client.WithToken(s.Token), client.WithAttempts(3), client.WithDialOptions(grpc.WithChainUnaryInterceptor(
		func(ctx context.Context, method string, req, resp any, conn *grpc.ClientConn, send grpc.UnaryInvoker, opts ...grpc.CallOption) error {
			err := send(ctx, method, req, resp, conn, opts...)
			*attempts++
			if *attempts <= lost {
				return status.Error(code, "lost")
			}
			return err
		})))
}

func TestRetriedRotationHappensOnce(t *testing.T) {
	s, attempts := servertest.Start(t), 0
	s.Create("k", "HS256")
	rotation := expect.Must(lossy(s, 2, codes.Unavailable, &attempts).RotateKey(t.Context(), "k", nil))
	expect.Equal(t, "attempts", attempts, 3)
	expect.Equal(t, "versions", rotation.Key.VersionCount, 2)
}

func TestOnlyUnavailableIsRetried(t *testing.T) {
	s := servertest.Start(t)
	for code, want := range map[codes.Code]int{codes.Unavailable: 3, codes.Internal: 1, codes.InvalidArgument: 1, codes.DeadlineExceeded: 1} {
		attempts := 0
		err := expect.Err(lossy(s, 9, code, &attempts).GetKey(t.Context(), "k"))
		expect.Equal(t, "code", status.Code(err), code)
		expect.Equal(t, "attempts after "+code.String(), attempts, want)
	}
}

func TestCallersRequestID(t *testing.T) {
	s, ctx := servertest.Start(t), client.ContextWithRequestID(t.Context(), "deploy-7")
	s.Create("k", "HS256")
	for range 2 {
		expect.Equal(t, "versions", expect.Must(s.RotateKey(ctx, "k", nil)).Key.VersionCount, 2)
	}
	expect.Refused(t, expect.Err(s.RotateKey(ctx, "k", &client.RotateOptions{Revoke: true})), client.ErrInvalidRequest, "different change")
}

func TestFailuresOnTheClientSide(t *testing.T) {
	s := servertest.Start(t)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	expect.Refused(t, expect.Err(s.GetKey(ended, "k")), context.Canceled)
	expect.Refused(t, expect.Err(s.Sign(t.Context(), "k", nil, &client.SignOptions{Format: "xml"})), client.ErrInvalidRequest, "xml")
	expect.Refused(t, expect.Err(s.Sign(t.Context(), "k", nil, &client.SignOptions{Headers: client.Headers{Protected: cancel}})), client.ErrInvalidRequest, "JSON")
	expect.Refused(t, expect.Err(s.Connect(client.WithToken("a\r\nx: b")).GetKey(t.Context(), "k")), client.ErrUnauthenticated, "not usable")
	expect.Fails(t, expect.Err(client.New(s.Addr, client.WithPlaintext(), client.WithTLS(&tls.Config{}))), "both")

	s.Stop()
	for _, err := range s.ListKeys(t.Context()) {
		expect.Refused(t, err, client.ErrUnavailable)
		return
	}
	t.Error("the list ended with no error")
}

func TestATokenInThePlaceOfItsFileIsNotShown(t *testing.T) {
	err := expect.Err(servertest.Start(t).Connect(client.WithTokenFile("SECRET")).GetKey(t.Context(), "k"))
	expect.Refused(t, err, client.ErrUnauthenticated, "file cannot be read")
	expect.Equal(t, "it is shown", strings.Contains(err.Error(), "SECRET"), false)
}
