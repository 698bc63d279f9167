package sdk

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// This file follows each local verifier through the life of a key and of its server.

var forAPI = members{"audiences": []string{"api"}}

// maxAge is the shortest time for which a verifier keeps a set.
const maxAge = time.Second

func TestVerifiers(t *testing.T) {
	eachVerifier(t, func(t *testing.T, d *driver) {
		for name, scenario := range map[string]func(*testing.T, *driver){
			"algorithms": algorithms, "profile": profile, "wrong key or checks": wrongKeyOrChecks, "rotation": rotation, "revocation": revocation,
			"outage": outage, "withdrawn grant": withdrawnGrant, "unknown kids": unknownKids, "kinds": kinds, "retry time": retryTime, "URL": urlAsAddress,
		} {
			t.Run(name, func(t *testing.T) { scenario(t, d.in(t)) })
		}
	})
}

func (s *server) issue(t *testing.T, key string) string {
	return expect.Must(s.SignJWT(t.Context(), key, "{"+strings.Join(exactClaims, ",")+"}", nil))
}

// verdict returns the reason and kind of a local refusal, or "".
func (d *driver) verdict(token string) string {
	d.t.Helper()
	a := d.try("verify_locally", members{"object": token})
	return strings.TrimSpace(a.Reason + " " + a.Kind)
}

// follow starts a server whose sets last a second, and a verifier of its key "sig".
func (d *driver) follow(flags ...string) (s *server, token string) {
	s = serveKeys(d.t, append(flags, "--set", fmt.Sprint("jwks_max_age=", maxAge))...)
	d.do("connect", members{"addresses": []string{s.addr}, "token": s.token, "retry_ms": 0})
	d.do("verifier", members{"key": "sig", "checks": forAPI})
	token = s.issue(d.t, "sig")
	expect.Equal(d.t, "the verdict", d.verdict(token), "")
	return s, token
}

func algorithms(t *testing.T, d *driver) {
	s := serveKeys(t)
	d.connect(s.token, s.addr)
	for _, alg := range []string{"RS256", "RS512", "PS256", "PS384", "ES256", "ES384", "ES512", "EdDSA", "Ed25519"} {
		expect.Must(s.CreateKey(t.Context(), alg, client.KeySpec{Algorithm: alg}, nil))
		d.do("verifier", members{"key": alg, "checks": forAPI})
		token, other := s.issue(t, alg), s.issue(t, alg)
		claims := d.do("verify_locally", members{"object": token}).Claims
		expect.Contains(t, strings.NewReplacer(" ", "", `\u00eb`, "ë", `\u00EB`, "ë").Replace(claims), exactClaims...)
		forged := token[:strings.LastIndexByte(token, '.')] + other[strings.LastIndexByte(other, '.'):]
		expect.Equal(t, alg+" with another's signature", d.verdict(forged), "SIGNATURE_INVALID object")
	}
}

func profile(t *testing.T, d *driver) {
	s := serveKeys(t)
	d.connect(s.token, s.addr)
	before := s.issue(t, "sig")
	expect.Must(s.UpdateKey(t.Context(), "sig", client.KeyUpdate{Policy: client.KeyPolicy{Profile: client.TokenProfile{Issuer: "https://a", Type: "at+jwt"}}, Fields: []string{"profile"}}))
	d.do("verifier", members{"key": "sig", "checks": forAPI})
	expect.Equal(t, "a token of the profile", d.verdict(s.issue(t, "sig")), "")
	expect.Equal(t, "another", d.verdict(before), "CLAIM_MISMATCH object")
}

