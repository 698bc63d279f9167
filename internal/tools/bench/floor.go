package main

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"log"
	"net"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/signet-kms/signet/internal/jose/jwa"
)

// The floor takes bytes and returns bytes: no credential, key name, JOSE or base64. In the
// place of an asymmetric signature it does Go's primitive, and of anything else an echo.

func random(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

func primitives() map[string]func([]byte) ([]byte, error) {
	ec, rs := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(rsa.GenerateKey(rand.Reader, 2048))
	ed := ed25519.NewKeyFromSeed(random(32))
	digest := func(message []byte) []byte { sum := sha256.Sum256(message); return sum[:] }
	return map[string]func([]byte) ([]byte, error){
		"sign-ES256": func(in []byte) ([]byte, error) { return ecdsa.SignASN1(rand.Reader, ec, digest(in)) },
		"verify-ES256": func(in []byte) ([]byte, error) { // The DER signature comes first, and says its length.
			if n := 2 + int(in[1]); !ecdsa.VerifyASN1(&ec.PublicKey, digest(in[n:]), in[:n]) {
				return nil, errors.New("bad signature")
			}
			return nil, nil
		},
		"sign-Ed25519": func(in []byte) ([]byte, error) { return ed25519.Sign(ed, in), nil },
		"sign-RS256":   func(in []byte) ([]byte, error) { return rsa.SignPKCS1v15(nil, rs, crypto.SHA256, digest(in)) },
		"echo":         func(in []byte) ([]byte, error) { return in, nil },
	}
}

func serveFloor(context.Context) error {
	service := grpc.ServiceDesc{ServiceName: "floor"}
	for name, primitive := range primitives() {
		for prefix, items := range map[string]int{"": 1, "batch-": batchSize} {
			service.Methods = append(service.Methods, grpc.MethodDesc{MethodName: prefix + name, Handler: floorHandler(primitive, items)})
		}
	}
	debug.SetGCPercent(2400) // 96 MiB on the smallest heap
	debug.SetMemoryLimit(256 << 20)
	g := grpc.NewServer(grpc.NumStreamWorkers(64), grpc.StaticStreamWindowSize(64<<10), grpc.StaticConnWindowSize(16<<20))
	g.RegisterService(&service, nil)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	log.Print("grpc=", listener.Addr())
	return g.Serve(listener)
}

// floorHandler cuts a request into equal items.
func floorHandler(primitive func([]byte) ([]byte, error), items int) grpc.MethodHandler {
	return func(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		var in, out wrapperspb.BytesValue
		if err := decode(&in); err != nil {
			return nil, err
		}
		for item := range slices.Chunk(in.Value, len(in.Value)/items) {
			result, err := primitive(item)
			if err != nil {
				return nil, err
			}
			if out.Value == nil {
				out.Value = slices.Grow(result, (items-1)*len(result))
			} else {
				out.Value = append(out.Value, result...)
			}
		}
		return &out, nil
	}
}

func startFloor(ctx context.Context) (*subject, error) {
	cmd := exec.CommandContext(ctx, must(os.Executable()), "-floor") //nolint:gosec // It is this program.
	addresses, stop, err := spawn(cmd)
	if err != nil {
		return nil, err
	}
	conn, err := grpc.NewClient(addresses.grpc, grpc.WithTransportCredentials(insecure.NewCredentials()))
	prepare := func(ctx context.Context, w workload) (_ func() error, err error) {
		invoke := func(method string, in []byte) ([]byte, error) {
			var out wrapperspb.BytesValue
			err := conn.Invoke(ctx, "/floor/"+method, wrapperspb.Bytes(in), &out)
			return out.Value, err
		}
		method, in := strings.TrimSuffix(w.verb, "jwt")+"-"+w.algorithm, random(w.size)
		switch {
		case jwa.Lookup(w.algorithm).Symmetric():
			method = "echo"
		case method == "verify-ES256":
			var signature []byte
			signature, err = invoke("sign-ES256", in)
			in = append(signature, in...)
		}
		if w.mode == "batch" {
			method, in = "batch-"+method, bytes.Repeat(in, batchSize)
		}
		return func() error { return errorOf(invoke(method, in)) }, err
	}
	return &subject{name: "floor", pid: cmd.Process.Pid, prepare: prepare, stop: stop}, err
}
