package sdk

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/internal/testkit/transittest"
	embedded "github.com/signet-kms/signet/server"
)

var (
	payload = []byte("Zoë \x00\xff")
	// No float holds either number.
	exactClaims = []string{`"id":9007199254740993`, `"big":18446744073709551615`, `"low":-9223372036854775808`, `"ratio":0.5`, `"name":"Zoë"`, `"roles":["a"]`, `"aud":"api"`}
)

func TestEachReadsWhatTheOthersWrote(t *testing.T) {
	s := serveKeys(t)
	var written [][3]string
	write := func(_ *testing.T, d *driver) {
		d.connect(s.token, s.addr)
		signed := d.do("sign", members{"key": "sig", "payload": payload})
		primary := expect.Must(s.GetKey(t.Context(), "sig")).Primary
		expect.Equal(d.t, "the signer", fmt.Sprint(signed.Version, signed.Kid), fmt.Sprint(primary.Version, primary.KeyID))
		sealed := d.do("encrypt", members{"key": "box", "payload": payload, "aad": []byte("row 7")})
		written = append(written, [3]string{signed.Object, sealed.Object, d.do("sign_jwt", members{"key": "sig", "claims": "{" + strings.Join(exactClaims, ",") + "}"}).Object})
		expect.Equal(d.t, "the next version", d.do("rotate", members{"key": "box"}).Version, sealed.Version+1)
	}
	eachDriver(t, write)
	eachDriver(t, func(t *testing.T, d *driver) {
		d.connect(s.token, s.addr)
		for _, objects := range written {
			expect.Equal(t, "payload", string(d.do("verify", members{"key": "sig", "object": objects[0]}).Payload), string(payload))
			expect.Equal(t, "plaintext", string(d.do("decrypt", members{"key": "box", "object": objects[1], "aad": []byte("row 7")}).Payload), string(payload))
			claims := d.do("verify_jwt", members{"key": "sig", "object": objects[2], "audience": "api", "claim": "name", "value": "Zoë"}).Claims
			expect.Contains(t, strings.NewReplacer(" ", "", `\u00eb`, "ë", `\u00EB`, "ë").Replace(claims), exactClaims...)
		}
	})
}

func TestScenarios(t *testing.T) {
	eachDriver(t, func(t *testing.T, d *driver) {
		for name, scenario := range map[string]func(*testing.T, *driver){
			"reasons": reasons, "batch": batch, "stub": stub, "large reply": largeReply, "token file": tokenFile, "mutual TLS": mutualTLS,
			"restart": restart, "replicas": replicas, "lost answer": lostAnswer, "deadlines": deadlines, "older server": olderServer,
			"transit": fromTransit,
		} {
			t.Run(name, func(t *testing.T) { scenario(t, d.in(t)) })
		}
	})
}

func reasons(t *testing.T, d *driver) {
	s := serveKeys(t)
	d.connect(s.token, s.addr)
	refused := d.try("sign", members{"key": "absent", "payload": payload})
	expect.Equal(t, "reason", refused.Reason, "KEY_NOT_FOUND")
	expect.Contains(t, refused.Message, `"absent"`)
	expect.Equal(t, "reason", d.try("verify", members{"key": "sig", "object": "no token"}).Reason, "MALFORMED")
	token := d.do("sign_jwt", members{"key": "sig", "claims": `{"aud":"api","role":"guest"}`}).Object
	expect.Equal(t, "reason", d.try("verify_jwt", members{"key": "sig", "object": token, "audience": "web"}).Reason, "CLAIM_MISMATCH")
	expect.Equal(t, "reason", d.try("verify_jwt", members{"key": "sig", "object": token, "audience": "api", "claim": "role", "value": "admin"}).Reason, "CLAIM_MISMATCH")
	d.connect("wrong", s.addr)
	expect.Equal(t, "reason", d.try("sign", members{"key": "sig", "payload": payload}).Reason, "UNAUTHENTICATED")
}

func batch(t *testing.T, d *driver) {
	s := serveKeys(t)
	d.connect(s.token, s.addr)
	items := d.do("batch", members{"keys": []string{"sig", "absent", "box", "sig"}, "payload": payload}).Items
	expect.Equal(t, "items", len(items), 4)
	expect.Equal(t, "reasons", items[0].Reason+" "+items[1].Reason+" "+items[2].Reason, " KEY_NOT_FOUND NOT_ALLOWED")
	expect.Must(s.Verify(t.Context(), "sig", items[3].Object, nil))
}