func wrongKeyOrChecks(t *testing.T, d *driver) {
	s := serveKeys(t)
	for name, alg := range map[string]string{"mac": "HS256", "sealed": "ECDH-ES"} {
		expect.Must(s.CreateKey(t.Context(), name, client.KeySpec{Algorithm: alg}, nil))
	}
	d.connect(s.token, s.addr)
	for _, key := range []string{"absent", "mac", "sealed"} {
		expect.Equal(t, "the kind for "+key, d.try("verifier", members{"key": key, "checks": forAPI}).Kind, "request")
	}
	for _, checks := range []members{and("any_audience", true), and("leeway_ms", 301_000), and("leeway_ms", -1000), {"audiences": []string{""}}, requiring("a", "one_of", "")} {
		expect.Equal(t, fmt.Sprint("it takes ", checks), d.try("verifier", members{"key": "sig", "checks": checks}).Reason == "", false)
	}
}

func rotation(t *testing.T, d *driver) {
	s := serveKeys(t)
	d.connect(s.token, s.addr)
	d.do("verifier", members{"key": "sig", "checks": forAPI})
	old := s.issue(t, "sig")
	for range 2 { // The second version is one that the verifier's set cannot have.
		expect.Must(s.RotateKey(t.Context(), "sig", &client.RotateOptions{Immediate: true}))
	}
	expect.Equal(t, "the verdicts", d.verdict(s.issue(t, "sig"))+d.verdict(old), "")
}

func revocation(t *testing.T, d *driver) {
	s, token := d.follow()
	expect.Must(s.RevokeKeyVersion(t.Context(), "sig", client.VersionSelector{All: true}))
	expect.Equal(t, "the server's kind", d.try("verify_jwt", members{"key": "sig", "checks": forAPI, "object": token}).Kind, "object")
	expect.Eventually(t, "a refusal", func() bool { return d.verdict(token) == "UNKNOWN_KEY_ID object" })
	expect.Eventually(t, "the new version", func() bool { return d.verdict(s.issue(t, "sig")) == "" })
}

func outage(t *testing.T, d *driver) {
	s, token := d.follow()
	strangers := serveKeys(t).issue(t, "sig")
	expect.OK(t, s.cmd.Process.Signal(syscall.SIGSTOP))
	time.Sleep(maxAge)
	verdict := d.verdict(token)
	expect.OK(t, s.cmd.Process.Signal(syscall.SIGCONT))
	expect.Equal(t, "the verdict with a frozen server", verdict, "")

	s.stop()
	time.Sleep(maxAge)
	expect.Equal(t, "the verdict with a stopped server", d.verdict(token), "")
	expect.Eventually(t, "an unknown kid to be no fault of the token", func() bool { return strings.HasSuffix(d.verdict(strangers), " temporary") })

	again := serve(t, s.dir, s.addr, "--set", fmt.Sprint("jwks_max_age=", maxAge))
	d.do("connect", members{"addresses": []string{s.addr}, "token": s.token, "retry_ms": 0})
	d.do("verifier", members{"key": "sig", "checks": forAPI, "max_stale_ms": 0})
	again.stop()
	expect.Eventually(t, "a stale set to end", func() bool { return strings.HasSuffix(d.verdict(token), " temporary") })
	serve(t, s.dir, s.addr)
	expect.Eventually(t, "the set to be back", func() bool { return d.verdict(token) == "" })
}

func withdrawnGrant(t *testing.T, d *driver) {
	const caller = "a-token-for-a-service-that-only-verifies"
	config := filepath.Join(t.TempDir(), "signet.yaml")
	grant := func(key string) {
		text := fmt.Sprintf(`access: {tokens: {api: {sha256: %x}}, grants: [{principals: ["token:api"], keys: [%s], actions: [verify]}]}`, sha256.Sum256([]byte(caller)), key)
		expect.OK(t, os.WriteFile(config, []byte(text), 0o600))
	}
	grant("sig")
	s, token := d.follow("--config", config)
	d.connect(caller, s.addr)
	d.do("verifier", members{"key": "sig", "checks": forAPI})
	grant("other")
	expect.Eventually(t, "a refusal", func() bool { return d.verdict(token) == "PERMISSION_DENIED access" })
	grant("sig")
	expect.Eventually(t, "the set to be back", func() bool { return d.verdict(token) == "" })
}

