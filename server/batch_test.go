package server_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

// eachQueue runs a test on a batch and on a stream. Flush makes results ready.
func eachQueue(t *testing.T, config string, test func(t *testing.T, s *servertest.Server, q *client.Queue, flush func())) {
	for _, kind := range []string{"batch", "stream"} {
		t.Run(kind, func(t *testing.T) {
			s := servertest.Start(t, newSite(t, tokens("a")+config).option(), auditOperations)
			s.Create("sig", "ES256")
			s.Create("enc", "A256KW")
			if b := holderOf(s, "a").NewBatch(); kind == "batch" {
				test(t, s, &b.Queue, func() { expect.OK(t, b.Run(t.Context())) })
				return
			}
			stream := expect.Must(holderOf(s, "a").NewStream(t.Context()))
			test(t, s, &stream.Queue, func() {})
			expect.OK(t, stream.Close())
			expect.Refused(t, expect.Err(stream.Sign("sig", nil, nil).Get()), client.ErrInvalidRequest, "closed")
		})
	}
}

func TestMixedOperations(t *testing.T) {
	eachQueue(t, grantAll, func(t *testing.T, s *servertest.Server, q *client.Queue, flush func()) {
		jws, jwt, key := q.Sign("sig", []byte("a"), nil), q.SignJWT("sig", `{"sub":"b"}`, nil), q.GenerateDataKey("enc", nil)
		absent, binary := q.Sign("absent", nil, nil), q.Verify("sig", "\xff", nil)
		var sealed []*client.Result[string]
		for i := range 900 {
			sealed = append(sealed, q.Encrypt("enc", []byte(strings.Repeat(fmt.Sprint(i), 1+i%7*i)), nil))
		}
		flush()
		expect.Refused(t, expect.Err(absent.Get()), client.ErrKeyNotFound, "absent")
		expect.Refused(t, expect.Err(binary.Get()), client.ErrMalformed, "UTF-8")

		verified, token := q.Verify("sig", expect.Must(jws.Get()), nil), q.VerifyJWT("sig", expect.Must(jwt.Get()), nil)
		forged, moved := q.Verify("sig", alter(expect.Must(jws.Get()), 2), nil), q.Rewrap("enc", expect.Must(key.Get()).JWE, nil)
		var opened []*client.Result[*client.Decrypted]
		for _, r := range sealed {
			opened = append(opened, q.Decrypt("enc", expect.Must(r.Get()), nil))
		}
		flush()
		expect.Equal(t, "contents", string(expect.Must(verified.Get()).Payload)+expect.Must(token.Get()).Subject, "ab")
		expect.Refused(t, expect.Err(forged.Get()), client.ErrSignatureInvalid)
		expect.Equal(t, "data key", string(expect.Must(s.Decrypt(t.Context(), "enc", expect.Must(moved.Get()), nil)).Plaintext), string(expect.Must(key.Get()).Plaintext))
		for i, r := range opened {
			expect.Equal(t, "plaintext", string(expect.Must(r.Get()).Plaintext), strings.Repeat(fmt.Sprint(i), 1+i%7*i))
		}
		expect.Eventually(t, "the memory", func() bool { return strings.Contains(s.Get("/metrics").Body, "signet_bytes_in_flight 0") })
	})
}

func TestEachItemIsGuarded(t *testing.T) {
	const config = `  grants: [{principals: ["token:a"], keys: [sig], actions: [sign]}]
  rate_limits: [{principals: ["token:a"], per_second: 0.01, burst: 5}]`
	eachQueue(t, config, func(t *testing.T, s *servertest.Server, q *client.Queue, flush func()) {
		denied, nested := q.Encrypt("enc", nil, nil), q.SignJWT("sig", "{}", &client.SignJWTOptions{EncryptionKey: "enc"})
		flush()
		expect.Refused(t, expect.Err(denied.Get()), client.ErrPermissionDenied)
		expect.Refused(t, expect.Err(nested.Get()), client.ErrPermissionDenied)
		var results []*client.Result[string]
		for range 10 {
			results = append(results, q.Sign("sig", nil, nil))
		}
		flush()
		limited := 0
		for _, r := range results {
			if e, ok := errors.AsType[*client.Error](expect.Err(r.Get())); ok && e.Reason == client.ErrRateLimited && e.RetryAfter > 0 {
				limited++
			}
		}
		expect.Equal(t, "limited", limited, 7)
		lines := strings.Join(auditLines(t, s), "\n")
		expect.Equal(t, "audited signatures", strings.Count(lines, `token:a Sign "sig" [] 1 OK`), 3)
		expect.Contains(t, lines, `token:a SignJWT "sig" [enc] 0 PERMISSION_DENIED`)
	})
}

func TestEveryKindOfOperationIsServed(t *testing.T) {
	ctx, conn := servertest.Start(t).Conn()
	req := &pb.BatchRequest{Operations: []*pb.Operation{{}}}
	kinds := req.Operations[0].ProtoReflect().Descriptor().Fields()
	for i := range kinds.Len() {
		op := new(pb.Operation)
		op.ProtoReflect().Mutable(kinds.Get(i))
		req.Operations = append(req.Operations, op)
	}
	for i, result := range expect.Must(pb.NewSignetServiceClient(conn).Batch(ctx, req)).Results {
		expect.Contains(t, result.GetError().GetMessage(), map[bool]string{true: "operation is empty", false: "names no key"}[i == 0])
	}
}

