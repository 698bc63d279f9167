package kubernetes

import (
	"context"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	kmsapi "k8s.io/kms/apis/v2"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

// socketPath leaves the test's name out, which could make the path too long.
func socketPath(t *testing.T) string {
	dir := expect.Must(os.MkdirTemp("", "bridge")) //nolint:usetesting // See above.
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "bridge.sock")
}

type bridge struct {
	*grpc.ClientConn
	log  *expect.Buffer
	stop func()
}

func launch(t *testing.T, socket string, s Service) bridge {
	ctx, cancel := context.WithCancel(t.Context())
	log, done := new(expect.Buffer), make(chan error, 1)
	go func() { done <- Serve(ctx, slog.New(slog.NewTextHandler(log, nil)), Endpoint{socket, s}) }()
	conn := expect.Must(grpc.NewClient("unix:"+socket, grpc.WithTransportCredentials(insecure.NewCredentials())))
	stop := sync.OnceFunc(func() {
		cancel()
		expect.OK(t, <-done)
		expect.OK(t, conn.Close())
	})
	t.Cleanup(stop)
	return bridge{conn, log, stop}
}

func (b bridge) await(t *testing.T, phrase string) bridge {
	expect.Eventually(t, phrase, func() bool { return strings.Contains(b.log.String(), phrase) })
	return b
}

func start(t *testing.T, s Service) bridge { return launch(t, socketPath(t), s).await(t, "serving") }

// refusal returns the error of a bridge that must not start.
func refusal(t *testing.T, endpoints ...Endpoint) error {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	return Serve(ctx, slog.New(slog.DiscardHandler), endpoints...)
}

func anyService(t *testing.T) Service {
	s := servertest.Start(t)
	s.Create("secrets", "A256KW")
	return NewKMS(s.Client, "secrets")
}

func TestTheSocketIsPrivateAndIsRemoved(t *testing.T) {
	path := filepath.Join(filepath.Dir(socketPath(t)), "new", "kms.sock")
	b := launch(t, path, anyService(t)).await(t, "serving")
	expect.Equal(t, "mode", expect.Must(os.Stat(path)).Mode(), fs.ModeSocket|0o600)
	b.stop()
	expect.Equal(t, "files left", len(expect.Must(os.ReadDir(filepath.Dir(path)))), 0)
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	path, service := socketPath(t), anyService(t)
	killed := expect.Must(net.ListenUnix("unix", &net.UnixAddr{Name: path}))
	killed.SetUnlinkOnClose(false)
	expect.OK(t, killed.Close())
	b := launch(t, path, service).await(t, "serving")
	expect.Fails(t, refusal(t, Endpoint{path, service}), path, "already being served")
	expect.OK(t, expect.Err(kmsapi.NewKeyManagementServiceClient(b).Status(t.Context(), nil)))

	first, file := socketPath(t), socketPath(t)
	expect.OK(t, os.WriteFile(file, []byte("kept"), 0o600))
	expect.Fails(t, refusal(t, Endpoint{first, service}, Endpoint{file, service}), file, "not a socket")
	expect.Equal(t, "the file", string(expect.Must(os.ReadFile(file))), "kept")
	expect.Refused(t, expect.Err(os.Stat(first)), fs.ErrNotExist)
}

func TestBadSocketPaths(t *testing.T) {
	path, service := socketPath(t), anyService(t)
	for bad, phrase := range map[string]string{"@signet": "abstract", "unix://" + path: "path alone", path + strings.Repeat("x", 100): "too long"} {
		expect.Fails(t, refusal(t, Endpoint{bad, service}), phrase)
	}
}

func TestTheBridgeWaitsForSignet(t *testing.T) {
	dir, listen, path := t.TempDir(), server.WithListen("unix:"+socketPath(t)), socketPath(t)
	s := servertest.StartIn(t, dir, listen)
	s.Create("secrets", "A256KW")
	s.Stop()
	service := NewKMS(s.Connect(client.WithToken(s.Token), client.WithAttempts(1)), "secrets")
	launch(t, path, service).await(t, "waiting for Signet").stop()
	b := launch(t, path, service).await(t, "waiting for Signet")
	expect.Refused(t, expect.Err(os.Stat(path)), fs.ErrNotExist)
	servertest.StartIn(t, dir, listen)
	expect.OK(t, expect.Err(kmsapi.NewKeyManagementServiceClient(b.await(t, "serving")).Status(t.Context(), nil)))
}