func unknownKids(t *testing.T, d *driver) {
	var fetches atomic.Int64
	s := intercepted(t, func(ctx context.Context, req any, next grpc.UnaryHandler) (any, error) {
		fetches.Add(1)
		return next(ctx, req)
	})
	s.Create("sig", "ES256")
	d.connect(s.Token, s.Addr)
	d.do("verifier", members{"key": "sig", "checks": forAPI})
	began := time.Now()
	for n := range 50 {
		token := encode(fmt.Appendf(nil, `{"alg":"ES256","kid":"%d"}`, n)) + ".e30." + encode(make([]byte, 64))
		expect.Equal(t, "the verdict", d.verdict(token), "UNKNOWN_KEY_ID object")
	}
	allowed := 2 + int64(time.Since(began)/(5*time.Second))
	expect.Equal(t, fmt.Sprint(fetches.Load(), " fetches are few"), fetches.Load() <= allowed, true)
}

// refusing starts a server that refuses each call for the reason that is its token.
func refusing(t *testing.T, code codes.Code, calls *atomic.Int64) string {
	server := grpc.NewServer(grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
		calls.Add(1)
		reason := strings.TrimPrefix(metadata.ValueFromIncomingContext(stream.Context(), "authorization")[0], "Bearer ")
		stream.SetTrailer(metadata.Pairs("signet-reason", reason))
		return expect.Must(status.New(code, "no").WithDetails(&errdetails.ErrorInfo{Reason: reason, Domain: "signet"})).Err()
	}))
	listener := expect.Must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return listener.Addr().String()
}

// kinds holds each client to the manual's table of reasons.
func kinds(t *testing.T, d *driver) {
	rows := regexp.MustCompile("(?m)^\\| `([A-Z_]+)` \\| [A-Z_]+ \\| (\\w+) \\|").FindAllStringSubmatch(string(expect.Must(os.ReadFile(root+"/docs/api.md"))), -1)
	expect.Equal(t, "reasons in the manual", len(rows), 33)
	kindOf := func(address, reason string) string {
		d.connect(reason, address)
		a := d.try("verify_jwt", members{"key": "k", "checks": forAPI, "object": "x"})
		expect.Equal(t, "the reason", a.Reason, reason)
		return a.Kind
	}
	address := refusing(t, codes.FailedPrecondition, new(atomic.Int64))
	for _, row := range append(rows, []string{"", "OF_A_LATER_RELEASE", "temporary"}) {
		expect.Equal(t, "the kind of "+row[1], kindOf(address, row[1]), row[2])
	}
	expect.Equal(t, "the kind for an older server", kindOf(refusing(t, codes.Unimplemented, new(atomic.Int64)), "UNSUPPORTED"), "request")
}

func retryTime(t *testing.T, d *driver) {
	for ms, retried := range map[int]bool{0: false, 1500: true} {
		var calls atomic.Int64
		d.do("connect", members{"addresses": []string{refusing(t, codes.Unavailable, &calls)}, "token": "STORE_UNAVAILABLE", "retry_ms": ms})
		expect.Equal(t, "the reason", d.try("verify_jwt", members{"key": "k", "checks": forAPI, "object": "x"}).Reason, "STORE_UNAVAILABLE")
		expect.Equal(t, fmt.Sprint("it is tried again within ", ms, " ms"), calls.Load() > 1, retried)
	}
}

func urlAsAddress(t *testing.T, d *driver) {
	for _, addresses := range [][]string{{"https://127.0.0.1:1"}, {"HTTP://ann:secret@127.0.0.1:1/"}, {"127.0.0.1:2", "grpc://127.0.0.1:1"}} {
		a := d.try("connect", members{"addresses": addresses, "token": "x"})
		expect.Equal(t, "the refusal", a.Reason+" "+a.Kind, "INVALID_REQUEST request")
		expect.Contains(t, a.Message, "127.0.0.1:1", "TLS")
		expect.Equal(t, "it repeats the password", strings.Contains(a.Message, "secret"), false)
	}
}
