package server_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

func start(t *testing.T, dir datadir.Dir, options ...server.Option) error {
	s, err := server.New(t.Context(), append(servertest.Options(string(dir), io.Discard), options...)...)
	if err == nil {
		expect.OK(t, s.Close())
	}
	return err
}

func TestFirstStartIsPrivate(t *testing.T) {
	s := servertest.StartIn(t, filepath.Join(t.TempDir(), "new"))
	s.Create("k", "ES256")
	expect.Equal(t, "directory", expect.Must(os.Stat(string(s.Dir))).Mode().Perm(), 0o700)
	for _, entry := range expect.Must(os.ReadDir(string(s.Dir))) {
		expect.Equal(t, entry.Name(), expect.Must(entry.Info()).Mode().Perm(), 0o600)
	}
	expect.Equal(t, "warned", strings.Contains(s.Log.String(), "WARN"), false)
	s.Stop()
	expect.OK(t, os.Chmod(s.Dir.RootKey(), 0o644))
	expect.Contains(t, servertest.StartIn(t, string(s.Dir)).Log.String(), "other users can read", "root.key")
}

func TestTheDatabaseFileHoldsEveryKey(t *testing.T) {
	s, copied := servertest.Start(t), datadir.Dir(t.TempDir())
	s.Create("k", "ES256")
	for _, file := range []func(datadir.Dir) string{datadir.Dir.Database, datadir.Dir.RootKey} {
		expect.OK(t, os.WriteFile(file(copied), expect.Must(os.ReadFile(file(s.Dir))), 0o600))
	}
	expect.OK(t, expect.Err(servertest.StartIn(t, string(copied)).GetKey(t.Context(), "k")))
}

func TestStartUpNeverReplacesAStore(t *testing.T) {
	other := servertest.Start(t)
	other.Stop()
	copyOf := func(path string) []byte { return expect.Must(os.ReadFile(path)) }
	for name, c := range map[string]struct {
		file    func(datadir.Dir) string
		content []byte // nil removes the file
		says    string
	}{
		"root key missing":  {datadir.Dir.RootKey, nil, "the root key is missing"},
		"root key wrong":    {datadir.Dir.RootKey, copyOf(other.Dir.RootKey()), "wrong root key"},
		"root key empty":    {datadir.Dir.RootKey, []byte{}, "not a root key"},
		"database missing":  {datadir.Dir.Database, nil, "missing or empty"},
		"database empty":    {datadir.Dir.Database, []byte{}, "missing or empty"},
		"another's store":   {datadir.Dir.StoreID, copyOf(other.Dir.StoreID()), "not the store"},
		"admin token empty": {datadir.Dir.AdminToken, []byte("\n"), "shorter than"},
	} {
		t.Run(name, func(t *testing.T) {
			s := servertest.Start(t)
			s.Create("k", "A256KW")
			jwe := expect.Must(s.Encrypt(t.Context(), "k", []byte("kept"), nil))
			s.Stop()

			path := c.file(s.Dir)
			original := copyOf(path)
			expect.OK(t, os.Remove(path))
			if c.content != nil {
				expect.OK(t, os.WriteFile(path, c.content, 0o600))
			}
			for range 2 {
				expect.Fails(t, start(t, s.Dir), c.says)
			}

			expect.OK(t, os.WriteFile(path, original, 0o600))
			s = servertest.StartIn(t, string(s.Dir))
			expect.Equal(t, "plaintext", string(expect.Must(s.Decrypt(t.Context(), "k", jwe, nil)).Plaintext), "kept")
		})
	}
}

func TestPlaintextStaysOnLoopback(t *testing.T) {
	for _, address := range []string{"0.0.0.0:0", ":0", "[::]:0"} {
		expect.Fails(t, start(t, datadir.Dir(t.TempDir()), server.WithListen(address)), "not a loopback address", "--allow-plaintext")
	}
}

func TestEveryRPCNeedsACredential(t *testing.T) {
	s := servertest.Start(t)
	_, conn := s.Conn()
	for _, method := range pb.SignetService_ServiceDesc.Methods {
		err := conn.Invoke(t.Context(), "/signet.v1.SignetService/"+method.MethodName, &pb.ListKeysRequest{}, &pb.ListKeysResponse{})
		expect.Equal(t, method.MethodName, status.Code(err), codes.Unauthenticated)
	}
	for _, token := range []string{"", "wrong", s.Token + "x", s.Token[:len(s.Token)-1]} {
		expect.Refused(t, expect.Err(s.Connect(client.WithToken(token)).GetKey(t.Context(), "k")), client.ErrUnauthenticated)
	}
}

func TestStatusCarriesAReason(t *testing.T) {
	ctx, conn := servertest.Start(t).Conn()
	rpc := pb.NewSignetServiceClient(conn)
	got := status.Convert(expect.Err(rpc.Sign(ctx, &pb.SignRequest{Key: "no\x1b[2J\nsuch"})))
	expect.Equal(t, "code", got.Code(), codes.NotFound)
	expect.Equal(t, "message", got.Message(), `there is no key named "no\x1b[2J\nsuch"`)
	info := got.Details()[0].(*errdetails.ErrorInfo)
	expect.Equal(t, "reason", info.Domain+" "+info.Reason, "signet KEY_NOT_FOUND")

	expect.Fails(t, expect.Err(rpc.Sign(ctx, &pb.SignRequest{Key: "k", Format: 99})), "InvalidArgument", "format 99")
	expect.Fails(t, expect.Err(rpc.ListKeys(ctx, &pb.ListKeysRequest{PageToken: "!"})), "InvalidArgument", "page_token")
}

