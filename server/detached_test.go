package server_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

func TestDetachedPayloadsOverTheLimit(t *testing.T) {
	s, ctx := servertest.Start(t, auditOperations, server.WithSetting("limits.payload", "1KiB"), server.WithSetting("limits.key_file", "1KiB"), server.WithSetting("limits.header", "1KiB")), t.Context()
	large := bytes.Repeat([]byte("\x00.\xff7654"), 100_001)
	for _, algorithm := range []string{"ES256", "ES384", "ES512", "RS256", "PS384"} {
		s.Create(algorithm, algorithm)
		var set gojose.JSONWebKeySet
		expect.OK(t, json.Unmarshal(expect.Must(s.GetPublicKeys(ctx, algorithm)).JWKS, &set))
		for _, unencoded := range []bool{false, true} {
			for _, payload := range [][]byte{{}, large} {
				jws := expect.Must(s.SignDetached(ctx, algorithm, iotest.HalfReader(bytes.NewReader(payload)), &client.SignOptions{Unencoded: unencoded}))
				parsed := expect.Must(gojose.ParseDetached(jws, payload, []gojose.SignatureAlgorithm{gojose.SignatureAlgorithm(algorithm)}))
				expect.OK(t, parsed.DetachedVerify(payload, set))
				expect.Equal(t, "version", expect.Must(s.VerifyDetached(ctx, algorithm, jws, bytes.NewReader(payload), nil))[0].Version, 1)
				expect.Refused(t, expect.Err(s.VerifyDetached(ctx, algorithm, jws, bytes.NewReader(append(payload, 0)), nil)), client.ErrSignatureInvalid)
			}
		}
	}
	expect.Contains(t, strings.Join(auditLines(t, s), "\n"), `admin SignDetached "ES256" [] 1 OK`, `admin VerifyDetached "PS384" [] 0 SIGNATURE_INVALID`)
	expect.Eventually(t, "the memory", func() bool { return strings.Contains(s.Get("/metrics").Body, "signet_bytes_in_flight 0") })
}

func TestRefusalsOfDetachedPayloads(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	for _, algorithm := range []string{"ES256", "ES384", "EdDSA", "HS256", "ML-DSA-44"} {
		s.Create(algorithm, algorithm)
	}
	expect.Must(s.CreateKey(ctx, "profiled", es256, &client.KeyPolicy{Profile: client.TokenProfile{Issuer: "me"}}))
	sign := func(key string, payload io.Reader, options *client.SignOptions) error {
		return expect.Err(s.SignDetached(ctx, key, payload, options))
	}
	verify := func(key, jws string, others ...string) error {
		return expect.Err(s.VerifyDetached(ctx, key, jws, strings.NewReader("x"), &client.VerifyOptions{AdditionalKeys: others}))
	}
	both := expect.Must(s.SignDetached(ctx, "ES256", strings.NewReader("x"), &client.SignOptions{AdditionalKeys: []string{"ES384"}}))
	expect.OK(t, verify("ES384", both, "ES256"))
	expect.Must(s.Verify(ctx, "ES256", both, &client.VerifyOptions{DetachedPayload: []byte("x")}))
	for _, whole := range []string{"EdDSA", "HS256", "ML-DSA-44"} {
		expect.Refused(t, sign(whole, strings.NewReader("x"), nil), client.ErrUnsupported, "whole payload", "ES256")
		expect.Refused(t, verify(whole, both), client.ErrUnsupported, "whole payload")
	}
	expect.Refused(t, sign("ES256", strings.NewReader("{}"), &client.SignOptions{AdditionalKeys: []string{"profiled"}}), client.ErrNotAllowed, "only through SignJWT")
	expect.Refused(t, sign("ES256", strings.NewReader("{}"), &client.SignOptions{Format: "jwt-00"}), client.ErrUnsupported, "whole payload")
	expect.Refused(t, sign("ES256", io.MultiReader(strings.NewReader("x"), iotest.ErrReader(io.ErrUnexpectedEOF)), nil), io.ErrUnexpectedEOF)
	expect.Refused(t, verify("profiled", both), client.ErrUnknownKeyID)
	expect.Refused(t, verify("ES256", expect.Must(s.Sign(ctx, "ES256", []byte("x"), nil))), client.ErrInvalidRequest, "payload of its own")
	var many struct {
		Signatures []json.RawMessage `json:"signatures"`
	}
	expect.OK(t, json.Unmarshal([]byte(both), &many))
	many.Signatures = slices.Repeat(many.Signatures[:1], 5)
	expect.Refused(t, verify("ES256", string(expect.Must(json.Marshal(many)))), client.ErrLimitExceeded, "more than 4")

	authorized, conn := s.Conn()
	request, chunk := &pb.SignRequest{Key: "ES256"}, &pb.Chunk{Data: []byte("x")}
	for cause, messages := range map[string][]*pb.SignDetachedRequest{
		"cut short":       {{Request: request, Chunk: chunk}, {Chunk: chunk}},
		"needs a request": {{Chunk: chunk}},
		"goes in chunks":  {{Request: &pb.SignRequest{Key: "ES256", Payload: []byte("x")}}},
		"only the first":  {{Request: request}, {Request: request}},
	} {
		stream := expect.Must(pb.NewSignetServiceClient(conn).SignDetached(authorized))
		for _, m := range messages {
			expect.OK(t, stream.Send(m))
		}
		expect.Fails(t, expect.Err(stream.CloseAndRecv()), cause)
	}
}

