package e2e

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func (p *process) dial(t *testing.T) *grpc.ClientConn {
	conn := expect.Must(grpc.NewClient(p.addr, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(64<<20))))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// sharedBytes sends a message that is encoded already, so that the test does
// not hold a copy for each caller.
type sharedBytes struct{}

func (sharedBytes) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(v.([]byte))}, nil
}
func (sharedBytes) Unmarshal(mem.BufferSlice, any) error { return nil }
func (sharedBytes) Name() string                         { return "proto" }

// TestOverload is 320 callers, ten times those of the benchmark, with the largest
// payloads and with small objects that inflate to them.
func TestOverload(t *testing.T) {
	expect.Long(t)
	dir, ctx := t.TempDir(), t.Context()
	config := "access:\n  grants: [{principals: ['token:*'], keys: ['*'], actions: ['*']}]\n  tokens:\n"
	for i := range 4 {
		config += fmt.Sprintf("    t%d: {sha256: %x}\n", i, access.HashToken(fmt.Sprint(i)))
	}
	expect.OK(t, os.WriteFile(filepath.Join(dir, "signet.yaml"), []byte(config), 0o600))
	p := serve(t, dir, "--config", filepath.Join(dir, "signet.yaml"))
	c, payload := p.admin(t), make([]byte, 8<<20)
	expect.Must(c.CreateKey(ctx, "sig", client.KeySpec{Algorithm: "ES256"}, nil))
	expect.Must(c.CreateKey(ctx, "enc", client.KeySpec{Algorithm: "A256KW"}, nil))
	type request struct {
		method string
		wire   []byte
	}
	of := func(method string, m proto.Message) request { return request{method, expect.Must(proto.Marshal(m))} }
	requests := []request{
		of("Sign", &pb.SignRequest{Key: "sig", Payload: payload}),
		of("Encrypt", &pb.EncryptRequest{Key: "enc", Plaintext: payload}),
		of("Verify", &pb.VerifyRequest{Key: "sig", Jws: expect.Must(c.Sign(ctx, "sig", payload, nil))}),
		of("Rewrap", &pb.RewrapRequest{Key: "enc", Jwe: expect.Must(c.Encrypt(ctx, "enc", payload, nil))}),
		of("Decrypt", &pb.DecryptRequest{Key: "enc", Jwe: expect.Must(c.Encrypt(ctx, "enc", payload, &client.EncryptOptions{Compress: true}))}),
	}
	var served, shed atomic.Int64
	var callers sync.WaitGroup
	for connection := range 20 {
		conn, token := p.dial(t), connection%5 // The fifth token is no good.
		for i := range 16 {
			callers.Go(func() {
				for round := range 3 {
					r := requests[(i+round)%len(requests)]
					err := conn.Invoke(metadata.AppendToOutgoingContext(ctx, "authorization", fmt.Sprint("Bearer ", token)),
						"/signet.v1.SignetService/"+r.method, r.wire, nil, grpc.ForceCodecV2(sharedBytes{}))
					switch code := status.Code(err); {
					case code == codes.OK:
						served.Add(1)
					case code == codes.ResourceExhausted:
						shed.Add(1)
					case code != codes.Unauthenticated || token != 4:
						t.Error(err)
					}
				}
			})
		}
	}
	for range 20 {
		expect.Must(c.Sign(ctx, "sig", []byte("a small call still passes"), nil))
	}
	callers.Wait()
	peak := p.memory(t, "VmHWM")
	t.Logf("served %d, shed %d, peak %.0f MiB", served.Load(), shed.Load(), peak)
	expect.Equal(t, "some were served", served.Load() > 0, true)
	expect.Equal(t, "under 1 GiB", peak < 1024, true)
	expect.Must(c.Sign(ctx, "sig", payload, nil))
}

