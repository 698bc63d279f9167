package pipeline_test

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/metrics"
	"github.com/signet-kms/signet/internal/pipeline"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A jsonBody is a way in that has nothing to do with gRPC.
type jsonBody struct {
	text string
	read bool
}

func (b *jsonBody) Receive(req proto.Message, memory *pipeline.Reservation) error {
	if err := memory.Admit(int64(len(b.text))); err != nil {
		return err
	}
	b.read = true
	return protojson.Unmarshal([]byte(b.text), req)
}

// newSign returns a Sign that echoes, which "a" may call with the key "mine".
func newSign(t testing.TB, limits ...access.RateLimit) *pipeline.Method {
	pool := quota.New(16, 1<<20)
	guard := access.NewGuard(pool)
	guard.SetPolicy(&access.Policy{
		Tokens:     map[access.TokenHash]access.Token{access.HashToken("secret"): {Principal: "token:a"}},
		Grants:     []access.Grant{{Principals: []access.PrincipalPattern{"token:a"}, Keys: []access.KeyPattern{"mine"}, Actions: []access.Action{access.Sign}}},
		RateLimits: limits,
	})
	log := expect.Must(audit.OpenLog(filepath.Join(t.TempDir(), "audit.log")))
	t.Cleanup(func() { _ = log.Close() })
	p := pipeline.New(pipeline.Options{
		Guard: guard, Credentials: new(atomic.Pointer[config.Credentials]), MaxMessage: 100,
		AuditLog: log, Metrics: metrics.New(nil, pool), Log: slog.New(slog.DiscardHandler),
	})
	return p.Unary(pb.SignetService_Sign_FullMethodName, new(pb.SignRequest), new(pb.SignResponse), func(_ context.Context, req any) (any, error) {
		return &pb.SignResponse{Jws: string(req.(*pb.SignRequest).Payload)}, nil
	})
}

func bearer(ctx context.Context, token string) context.Context {
	return metadata.NewIncomingContext(ctx, metadata.Pairs("authorization", "Bearer "+token))
}

func TestTheChainNeedsNoGRPCAndReadsNothingEarly(t *testing.T) {
	sign := newSign(t, access.RateLimit{Principals: []access.PrincipalPattern{"token:a"}, PerSecond: 0.001, Burst: 3})
	for _, c := range []struct {
		token, body string
		want        fault.Reason
		read        bool
	}{
		{"secret", `{"key":"mine","payload":"aGk="}`, "", true},
		{"wrong", `{"key":"mine"}`, fault.Unauthenticated, false},
		{"secret", `{"key":"theirs"}`, fault.PermissionDenied, true},
		{"secret", string(make([]byte, 101)), fault.LimitExceeded, false},
		{"secret", `{"key":"mine"}`, fault.RateLimited, false},
	} {
		body := &jsonBody{text: c.body}
		resp, err := sign.Begin(bearer(t.Context(), c.token)).Serve(body)
		expect.Equal(t, string(c.want)+": the body was read", body.read, c.read)
		if refusal, refused := errors.AsType[*pipeline.Refusal](err); refused {
			expect.Equal(t, "reason", refusal.Reason, c.want)
			expect.Equal(t, "there is a time to wait", refusal.RetryAfter > 0, c.want == fault.RateLimited)
		} else {
			expect.Equal(t, "response", resp.(*pb.SignResponse).Jws+string(c.want), "hi")
		}
	}
}

type fixedRequest struct{}

func (fixedRequest) Receive(req proto.Message, _ *pipeline.Reservation) error {
	req.(*pb.SignRequest).Key = "mine"
	return nil
}

// BenchmarkChain is the whole chain, with no transport and no handler to speak of.
func BenchmarkChain(b *testing.B) {
	sign, ctx := newSign(b), bearer(b.Context(), "secret")
	b.ReportAllocs()
	for b.Loop() {
		if _, err := sign.Begin(ctx).Serve(fixedRequest{}); err != nil {
			b.Fatal(err)
		}
	}
}