func fromTransit(t *testing.T, d *driver) {
	s, k := serveKeys(t), transittest.Named("derived")
	expect.Must(s.ImportKey(t.Context(), "k", []byte(k.Backup), &client.ImportOptions{Format: client.ImportTransit}))
	d.connect(s.token, s.addr)
	old := k.Objects[1]
	context, aad := []byte(old.Context), []byte(old.AAD)
	sealed := d.do("encrypt", members{"key": "k", "payload": []byte(old.Plaintext), "context": context, "aad": aad}).Object
	for _, object := range []string{old.Ciphertext, sealed} {
		expect.Equal(t, "plaintext", string(d.do("decrypt", members{"key": "k", "object": object, "context": context, "aad": aad}).Payload), old.Plaintext)
		expect.Equal(t, "it opens with no context", d.try("decrypt", members{"key": "k", "object": object, "aad": aad}).Reason == "", false)
	}
}

func stub(t *testing.T, d *driver) {
	s := serveKeys(t)
	d.connect(s.token, s.addr)
	expect.Equal(t, "names", fmt.Sprint(d.do("list_keys", members{}).Names), "[box sig]")
}

func largeReply(t *testing.T, d *driver) {
	s, large := serveKeys(t), bytes.Repeat([]byte("x"), 8<<20)
	d.connect(s.token, s.addr)
	sealed := d.do("encrypt", members{"key": "box", "payload": large}).Object
	expect.Equal(t, "the same", bytes.Equal(d.do("decrypt", members{"key": "box", "object": sealed}).Payload, large), true)
}

func tokenFile(t *testing.T, d *driver) {
	s, file := serveKeys(t), filepath.Join(t.TempDir(), "token")
	expect.OK(t, os.WriteFile(file, []byte("expired\n"), 0o600))
	d.do("connect", members{"addresses": []string{s.addr}, "token_file": file})
	sign := func() string { return d.try("sign", members{"key": "sig", "payload": payload}).Reason }
	expect.Equal(t, "reason", sign(), "UNAUTHENTICATED")
	for _, text := range []string{s.token + "\n", s.token + "\r\n", "\ufeff" + s.token} {
		expect.OK(t, os.WriteFile(file, []byte(text), 0o600))
		expect.Equal(t, "reason", sign(), "")
	}
	expect.OK(t, os.Remove(file))
	expect.Equal(t, "reason", sign(), "UNAUTHENTICATED")
}

func mutualTLS(t *testing.T, d *driver) {
	dir, ca := t.TempDir(), certtest.NewCA()
	host, caller := ca.Issue("127.0.0.1"), ca.Issue("spiffe://example.org/shop")
	for name, text := range map[string]string{
		"ca.pem": ca.PEM(), "other.pem": certtest.NewCA().PEM(), "host.pem": host.PEM(), "host.key": host.KeyPEM(), "caller.pem": caller.PEM(), "caller.key": caller.KeyPEM(),
		"signet.yaml": `{tls: {cert_file: host.pem, key_file: host.key, client_ca_file: ca.pem}, access: {grants: [{principals: ["spiffe://*"], keys: ["*"], actions: [sign]}]}}`,
	} {
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	s := serve(t, t.TempDir(), "127.0.0.1:0", "--config", dir+"/signet.yaml")
	for roots, want := range map[string]string{"ca.pem": "KEY_NOT_FOUND", "other.pem": "UNAVAILABLE"} {
		d.do("connect", members{"addresses": []string{s.addr}, "ca_file": dir + "/" + roots, "cert_file": dir + "/caller.pem", "key_file": dir + "/caller.key"})
		expect.Equal(t, "reason with "+roots, d.try("sign", members{"key": "absent", "payload": payload}).Reason, want)
	}
}

func restart(t *testing.T, d *driver) {
	s := serveKeys(t)
	d.connect(s.token, s.addr)
	d.do("sign", members{"key": "sig", "payload": payload})
	s.stop()
	back := make(chan struct{})
	go func() {
		defer close(back)
		time.Sleep(300 * time.Millisecond)
		serve(t, s.dir, s.addr)
	}()
	defer func() { <-back }()
	expect.Equal(t, "version", d.do("rotate", members{"key": "box"}).Version, 2)
}

// intercepted starts a server whose calls pass through a function.
func intercepted(t *testing.T, through func(ctx context.Context, req any, next grpc.UnaryHandler) (any, error)) *servertest.Server {
	s := servertest.Start(t, embedded.WithUnaryInterceptors(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		if _, setUp := req.(*pb.CreateKeyRequest); setUp {
			return next(ctx, req)
		}
		return through(ctx, req, next)
	}))
	s.Create("k", "HS256")
	return s
}