func TestEveryLimitRefusesInLittleMemory(t *testing.T) {
	t.Parallel()
	dir, ctx := t.TempDir(), t.Context()
	roomy := serve(t, dir, "--set", "limits.payload=256MiB")
	c := roomy.admin(t)
	for name, algorithm := range map[string]string{"sig": "ES256", "enc": "A256KW", "pbes2": "PBES2-HS256+A128KW"} {
		expect.Must(c.CreateKey(ctx, name, client.KeySpec{Algorithm: algorithm}, nil))
	}
	bomb := expect.Must(c.Encrypt(ctx, "enc", make([]byte, 200<<20), &client.EncryptOptions{Compress: true}))
	roomy.kill()

	p := serve(t, dir)
	c = p.admin(t)
	b64 := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	verify := func(object string) error { return expect.Err(c.Verify(ctx, "sig", object, nil)) }
	for limit, err := range map[string]error{
		"message limit":     expect.Err(c.Sign(ctx, "sig", make([]byte, 200<<20), nil)),
		"payload limit":     expect.Err(c.Sign(ctx, "sig", make([]byte, 8<<20+1), nil)),
		"payload limit of":  expect.Err(c.Decrypt(ctx, "enc", bomb, nil)),
		"header limit":      verify(strings.Repeat("A", 1<<20) + ".."),
		"depth limit":       verify(b64(`{"a":`+strings.Repeat("[", 10_000)) + ".."),
		"limit of 32":       verify(`{"payload":"","signatures":[` + strings.Repeat(`{},`, 1_000_000) + `{}]}`),
		"or recipients":     expect.Err(c.Sign(ctx, "sig", nil, &client.SignOptions{AdditionalKeys: slices.Repeat([]string{"k"}, 32)})),
		"more fields":       expect.Err(c.Sign(ctx, "sig", nil, &client.SignOptions{AdditionalKeys: make([]string, 4_000_000)})),
		"PBES2 iterations":  expect.Err(c.Decrypt(ctx, "pbes2", b64(`{"alg":"PBES2-HS256+A128KW","enc":"A256GCM","p2c":2000000000}`)+".AAAA.AAAA.AAAA.AAAA", nil)),
		"2048 to 8192 bits": expect.Err(c.CreateKey(ctx, "rsa", client.KeySpec{Algorithm: "RS256", RSABits: 1 << 20}, nil)),
		"1048576":           expect.Err(c.ImportKey(ctx, "file", make([]byte, 1<<20+1), nil)),
	} {
		expect.Refused(t, err, client.ErrLimitExceeded, limit)
	}
	if peak := p.memory(t, "VmHWM"); peak > 192 {
		t.Errorf("the server grew to %.0f MiB", peak)
	}
}

func TestSignals(t *testing.T) {
	t.Parallel()
	p, ctx := serve(t, t.TempDir(), "--set", "shutdown_timeout=1h"), t.Context()
	c := p.admin(t, client.WithAttempts(1))
	expect.Must(c.CreateKey(ctx, "k", client.KeySpec{Algorithm: "PBES2-HS256+A128KW"}, nil))

	expect.OK(t, os.Rename(p.dir.AuditLog(), p.dir.AuditLog()+".1"))
	expect.OK(t, p.cmd.Process.Signal(syscall.SIGHUP))
	expect.Eventually(t, "a new audit log", func() bool { return expect.Err(os.Stat(p.dir.AuditLog())) == nil })

	// A watcher does not hold the shutdown up, and no call under way fails.
	expect.Must(expect.Must(healthpb.NewHealthClient(p.dial(t)).Watch(ctx, nil)).Recv())
	const calls = 16
	results := make(chan error, calls)
	for range calls {
		go func() { results <- expect.Err(c.Encrypt(context.WithoutCancel(ctx), "k", nil, nil)) }()
	}
	failure := <-results
	expect.Equal(t, "exit status", p.stop(), 0)
	for range calls - 1 {
		failure = errors.Join(failure, <-results)
	}
	expect.OK(t, failure)
}

// A pipe can be read only once, as with --config <(sops decrypt signet.yaml).
func TestTheConfigIsReadOnce(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cmd := exec.Command(binary, "serve", "--config", "/dev/stdin")
	cmd.Env = environment(dir)
	cmd.Stdin = strings.NewReader(fmt.Sprintf("access:\n  tokens: {a: {sha256: %x}}\n  grants: [{principals: ['token:a'], keys: ['*'], actions: [read]}]\n", access.HashToken("a")))
	p := expect.Must(launch(t, cmd, dir))
	expect.OK(t, p.cmd.Process.Signal(syscall.SIGHUP))
	expect.Eventually(t, "the reload", func() bool { return strings.Contains(p.log.String(), "reloaded the settings") })
	c := expect.Must(client.New(p.addr, client.WithToken("a")))
	defer c.Close()
	expect.Refused(t, expect.Err(c.GetKey(t.Context(), "k")), client.ErrKeyNotFound)
}
