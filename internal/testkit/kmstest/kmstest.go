// Package kmstest runs an emulator of AWS KMS on loopback, for the length of a test.
package kmstest

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/kms"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// Region is the emulator's.
const Region = "eu-west-2"

// Environment keeps a program's SDK from looking anywhere for credentials.
var Environment = []string{
	"AWS_ACCESS_KEY_ID=test", "AWS_SECRET_ACCESS_KEY=test", "AWS_EC2_METADATA_DISABLED=true",
	"AWS_CONFIG_FILE=/dev/null", "AWS_SHARED_CREDENTIALS_FILE=/dev/null", "AWS_MAX_ATTEMPTS=1",
}

// A Service is the emulator, behind a proxy that can fail.
type Service struct {
	*kms.Client
	faults
	URL string
}

// Start builds and runs the emulator, which is a module of its own.
func Start(t testing.TB) *Service {
	t.Helper()
	expect.Long(t)
	_, here, _, _ := runtime.Caller(0)
	dir := t.TempDir()
	program := filepath.Join(dir, "kmsemulator")
	build := exec.Command("go", "build", "-o", program, ".") //nolint:gosec // It is this repository's.
	build.Dir = filepath.Join(filepath.Dir(here), "../../tools/kmsemulator")
	if out, err := build.CombinedOutput(); err != nil {
		expect.Missing(t, "building the KMS emulator: %v\n%s", err, out)
	}
	cmd := exec.Command(program, filepath.Join(dir, "data")) //nolint:gosec // As above.
	input, output := expect.Must(cmd.StdinPipe()), expect.Must(cmd.StdoutPipe())
	expect.OK(t, cmd.Start())
	t.Cleanup(func() { _ = input.Close(); _ = cmd.Wait() })
	proxy := httputil.NewSingleHostReverseProxy(expect.Must(url.Parse(strings.TrimSpace(expect.Must(bufio.NewReader(output).ReadString('\n'))))))

	s := &Service{faults: faults{emulator: proxy, asked: map[string]int64{}}}
	front := httptest.NewServer(&s.faults)
	t.Cleanup(front.Close)
	s.URL = front.URL
	s.Client = kms.New(kms.Options{Region: Region, BaseEndpoint: &s.URL, Credentials: credentials.NewStaticCredentialsProvider("test", "test", "")})
	return s
}

// Secret returns an HMAC key's material, as KMS never would.
func (s *Service) Secret(t testing.TB, arn string) []byte {
	req := expect.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, s.URL, strings.NewReader(fmt.Sprintf(`{"KeyId":%q}`, arn))))
	req.Header.Set("X-Amz-Target", "RevealSecret")
	resp, err := http.DefaultClient.Do(req)
	expect.OK(t, err)
	defer resp.Body.Close()
	var answer map[string][]byte
	expect.OK(t, json.NewDecoder(resp.Body).Decode(&answer))
	return answer["Secret"]
}