// forward gives a server another address, and counts what passes through that.
func forward(t *testing.T, to string) (net.Listener, *atomic.Int64) {
	listener, sent := expect.Must(net.Listen("tcp", "127.0.0.1:0")), new(atomic.Int64)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far := expect.Must(net.Dial("tcp", to))
			go func() { _, _ = io.Copy(near, far); _ = near.Close() }()
			go func() { _, _ = io.Copy(io.MultiWriter(far, counter{sent}), near); _ = far.Close() }()
		}
	}()
	return listener, sent
}

type counter struct{ *atomic.Int64 }

func (c counter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}

func replicas(t *testing.T, d *driver) {
	s := serveKeys(t)
	first, sentFirst := forward(t, s.addr)
	second, sentSecond := forward(t, s.addr)
	dead, _ := forward(t, s.addr)
	expect.OK(t, dead.Close())
	d.connect(s.token, dead.Addr().String(), first.Addr().String(), second.Addr().String())
	const calls, size = 60, 1000
	for range calls {
		d.do("sign", members{"key": "sig", "payload": make([]byte, size)})
	}
	expect.Equal(t, fmt.Sprint("each has a share: ", sentFirst.Load(), sentSecond.Load()), min(sentFirst.Load(), sentSecond.Load()) > calls*size/6, true)
}

func lostAnswer(t *testing.T, d *driver) {
	var calls atomic.Int64
	s := intercepted(t, func(ctx context.Context, req any, next grpc.UnaryHandler) (any, error) {
		resp, err := next(ctx, req)
		if calls.Add(1) <= 2 {
			return nil, status.Error(codes.Unavailable, "the answer was lost")
		}
		return resp, err
	})
	d.connect(s.Token, s.Addr)
	expect.Equal(t, "version", d.do("rotate", members{"key": "k"}).Version, 2)
	expect.Equal(t, "version", d.do("rotate", members{"key": "k"}).Version, 3)
	d.try("sign", members{"key": "absent", "payload": payload})
	expect.Equal(t, "calls, with no retry of a refusal", calls.Load(), 5)
}

func deadlines(t *testing.T, d *driver) {
	var unbounded atomic.Int64
	s := intercepted(t, func(ctx context.Context, req any, next grpc.UnaryHandler) (any, error) {
		if _, bounded := ctx.Deadline(); !bounded {
			unbounded.Add(1)
		} else if _, hangs := req.(*pb.VerifyRequest); hangs {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		return next(ctx, req)
	})
	d.connect(s.Token, s.Addr)
	d.do("sign", members{"key": "k", "payload": payload})
	d.do("list_keys", members{})
	expect.Equal(t, "calls with no deadline", unbounded.Load(), 0)
	d.do("connect", members{"addresses": []string{s.Addr}, "token": s.Token, "timeout_ms": 300})
	expect.Equal(t, "reason", d.try("verify", members{"key": "k", "object": "x"}).Reason, "DEADLINE_EXCEEDED")
}

// The first release ignores required claims, and that must not pass for a check.
func olderServer(t *testing.T, d *driver) {
	s := intercepted(t, func(ctx context.Context, req any, next grpc.UnaryHandler) (any, error) {
		if verify, ok := req.(*pb.VerifyJWTRequest); ok {
			verify.RequiredClaims = nil
		}
		return next(ctx, req)
	})
	d.connect(s.Token, s.Addr)
	token := d.do("sign_jwt", members{"key": "k", "claims": `{"aud":"api"}`}).Object
	expect.Equal(t, "reason", d.try("verify_jwt", members{"key": "k", "object": token, "audience": "api", "claim": "role", "value": "admin"}).Reason, "UNSUPPORTED")
}
