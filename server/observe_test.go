package server_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
	"github.com/signet-kms/signet/server/provider/software"
)

var auditOperations = server.WithSetting("audit.operations", "true")

func auditLines(t *testing.T, s *servertest.Server) (lines []string) {
	for text := range strings.Lines(string(expect.Must(os.ReadFile(s.Dir.AuditLog())))) {
		var c audit.Call
		expect.OK(t, json.Unmarshal([]byte(text), &c))
		expect.Equal(t, "time and peer", c.Time.IsZero() || c.Peer == "", false)
		lines = append(lines, fmt.Sprintf("%s %s %q %v %d %s", c.Principal, c.Method, c.Key, c.OtherKeys, c.Version, c.Outcome))
	}
	return lines
}

func TestAuditLog(t *testing.T) {
	denials := []string{`token:a Sign "k\n" [] 0 PERMISSION_DENIED`, ` Sign "" [] 0 UNAUTHENTICATED`}
	for setting, want := range map[string][]string{
		"false": denials,
		"true": append([]string{
			`admin CreateKey "k" [] 0 OK`, `admin Sign "k" [] 1 OK`, `admin Verify "k" [] 1 OK`, `admin Sign "k" [b] 0 KEY_NOT_FOUND`,
		}, denials...),
	} {
		s, ctx := servertest.Start(t, newSite(t, tokens("a")).option(), server.WithSetting("audit.operations", setting)), t.Context()
		s.Create("k", "HS256")
		expect.Must(s.Verify(ctx, "k", expect.Must(s.Sign(ctx, "k", nil, nil)), nil))
		_, _ = s.Sign(ctx, "k", nil, &client.SignOptions{AdditionalKeys: []string{"b"}})
		_, _ = holderOf(s, "a").Sign(ctx, "k\n", nil, nil)
		_, _ = holderOf(s, "b").Sign(ctx, "k", nil, nil)
		expect.Equal(t, "lines", strings.Join(auditLines(t, s), "\n"), strings.Join(want, "\n"))

		// Strangers cannot fill the disk, and what is left out is counted.
		stranger := holderOf(s, "b")
		expect.Eventually(t, "a count of suppressed lines", func() bool {
			for range 50 {
				_ = works(t, stranger)
			}
			return strings.Contains(string(expect.Must(os.ReadFile(s.Dir.AuditLog()))), `"suppressed":`)
		})
	}
}

func TestAFullAuditLog(t *testing.T) {
	if _, err := os.Stat("/dev/full"); err != nil {
		expect.Missing(t, "this needs /dev/full")
	}
	for failClosed, want := range map[string]error{"false": nil, "true": client.ErrAuditUnavailable} {
		s := servertest.Start(t, auditOperations, server.WithSetting("audit.file", "/dev/full"), server.WithSetting("audit.fail_closed", failClosed))
		s.Create("k", "HS256")
		jws, err := s.Connect(client.WithToken(s.Token), client.WithAttempts(1)).Sign(t.Context(), "k", nil, nil)
		expect.Equal(t, "outcome", errors.Is(err, want) && (jws == "") == (want != nil), true)
		expect.Equal(t, "complaints", strings.Count(s.Log.String(), "cannot write the audit log"), 1)
		expect.Contains(t, s.Get("/metrics").Body, "signet_audit_failures_total 2")
	}
}

// A spanSink is an OTLP collector.
type spanSink struct {
	collector.UnimplementedTraceServiceServer
	expect.Buffer
}

func (s *spanSink) Export(_ context.Context, req *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	return nil, expect.Err(fmt.Fprint(s, req))
}

