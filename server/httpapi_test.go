package server_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

const rpcPath = "/signet.v1.SignetService/"

// post sends JSON with the admin token. Header alternates names and values.
func post(t *testing.T, s *servertest.Server, method string, body io.Reader, header ...string) servertest.Page {
	t.Helper()
	req := expect.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+s.HTTPAddr+rpcPath+method, body))
	header = append([]string{"Content-Type", "application/json", "Authorization", "Bearer " + s.Token}, header...)
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := http.DefaultClient.Do(req)
	expect.OK(t, err)
	defer resp.Body.Close()
	return servertest.Page{Status: resp.StatusCode, Header: resp.Header, Body: string(expect.Must(io.ReadAll(resp.Body)))}
}

func TestTheHTTPAPIIsOffByDefault(t *testing.T) {
	s := servertest.Start(t)
	for _, page := range []servertest.Page{post(t, s, "ListKeys", strings.NewReader("{}")), s.Get("/openapi.json")} {
		expect.Equal(t, "status", page.Status, http.StatusNotFound)
		expect.Contains(t, page.Body, "--http-api", "http_api")
	}
	expect.Fails(t, expect.Err(server.New(t.Context(), server.WithDataDir(t.TempDir()), server.WithHTTPListen("off"), httpAPI)), "http_api", "http_listen")
}

func TestRefusalsOverHTTP(t *testing.T) {
	s := servertest.Start(t, httpAPI)
	s.Create("k", "HS256")
	for _, c := range []struct {
		method, body string
		header       []string
		want, cause  string
	}{
		{"VerifyJWT", `{"key":"k","jwt":"x","audience":"api"}`, nil, "400 MALFORMED", `unknown field \"audience\"`},
		{"VerifyJWT", `{"key":"k","requiredClaims":[{"nam":"x"}]}`, nil, "400 MALFORMED", `unknown field \"nam\"`},
		{"VerifyJWT", `{"subject":"a","subject":"b"}`, nil, "400 MALFORMED", "duplicate field"},
		{"VerifyJWT", `{"key":"k","subject":null}`, nil, "400 MALFORMED", "is null"},
		{"VerifyJWT", `{"key":"k","issuer": ""}`, nil, "400 MALFORMED", "check nothing"},
		{"Batch", `{"operations":[{"verifyJwt":{"decryption_key":""}}]}`, nil, "400 MALFORMED", "check nothing"},
		{"Sign", `{"key":"k","payload":null}`, nil, "400 MALFORMED", "is null"},
		{"UpdateKey", `{"name":"k","updateMask":"rotation_period"}`, nil, "400 MALFORMED", "camel case"},
		{"VerifyJWT", `{"audiences":"SECRET"}`, nil, "400 MALFORMED", "a list needs"},
		{"Sign", `{"key":"k","payload":"SECRET, in the clear"}`, nil, "400 MALFORMED", "base64"},
		{"Sign", `{"key":"k","format":"SECRET"}`, nil, "400 MALFORMED", "openapi.json"},
		{"Sign", `{"key":"k","detached":"SECRET"}`, nil, "400 MALFORMED", "must be a bool"},
		{"SignJWT", `{"key":"k","claims":{"sub":"SECRET"}}`, nil, "400 MALFORMED", "as text"},
		{"Sign", `{"key":"SECRET`, nil, "400 MALFORMED", "not valid JSON"},
		{"Sign", ``, nil, "400 MALFORMED", "empty"},
		{"Batch", `{"operations":[{}` + strings.Repeat(",{}", 100_000) + `]}`, nil, "400 LIMIT_EXCEEDED", "more fields"},
		{"Sign", `{"key":"absent"}`, nil, "404 KEY_NOT_FOUND", `"reason":"KEY_NOT_FOUND"`},
		{"CreateKey", `{"name":"k","spec":{"algorithm":"HS256"}}`, nil, "409 KEY_EXISTS", "already_exists"},
		{"Sign", `{}`, []string{"Authorization", "", "Cookie", "authorization=Bearer " + s.Token}, "401 UNAUTHENTICATED", "Bearer"},
		{"Sign", `{}`, []string{"Content-Encoding", "br"}, "501 UNSUPPORTED", "gzip"},
		{"Sign", `{}`, []string{"Content-Encoding", "gzip"}, "400 MALFORMED", "gzip"},
		{"Sign", `{}`, []string{"Connect-Timeout-Ms", "soon"}, "400 INVALID_REQUEST", "number"},
		{"Sign", `{}`, []string{"Connect-Protocol-Version", "2"}, "400 INVALID_REQUEST", "must be 1"},
		{"Sign", `{}`, []string{"Content-Type", "text/plain"}, "415 ", "--json"},
		{"Sign", `{}`, []string{"Content-Type", "application/x-www-form-urlencoded"}, "415 ", "--json"},
		{"Stream", `{}`, nil, "404 ", "no such unary method"},
	} {
		page := post(t, s, c.method, strings.NewReader(c.body), c.header...)
		expect.Equal(t, c.cause, fmt.Sprint(page.Status, " ", page.Header.Get("Signet-Reason")), c.want)
		expect.Contains(t, strings.ReplaceAll(page.Body, `": "`, `":"`), c.cause)
		expect.Equal(t, c.cause+" repeats a value", strings.Contains(page.Body+s.Log.String(), "SECRET"), false)
	}
	expect.Equal(t, "GET", s.Get(rpcPath+"ListKeys").Status, http.StatusMethodNotAllowed)

	page := post(t, s, "Sign", strings.NewReader("\ufeff"+`{"key":"k"}`), "Origin", "https://other.example", "Content-Type", "application/json; charset=UTF-8")
	expect.Equal(t, "status", page.Status, http.StatusOK)
	expect.Equal(t, "caching", page.Header.Get("Cache-Control"), "no-store")
	expect.Equal(t, "CORS and cookies", page.Header.Get("Access-Control-Allow-Origin")+page.Header.Get("Set-Cookie"), "")
}