// meanwhile is a payload that does something once the server has taken in its start.
func meanwhile(do func()) io.Reader {
	return io.MultiReader(bytes.NewReader(make([]byte, 4<<20)), readerFunc(func([]byte) (int, error) { do(); return 0, io.EOF }))
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestWhatChangesDuringAnUploadCounts(t *testing.T) {
	const grant = `  grants: [{principals: ["token:a"], keys: [k], actions: [sign, verify]}]`
	site := newSite(t, tokens("a")+grant)
	s, ctx := servertest.Start(t, site.option()), t.Context()
	s.Create("k", "ES256")
	a := holderOf(s, "a")
	jws := expect.Must(a.SignDetached(ctx, "k", meanwhile(func() {}), nil))
	expect.Refused(t, expect.Err(a.SignDetached(ctx, "k", meanwhile(func() { expect.Must(s.RotateKey(ctx, "k", nil)) }), nil)), client.ErrConflict, "rotated")
	revoke := func() { expect.Must(s.RevokeKeyVersion(ctx, "k", client.VersionSelector{Version: 1})) }
	expect.Refused(t, expect.Err(a.VerifyDetached(ctx, "k", jws, meanwhile(revoke), nil)), client.ErrKeyDisabled)
	expect.Refused(t, expect.Err(a.SignDetached(ctx, "k", meanwhile(func() {
		site.write("signet.yaml", tokens("a")+strings.Replace(grant, "sign, ", "", 1))
		expect.Eventually(t, "the reload", func() bool { return errors.Is(expect.Err(a.Sign(ctx, "k", nil, nil)), client.ErrPermissionDenied) })
	}), nil)), client.ErrPermissionDenied)
}

func TestAPipeMayPauseForLongerThanTheStallTimeout(t *testing.T) {
	s := servertest.Start(t, server.WithSetting("limits.stall_timeout", "1s"))
	s.Create("k", "ES256")
	expect.Must(s.SignDetached(t.Context(), "k", meanwhile(func() { time.Sleep(2 * time.Second) }), nil))
}

func TestAnUploadCountsOnceAgainstTheRateLimit(t *testing.T) {
	s := servertest.Start(t, newSite(t, tokens("a")+grantAll+`  rate_limits: [{principals: ["token:a"], per_second: 0.01, burst: 1}]`).option())
	s.Create("k", "ES256")
	a := holderOf(s, "a")
	expect.OK(t, expect.Err(a.SignDetached(t.Context(), "k", strings.NewReader("x"), nil)))
	expect.Refused(t, expect.Err(a.SignDetached(t.Context(), "k", strings.NewReader("x"), nil)), client.ErrRateLimited)
}
