package sdk

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// TestNativeValues runs testdata/native.LANGUAGE, which passes what only that
// language can express and a driver's JSON cannot. Each prints what went wrong.
func TestNativeValues(t *testing.T) {
	s := serveKeys(t)
	silent := expect.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer silent.Close()
	for _, language := range slices.DeleteFunc(languages(), func(one string) bool { return one == "go" }) {
		t.Run(language, func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), installed(t, language)+"/snippet", expect.Must(filepath.Abs("testdata/native."+language)))
			cmd.Env = append(os.Environ(), "ADDRESS="+s.addr, "SILENT_ADDRESS="+silent.Addr().String(), "TOKEN="+s.token)
			stderr := new(expect.Buffer)
			cmd.Stderr = stderr
			if out, err := cmd.Output(); err != nil || len(out) > 0 {
				t.Errorf("it ended with %v\n%s%s", err, out, stderr)
			}
		})
	}
}