func TestBodiesOfUnknownLength(t *testing.T) {
	s := servertest.Start(t, httpAPI, server.WithSetting("limits.payload", "64KiB"), server.WithSetting("limits.key_file", "64KiB"))
	s.Create("k", "HS256")
	for size, want := range map[int]string{0: "", 4096 - 11: "", 100 << 10: "", 500 << 10: "LIMIT_EXCEEDED"} {
		chunked := io.MultiReader(strings.NewReader(strings.Repeat(" ", size)), strings.NewReader(`{"key":"k"}`))
		expect.Equal(t, fmt.Sprint(size, " bytes"), post(t, s, "Sign", chunked).Header.Get("Signet-Reason"), want)
	}
}

func TestABodyThatStalls(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, httpAPI, server.WithSetting("limits.stall_timeout", "1s"))
	// A stranger is answered with nothing read.
	for token, want := range map[string]string{s.Token: "DEADLINE_EXCEEDED", "wrong": "UNAUTHENTICATED"} {
		conn := expect.Must(net.Dial("tcp", s.HTTPAddr))
		defer conn.Close()
		fmt.Fprintf(conn, "POST %sSign HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nAuthorization: Bearer %s\r\nContent-Length: 1000000\r\n\r\n{", rpcPath, token)
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		expect.OK(t, err)
		expect.OK(t, resp.Body.Close())
		expect.Equal(t, "reason", resp.Header.Get("Signet-Reason"), want)
	}
	expect.Eventually(t, "the memory", func() bool { return strings.Contains(s.Get("/metrics").Body, "signet_bytes_in_flight 0") })
}

func TestAnUnreadResponseGivesWayOnlyWhenItsMemoryIsNeeded(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, httpAPI, newSite(t, tokens("a")+grantAll).option(), server.WithSetting("limits.stall_timeout", "1s"), server.WithSetting("limits.bytes_in_flight", "24MiB"))
	s.Create("k", "HS256")
	body := fmt.Sprintf(`{"key":"k","payload":"%s"}`, strings.Repeat("AAAA", 8<<20/3))
	for _, needed := range []bool{false, true} {
		conn := expect.Must(net.Dial("tcp", s.HTTPAddr))
		defer conn.Close()
		expect.OK(t, conn.(*net.TCPConn).SetReadBuffer(64<<10))
		fmt.Fprintf(conn, "POST %sSign HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nAuthorization: Bearer secret-a\r\nContent-Length: %d\r\n\r\n%s", rpcPath, len(body), body)
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		expect.OK(t, err)
		defer resp.Body.Close()
		time.Sleep(1500 * time.Millisecond)
		if needed {
			expect.Must(holderOf(s, "a").Sign(t.Context(), "k", make([]byte, 4<<20), nil))
		}
		expect.Equal(t, "it was cut off", expect.Err(io.Copy(io.Discard, resp.Body)) != nil, needed)
	}
}

