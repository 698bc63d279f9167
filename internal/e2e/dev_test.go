package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/client/signettest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func keysFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "keys.yaml")
	expect.OK(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestADevServerKeepsNothing(t *testing.T) {
	temporary, untouched := t.TempDir(), t.TempDir()
	t.Setenv("SIGNET_BINARY", binary)
	t.Setenv("SIGNET_DATA_DIR", untouched)
	t.Setenv("TMPDIR", temporary)
	s, other := signettest.Start(t, keysFile(t, "keys:\n  sessions: {alg: ES256}\n")), signettest.Start(t, "")
	expect.Must(s.Client.SignJWT(t.Context(), "sessions", `{"sub":"ann"}`, nil))
	expect.Refused(t, expect.Err(other.Client.GetKey(t.Context(), "sessions")), client.ErrKeyNotFound)
	response, err := http.Get("http://" + s.HTTPAddress + "/v1/keys/sessions/jwks.json")
	expect.OK(t, err)
	defer response.Body.Close()
	expect.Equal(t, "the status of the JWK Set", response.StatusCode, http.StatusOK)

	expect.Equal(t, "folders while they run", len(expect.Must(os.ReadDir(temporary))), 2)
	s.Stop()
	other.Stop()
	expect.Refused(t, expect.Err(s.Client.GetKey(t.Context(), "sessions")), client.KindTemporary)
	for _, folder := range []string{temporary, untouched} {
		expect.Equal(t, "what is left in "+folder, len(expect.Must(os.ReadDir(folder))), 0)
	}
}

// A failingTest notes why it was failed.
type failingTest struct {
	testing.TB
	why chan string
}

func (f failingTest) Fatalf(format string, args ...any) {
	f.why <- fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestADevServerSaysWhyItCannotStart(t *testing.T) {
	why := func(keys string, flags ...string) string {
		f := failingTest{t, make(chan string, 1)}
		go func() {
			defer close(f.why)
			signettest.Start(f, keys, flags...)
		}()
		return <-f.why
	}
	t.Setenv("SIGNET_BINARY", filepath.Join(t.TempDir(), "absent"))
	expect.Contains(t, why(""), "SIGNET_BINARY")
	t.Setenv("SIGNET_BINARY", binary)
	expect.Contains(t, why(keysFile(t, "keys:\n  k: {alg: ES999}\n")), "ES999")
	expect.Contains(t, why(filepath.Join(t.TempDir(), "absent.yaml")), "absent.yaml")
	expect.Contains(t, why("", "--config", keysFile(t, "")), "takes no --config")
	expect.Contains(t, why("", "--data-dir", t.TempDir()), "keeps nothing", "data_dir")
	expect.Contains(t, why("", "--set", "store=postgres://127.0.0.1:1/x"), "keeps nothing", "store")
}
