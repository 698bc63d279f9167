package server_test

import (
	"io"
	"log/slog"
	"path"
	"slices"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

// BenchmarkServer is for profiling. Its client neither encodes nor decodes, so
// nearly all of a profile is the server's.
func BenchmarkServer(b *testing.B) {
	s := servertest.Start(b, server.WithLogger(slog.New(slog.NewTextHandler(io.Discard, nil))))
	s.Create("k", "A256KW")
	s.Create("sig", "ES256")
	ctx, conn := s.Conn()
	encrypt := func(size int) *pb.EncryptRequest { return &pb.EncryptRequest{Key: "k", Plaintext: make([]byte, size)} }
	decrypt := func(size int) *pb.DecryptRequest {
		return &pb.DecryptRequest{Key: "k", Jwe: expect.Must(s.Encrypt(b.Context(), "k", make([]byte, size), nil))}
	}
	batch := func(op *pb.Operation) *pb.BatchRequest {
		return &pb.BatchRequest{Operations: slices.Repeat([]*pb.Operation{op}, 100)}
	}
	for name, req := range map[string]proto.Message{
		"Encrypt/256": encrypt(256), "Encrypt/64KiB": encrypt(64 << 10), "Encrypt/640KiB": encrypt(640 << 10),
		"Decrypt/256": decrypt(256), "Decrypt/64KiB": decrypt(64 << 10), "Decrypt/640KiB": decrypt(640 << 10),
		"Sign/1MiB":     &pb.SignRequest{Key: "sig", Payload: make([]byte, 1<<20)},
		"Batch/encrypt": batch(&pb.Operation{Request: &pb.Operation_Encrypt{Encrypt: encrypt(256)}}),
		"Batch/decrypt": batch(&pb.Operation{Request: &pb.Operation_Decrypt{Decrypt: decrypt(256)}}),
	} {
		b.Run(name, func(b *testing.B) {
			method, wire := "/signet.v1.SignetService/"+path.Dir(name), expect.Must(proto.Marshal(req))
			b.ReportAllocs()
			for b.Loop() {
				expect.OK(b, conn.Invoke(ctx, method, wire, nil, grpc.ForceCodec(rawCodec{})))
			}
		})
	}
}