func TestNoCallIsTakenOverHTTPDuringAShutdown(t *testing.T) {
	s, entered, release := blocked(t, httpAPI)
	var pending sync.WaitGroup
	pending.Go(func() { expect.OK(t, expect.Err(s.Sign(t.Context(), "k", []byte("x"), nil))) })
	<-entered
	pending.Go(s.Stop)
	expect.Eventually(t, "a refusal", func() bool {
		return post(t, s, "ListKeys", strings.NewReader("{}")).Status == http.StatusServiceUnavailable
	})
	release()
	pending.Wait()
}

func TestOpenAPI(t *testing.T) {
	s := servertest.Start(t, httpAPI)
	document := expect.Must(openapi3.NewLoader().LoadFromData([]byte(s.Get("/openapi.json").Body)))
	expect.OK(t, document.Validate(t.Context()))
	call := func(method, body string) (answer map[string]any) {
		operation, page := document.Paths.Value(rpcPath+method).Post, post(t, s, method, strings.NewReader(body))
		expect.Equal(t, method+" is described", operation.Description != "", true)
		response := operation.Responses.Default()
		if page.Status == http.StatusOK {
			response = operation.Responses.Status(page.Status)
		}
		for text, content := range map[string]openapi3.Content{body: operation.RequestBody.Value.Content, page.Body: response.Value.Content} {
			var value any
			expect.OK(t, json.Unmarshal([]byte(text), &value))
			expect.OK(t, content["application/json"].Schema.Value.VisitJSON(value))
		}
		expect.OK(t, json.Unmarshal([]byte(page.Body), &answer))
		return answer
	}
	expect.Equal(t, "methods", document.Paths.Len(), len(pb.SignetService_ServiceDesc.Methods))
	for _, method := range pb.SignetService_ServiceDesc.Methods {
		call(method.MethodName, "{}")
	}
	call("CreateKey", `{"name":"k","spec":{"algorithm":"ES256"},"policy":{"rotationPeriod":"2592000s"}}`)
	expect.Equal(t, "an update", call("UpdateKey", `{"name":"k","updateMask":"rotationPeriod"}`)["key"] != nil, true)
	call("GetKey", `{"name":"k"}`)
	call("ListAuditEvents", `{}`)
	call("Batch", `{"operations":[{"sign":{"key":"k","payload":"aGk="}},{"sign":{"key":"absent"}}]}`)
	token := call("SignJWT", `{"key":"k","claims":"{\"id\":9007199254740993}"}`)["jwt"]
	expect.Contains(t, fmt.Sprint(call("VerifyJWT", fmt.Sprintf(`{"key":"k","jwt":%q}`, token))["claims"]), "9007199254740993")
}

func TestHTTPConnectionsAge(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, httpAPI, auditOperations, server.WithSetting("max_connection_age", "1s"))
	expect.Eventually(t, "another connection", func() bool {
		post(t, s, "ListKeys", strings.NewReader("{}"))
		peers := regexp.MustCompile(`"peer":"[^"]*"`).FindAllString(string(expect.Must(os.ReadFile(s.Dir.AuditLog()))), -1)
		return peers[0] != peers[len(peers)-1]
	})
}

func TestTheConsoleComesWithTheAPI(t *testing.T) {
	expect.Contains(t, servertest.Start(t).Get("/ui/").Body, "--http-api")
	s := servertest.Start(t, server.WithSetting("http_api", "true"))
	page := s.Get("/ui")
	expect.Contains(t, page.Body, "<title>Signet</title>")
	expect.Contains(t, page.Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
	expect.Equal(t, "a file that is not the console's", s.Get("/ui/%2e%2e/console.go").Status, http.StatusNotFound)
}
