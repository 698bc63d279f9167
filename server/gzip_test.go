package server_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"encoding/binary"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

// compressedReplies counts the responses that were smaller on the wire.
type compressedReplies struct{ atomic.Int64 }

func (c *compressedReplies) HandleRPC(_ context.Context, s stats.RPCStats) {
	if in, ok := s.(*stats.InPayload); ok && in.CompressedLength != in.Length {
		c.Add(1)
	}
}
func (*compressedReplies) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context {
	return ctx
}
func (*compressedReplies) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context {
	return ctx
}
func (*compressedReplies) HandleConn(context.Context, stats.ConnStats) {}

func TestGzip(t *testing.T) {
	s, compressed := servertest.Start(t), new(compressedReplies)
	s.Create("k", "A256KW")
	ctx, _ := s.Conn()
	conn := expect.Must(grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.UseCompressor("gzip")), grpc.WithStatsHandler(compressed)))
	defer conn.Close()
	rpc := pb.NewSignetServiceClient(conn)
	stream := expect.Must(rpc.Stream(ctx))
	for _, size := range []int{0, 100, 2 << 20} {
		plaintext := bytes.Repeat([]byte("x"), size)
		jwe := expect.Must(rpc.Encrypt(ctx, &pb.EncryptRequest{Key: "k", Plaintext: plaintext})).Jwe
		expect.OK(t, stream.Send(&pb.StreamRequest{Operation: &pb.Operation{Request: &pb.Operation_Decrypt{Decrypt: &pb.DecryptRequest{Key: "k", Jwe: jwe}}}}))
		expect.Equal(t, "the same", bytes.Equal(expect.Must(stream.Recv()).Result.GetDecrypt().GetPlaintext(), plaintext), true)
	}
	expect.Equal(t, "compressed replies", compressed.Load(), 0)
	expect.Eventually(t, "the memory", func() bool { return strings.Contains(s.Get("/metrics").Body, "signet_bytes_in_flight 0") })

	health := healthpb.NewHealthClient(conn)
	expect.Must(health.Check(ctx, &healthpb.HealthCheckRequest{Service: "store"}))
	expect.Fails(t, expect.Err(health.Check(ctx, &healthpb.HealthCheckRequest{Service: strings.Repeat("x", 2000)})), "1024 bytes")
}

// alreadyGzip sends bytes as they are, and says that they are compressed.
type alreadyGzip struct{}

func (alreadyGzip) Do(w io.Writer, p []byte) error { return expect.Err(w.Write(p)) }
func (alreadyGzip) Type() string                   { return "gzip" }

func TestLimitsApplyToTheInflatedSize(t *testing.T) {
	s, entered, release := blocked(t, server.WithSetting("limits.payload", "1MiB"))
	ctx, _ := s.Conn()
	conn := expect.Must(grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithCompressor(alreadyGzip{}))) //nolint:staticcheck // No other option leaves the registry alone.
	defer conn.Close()
	send := func(wire []byte) error {
		return conn.Invoke(ctx, pb.SignetService_Sign_FullMethodName, wire, nil, grpc.ForceCodec(rawCodec{}))
	}
	deflate := func(data []byte) []byte {
		var out bytes.Buffer
		w := gzip.NewWriter(&out)
		expect.Must(w.Write(data))
		expect.OK(t, w.Close())
		return out.Bytes()
	}
	saying := func(size uint32, member []byte) []byte {
		return binary.LittleEndian.AppendUint32(slices.Clone(member[:len(member)-4]), size)
	}
	good, bomb := deflate(expect.Must(proto.Marshal(&pb.SignRequest{Key: "k", Payload: make([]byte, 900_000)}))), deflate(make([]byte, 64<<20))
	for name, c := range map[string]struct {
		wire []byte
		says string
	}{
		"a bomb":            {bomb, "message limit"},
		"a bomb that lies":  {saying(100, bomb), "valid gzip"},
		"less than it says": {saying(1<<20, good), "valid gzip"},
		"two members":       {slices.Concat(good, good), "valid gzip"},
		"not gzip":          {[]byte("plain text"), "valid gzip"},
		"a wrong sum":       {slices.Concat(good[:len(good)-8], []byte{0, 0, 0, 0}, good[len(good)-4:]), "valid gzip"},
		"many fields":       {deflate(bytes.Repeat([]byte{0x22, 0}, 200_000)), "more fields"},
	} {
		expect.Contains(t, status.Convert(send(c.wire)).Message()+" ("+name+")", c.says)
	}
	done := make(chan error)
	go func() { done <- send(good) }()
	<-entered
	expect.Contains(t, s.Get("/metrics").Body, "signet_bytes_in_flight 90")
	release()
	expect.OK(t, <-done)
}

// Each of these holds its compressed size while it asks for its inflated one.
func TestCompressedRequestsDoNotWaitForEachOther(t *testing.T) {
	s := servertest.Start(t, server.WithSetting("limits.bytes_in_flight", "2MiB"))
	s.Create("k", "HS256")
	ctx, conn := s.Conn()
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	payload := make([]byte, 256<<10)
	expect.Must(rand.Read(payload))
	var callers sync.WaitGroup
	for range 32 {
		stream := expect.Must(pb.NewSignetServiceClient(conn).Stream(ctx, grpc.UseCompressor("gzip")))
		callers.Go(func() {
			_ = stream.Send(&pb.StreamRequest{Operation: &pb.Operation{Request: &pb.Operation_Sign{Sign: &pb.SignRequest{Key: "k", Payload: payload}}}})
			if resp, err := stream.Recv(); resp.GetResult().GetSign() == nil {
				t.Error(resp, err)
			}
		})
	}
	callers.Wait()
}
