package main

import (
	"bytes"
	"context"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"hash"
	"log"
	"net"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"sync"

	josecipher "github.com/go-jose/go-jose/v4/cipher"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// The floor takes bytes and returns bytes: no credential, key name, JOSE or base64.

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
	ed, secret := ed25519.NewKeyFromSeed(random(32)), random(32)
	kek := must(aes.NewCipher(secret))
	digest := func(message []byte) []byte { sum := sha256.Sum256(message); return sum[:] }
	gcm := func(key []byte) cipher.AEAD { return must(cipher.NewGCM(must(aes.NewCipher(key)))) }
	macs := sync.Pool{New: func() any { return hmac.New(sha256.New, secret) }}
	const wrapped, nonce = 40, 12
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
		"sign-HS256": func(in []byte) ([]byte, error) {
			mac := macs.Get().(hash.Hash)
			defer macs.Put(mac)
			mac.Reset()
			mac.Write(in)
			return mac.Sum(nil), nil
		},
		"encrypt-A256KW": func(in []byte) ([]byte, error) {
			fresh := random(32 + nonce)
			return gcm(fresh[:32]).Seal(append(must(josecipher.KeyWrap(kek, fresh[:32])), fresh[32:]...), fresh[32:], in, nil), nil
		},
		"decrypt-A256KW": func(in []byte) ([]byte, error) {
			return gcm(must(josecipher.KeyUnwrap(kek, in[:wrapped]))).Open(nil, in[wrapped:wrapped+nonce], in[wrapped+nonce:], nil)
		},
	}
}

func serveFloor(context.Context) error {
	service := grpc.ServiceDesc{ServiceName: "floor"}
	for name, primitive := range primitives() {
		for prefix, items := range map[string]int{"": 1, "batch-": batchSize} {
			service.Methods = append(service.Methods, grpc.MethodDesc{MethodName: prefix + name, Handler: floorHandler(primitive, items)})
		}
	}
	var options []grpc.ServerOption
	if *asFloor == "tuned" {
		debug.SetGCPercent(2400) // 96 MiB on the smallest heap
		debug.SetMemoryLimit(256 << 20)
		options = []grpc.ServerOption{grpc.NumStreamWorkers(64), grpc.StaticStreamWindowSize(64 << 10), grpc.StaticConnWindowSize(16 << 20)}
	}
	g := grpc.NewServer(options...)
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

func floorNamed(name string) func(context.Context) (*subject, error) {
	return func(ctx context.Context) (*subject, error) { return startFloor(ctx, name) }
}

func startFloor(ctx context.Context, name string) (*subject, error) {
	cmd := exec.CommandContext(ctx, must(os.Executable()), "-floor", name) //nolint:gosec // It is this program.
	address, stop, err := spawn(cmd)
	if err != nil {
		return nil, err
	}
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	prepare := func(ctx context.Context, w workload) (_ func() error, err error) {
		invoke := func(method string, in []byte) ([]byte, error) {
			var out wrapperspb.BytesValue
			err := conn.Invoke(ctx, "/floor/"+method, wrapperspb.Bytes(in), &out)
			return out.Value, err
		}
		method, in := w.verb+"-"+w.algorithm, random(w.size)
		switch w.verb {
		case "verify":
			var signature []byte
			signature, err = invoke("sign-"+w.algorithm, in)
			in = append(signature, in...)
		case "decrypt":
			in, err = invoke("encrypt-"+w.algorithm, in)
		}
		if w.mode == "batch" {
			method, in = "batch-"+method, bytes.Repeat(in, batchSize)
		}
		return func() error { return errorOf(invoke(method, in)) }, err
	}
	return &subject{name: name, pid: cmd.Process.Pid, prepare: prepare, stop: stop}, err
}