func TestBatchLimits(t *testing.T) {
	s, ctx := servertest.Start(t, server.WithSetting("limits.payload", "1MiB")), t.Context()
	s.Create("k", "A256KW")
	b := s.NewBatch()
	var last *client.Result[string]
	for range 1001 {
		last = b.Encrypt("k", nil, nil)
	}
	expect.Refused(t, expect.Err(last.Get()), client.ErrInvalidRequest, "not been run")
	expect.Refused(t, b.Run(ctx), client.ErrLimitExceeded, "1000")
	expect.Refused(t, expect.Err(last.Get()), client.ErrLimitExceeded)

	bomb, opened := expect.Must(s.Encrypt(ctx, "k", make([]byte, 1<<20), &client.EncryptOptions{Compress: true})), 0
	var results []*client.Result[*client.Decrypted]
	for range 20 {
		results = append(results, b.Decrypt("k", bomb, nil))
	}
	expect.OK(t, b.Run(ctx))
	for _, r := range results {
		if _, err := r.Get(); err == nil {
			opened++
		} else {
			expect.Refused(t, err, client.ErrLimitExceeded, "results of the batch")
		}
	}
	expect.Equal(t, "opened", opened, 4)
}

func TestAnOpenStreamFollowsThePolicy(t *testing.T) {
	t.Parallel()
	files := newSite(t, tokens("a")+grantAll)
	s := servertest.Start(t, files.option())
	s.Create("k", "HS256")
	stream := expect.Must(holderOf(s, "a").NewStream(t.Context()))
	gives := func(want error) func() bool {
		return func() bool { return errors.Is(expect.Err(stream.Sign("k", nil, nil).Get()), want) }
	}
	expect.Equal(t, "it works", gives(nil)(), true)
	files.write("signet.yaml", tokens("a"))
	expect.Eventually(t, "the revocation", gives(client.ErrPermissionDenied))
	files.write("signet.yaml", strings.Replace(tokens("a"), "}", ", expires: "+time.Now().Add(5*time.Second).Format(time.RFC3339)+"}", 1)+grantAll)
	expect.Eventually(t, "the new grant", gives(nil))
	expect.Eventually(t, "the expiry", gives(client.ErrUnauthenticated))
	expect.Refused(t, stream.Close(), client.ErrUnauthenticated, "expired")
	expect.Refused(t, expect.Must(s.Connect().NewStream(t.Context())).Close(), client.ErrUnauthenticated)
}

func TestAStreamPushesBackAndDrains(t *testing.T) {
	var running, queued atomic.Int64
	release := make(chan struct{})
	s := startHooked(t, func(context.Context, []byte) error { running.Add(1); <-release; return nil }, server.WithSetting("shutdown_timeout", "1h"))
	stream := expect.Must(s.NewStream(t.Context()))
	var results []*client.Result[string]
	var sender sync.WaitGroup
	sender.Go(func() {
		for range 1000 {
			results = append(results, stream.Sign("k", make([]byte, 8<<10), nil))
			queued.Add(1)
		}
	})
	expect.Eventually(t, "a full stream", func() bool { return running.Load() == 32 })
	go s.Stop()
	expect.Eventually(t, "the shutdown", func() bool { return strings.Contains(s.Log.String(), "shutting down") })
	expect.Equal(t, "the sender is held back", queued.Load() < 100 && running.Load() == 32, true)
	close(release)
	sender.Wait()
	answered := int64(0)
	for _, r := range results {
		if _, err := r.Get(); err == nil {
			answered++
		} else {
			expect.Refused(t, err, client.ErrUnavailable)
		}
	}
	expect.Equal(t, "what was begun is answered", answered, running.Load())
}

func TestEmptyCallsCountToo(t *testing.T) {
	s := servertest.Start(t, newSite(t, tokens("a")+`  rate_limits: [{principals: ["token:a"], per_second: 0.01, burst: 2}]`).option())
	c := holderOf(s, "a")
	for _, want := range []error{nil, client.ErrRateLimited} {
		expect.Equal(t, "batch", errors.Is(c.NewBatch().Run(t.Context()), want), true)
		expect.Equal(t, "stream", errors.Is(expect.Must(c.NewStream(t.Context())).Close(), want), true)
	}
}

func TestAStreamWaitsForMemory(t *testing.T) {
	s := servertest.Start(t, server.WithSetting("limits.bytes_in_flight", "2MiB"))
	s.Create("k", "A256KW")
	object := expect.Must(s.Encrypt(t.Context(), "k", make([]byte, 1<<20), &client.EncryptOptions{Compress: true}))
	stream := expect.Must(s.NewStream(t.Context()))
	var results []*client.Result[*client.Decrypted]
	for range 40 {
		results = append(results, stream.Decrypt("k", object, nil))
	}
	expect.OK(t, stream.Close())
	for _, r := range results {
		expect.OK(t, expect.Err(r.Get()))
	}
}

func TestARemovedTokenEndsAStalledStream(t *testing.T) {
	t.Parallel()
	files := newSite(t, tokens("a")+grantAll)
	s := servertest.Start(t, files.option())
	s.Create("k", "HS256")
	_, conn := s.Conn()
	stream := expect.Must(pb.NewSignetServiceClient(conn).Stream(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer secret-a")))
	for range 8 {
		expect.OK(t, stream.Send(&pb.StreamRequest{Operation: &pb.Operation{Request: &pb.Operation_Sign{Sign: &pb.SignRequest{Key: "k", Payload: make([]byte, 4<<20)}}}}))
	}
	files.write("signet.yaml", tokens("b"))
	expect.Eventually(t, "the stream to end", func() bool { return strings.Contains(s.Get("/metrics").Body, "signet_calls_in_flight 0") })
}