func TestNothingSecretIsRecorded(t *testing.T) {
	spans, g, listener := new(spanSink), grpc.NewServer(), expect.Must(net.Listen("tcp", "127.0.0.1:0"))
	collector.RegisterTraceServiceServer(g, spans)
	go func() { _ = g.Serve(listener) }()
	defer g.Stop()
	s, ctx := servertest.Start(t, httpAPI, auditOperations, server.WithSetting("tracing.endpoint", "http://"+listener.Addr().String())), t.Context()

	const marker = "MARKERMARKERMARKERMARKERMARKER32"
	secret, seen := []byte(marker), ""
	keep := func(_ any, err error) { expect.Fails(t, err); seen += fmt.Sprintln(err) }
	for name, algorithm := range map[string]string{"mac": "HS256", "enc": "A256KW"} {
		expect.Must(s.ImportKey(ctx, name, secret, &client.ImportOptions{
			Spec: client.KeySpec{Algorithm: algorithm}, Format: client.ImportRaw, Policy: client.KeyPolicy{Allow: []string{"export"}},
		}))
	}
	jws := expect.Must(s.Sign(ctx, "mac", secret, nil))
	jwt := expect.Must(s.SignJWT(ctx, "mac", map[string]string{"sub": marker, "aud": marker, "iss": marker}, nil))
	jwe := expect.Must(s.Encrypt(ctx, "enc", secret, &client.EncryptOptions{AAD: secret}))
	expect.Must(s.Decrypt(ctx, "enc", jwe, &client.DecryptOptions{AAD: secret}))
	exported := expect.Must(s.ExportKey(ctx, "mac", &client.ExportOptions{Passphrase: secret}))
	for _, object := range []string{marker, `{"k":"` + marker, alter(jws, 2), jwe, marker + "." + marker + "." + marker} {
		keep(s.Verify(ctx, "mac", object, nil))
		keep(s.Decrypt(ctx, "enc", object, nil))
		keep(s.Rewrap(ctx, "mac", object, nil))
		keep(s.ImportKey(ctx, "new", []byte(object), &client.ImportOptions{Passphrase: secret}))
		keep(s.Connect(client.WithToken(object)).GetKey(ctx, "mac"))
	}
	keep(s.ImportKey(ctx, "new", []byte(exported), &client.ImportOptions{Passphrase: secret[1:]}))
	keep(s.VerifyJWT(ctx, "mac", jws, nil, nil))
	keep(s.VerifyJWT(ctx, "mac", jwt, nil, &client.VerifyJWTOptions{Issuer: "other"}))
	keep(s.VerifyJWT(ctx, "mac", jwt, nil, forAPI()))
	keep(s.SignJWT(ctx, "mac", `{"exp":"`+marker+`"}`, nil))

	seen += post(t, s, "SignDigest", strings.NewReader(`{"digest":"`+marker+`!"}`)).Body

	metrics := s.Get("/metrics").Body
	expect.Contains(t, metrics, `signet_calls_total{method="Sign",reason="OK"} 1`, `signet_calls_total{method="Verify",reason="SIGNATURE_INVALID"} 1`,
		`signet_call_duration_seconds_count{method="Verify"} 5`, `signet_key_oldest_primary_age_seconds{algorithm="HS256"}`,
		"signet_snapshot_age_seconds", `signet_provider_up{provider="software"} 1`)
	expect.Equal(t, "a key's name is in the metrics", strings.Contains(metrics, `"mac"`), false)
	seen += string(expect.Must(json.Marshal(expect.Must(all(s.ListAuditEvents(ctx, ""))))))
	expect.Contains(t, seen, `"action":"export"`)
	s.Stop()
	expect.Contains(t, spans.String(), "signet.v1.SignetService/Decrypt", "signet.v1.SignetService/SignDigest")
	seen += metrics + s.Log.String() + spans.String() + string(expect.Must(os.ReadFile(s.Dir.AuditLog())))
	rootKey := strings.TrimSpace(string(expect.Must(os.ReadFile(s.Dir.RootKey()))))
	for _, forbidden := range []string{marker[:12], b64(marker[:12]), fmt.Sprintf("%x", marker[:12]), s.Token, rootKey, jws[len(jws)-20:], jwt[len(jwt)-20:]} {
		if i := strings.Index(seen, forbidden); i >= 0 {
			t.Errorf("found in %q", seen[max(0, i-100):i+len(forbidden)])
		}
	}
}

type flakyProvider struct {
	software.Provider
	down atomic.Bool
}

func (p *flakyProvider) Check(context.Context) error {
	if p.down.Load() {
		return errors.New("cable cut")
	}
	return nil
}

func TestReadinessShowsAProvider(t *testing.T) {
	t.Parallel()
	p := new(flakyProvider)
	p.down.Store(true)
	s := servertest.Start(t, server.WithProvider("hsm", p))
	expect.Eventually(t, "the outage", func() bool { return s.Get("/readyz?strict").Status == http.StatusServiceUnavailable })
	page := s.Get("/readyz")
	expect.Equal(t, "readiness", fmt.Sprint(page.Status, page.Body), "200degraded\nstore up\nprovider/hsm down\nprovider/software up\n")
	ctx, conn := s.Conn()
	expect.Equal(t, "health", expect.Must(healthpb.NewHealthClient(conn).Check(ctx, &healthpb.HealthCheckRequest{Service: "provider/hsm"})).Status,
		healthpb.HealthCheckResponse_NOT_SERVING)
	expect.Contains(t, s.Log.String(), "cable cut")
	p.down.Store(false)
	expect.Eventually(t, "recovery", func() bool { return s.Get("/readyz?strict").Status == http.StatusOK })
}