func TestHealthAndReflection(t *testing.T) {
	_, conn := servertest.Start(t).Conn()
	for _, service := range []string{"", "signet.v1.SignetService"} {
		resp := expect.Must(healthpb.NewHealthClient(conn).Check(t.Context(), &healthpb.HealthCheckRequest{Service: service}))
		expect.Equal(t, "health", resp.Status, healthpb.HealthCheckResponse_SERVING)
	}
	stream := expect.Must(reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context()))
	expect.OK(t, stream.Send(&reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: "signet.v1.SignetService"},
	}))
	expect.Contains(t, expect.Must(stream.Recv()).String(), "RotateKey")
}

func TestJWKSetOverHTTP(t *testing.T) {
	s := servertest.Start(t)
	k := s.Create("k", "ES256")
	s.Create("secret", "HS256")

	page := s.Get("/v1/keys/k/jwks.json")
	expect.Equal(t, "set", page.Body, string(expect.Must(s.GetPublicKeys(t.Context(), "k")).JWKS))
	expect.Contains(t, page.Body, k.Primary.KeyID, k.Next.KeyID)
	expect.Equal(t, "private member", strings.Contains(page.Body, `"d"`), false)
	expect.Equal(t, "caching", page.Header.Get("Cache-Control"), "public, max-age=300")
	etag := page.Header.Get("ETag")
	expect.Equal(t, "unchanged", s.Get("/v1/keys/k/jwks.json", "If-None-Match", etag).Status, http.StatusNotModified)
	expect.Must(s.RotateKey(t.Context(), "k", nil))
	expect.Equal(t, "rotated", s.Get("/v1/keys/k/jwks.json", "If-None-Match", etag).Status, http.StatusOK)

	absent, secret := s.Get("/v1/keys/absent/jwks.json"), s.Get("/v1/keys/secret/jwks.json")
	expect.Equal(t, "absent", absent.Status, http.StatusNotFound)
	expect.Equal(t, "a secret key looks absent", secret.Body, absent.Body)
	expect.Refused(t, expect.Err(s.GetPublicKeys(t.Context(), "secret")), client.ErrNotAllowed, "symmetric")
	expect.Equal(t, "probes", s.Get("/healthz").Status+s.Get("/readyz").Status, 2*http.StatusOK)
}

// A hookedProvider runs a hook in each MAC over anything but the self-test.
type hookedProvider struct {
	software.Provider
	hook func(ctx context.Context, message []byte) error
}

type hookedKey struct {
	provider.Key
	hook func(context.Context, []byte) error
}

func (p hookedProvider) Open(ctx context.Context, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	k, err := p.Provider.Open(ctx, spec, handle)
	return hookedKey{k, p.hook}, err
}

func (k hookedKey) MAC(ctx context.Context, message []byte) ([]byte, error) {
	if strings.HasPrefix(string(message), "eyJ") {
		if err := k.hook(ctx, message); err != nil {
			return nil, err
		}
	}
	return k.Key.(provider.MACer).MAC(ctx, message)
}

// startHooked runs a server with an HS256 key "k" whose MACs call hook.
func startHooked(t *testing.T, hook func(context.Context, []byte) error, options ...server.Option) *servertest.Server {
	s := servertest.Start(t, append(options, server.WithProvider("software", hookedProvider{hook: hook}))...)
	s.Create("k", "HS256")
	return s
}

func TestInternalErrorsAndPanicsTellNothing(t *testing.T) {
	for name, hook := range map[string]func(context.Context, []byte) error{
		"error":  func(context.Context, []byte) error { return errors.New("SECRET") },
		"status": func(context.Context, []byte) error { return status.Error(codes.PermissionDenied, "SECRET") },
		"panic":  func(context.Context, []byte) error { panic("SECRET") },
	} {
		s := startHooked(t, hook)
		err := expect.Err(s.Sign(t.Context(), "k", nil, nil))
		expect.Refused(t, err, client.ErrInternal)
		expect.Equal(t, name+" leaked", strings.Contains(err.Error()+s.Log.String(), "SECRET"), false)
		expect.Contains(t, s.Log.String(), "level=ERROR")
		expect.OK(t, expect.Err(s.GetKey(t.Context(), "k")))
	}
}

func TestShutdownLetsCallsFinish(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	s := startHooked(t, func(context.Context, []byte) error { close(entered); <-release; return nil })
	result := make(chan error)
	go func() { result <- expect.Err(s.Sign(t.Context(), "k", nil, nil)) }()
	<-entered
	go s.Stop()
	expect.Eventually(t, "readiness to end", func() bool { return s.Get("/readyz").Status == http.StatusServiceUnavailable })
	close(release)
	expect.OK(t, <-result)
}

func TestShutdownIsBounded(t *testing.T) {
	entered := make(chan struct{})
	s := startHooked(t, func(ctx context.Context, _ []byte) error { close(entered); <-ctx.Done(); return ctx.Err() },
		server.WithSetting("shutdown_timeout", "10ms"))
	result := make(chan error)
	go func() { result <- expect.Err(s.Sign(t.Context(), "k", nil, nil)) }()
	<-entered
	s.Stop()
	expect.Refused(t, <-result, client.ErrUnavailable)
}
