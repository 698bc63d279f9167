// Package hsmtest makes SoftHSM and NSS tokens in a temporary folder, and a shim
// that injects faults into them.
package hsmtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// The token's label and PIN.
const (
	Label = "signet"
	PIN   = "the user pin"
)

// A Token is an empty SoftHSM token.
type Token struct {
	Module, PINFile string
	Config          string // the value of SOFTHSM2_CONF
	Dir             string // of its objects
}

// New makes a token. It skips the test if SoftHSM is absent.
func New(t testing.TB) Token {
	t.Helper()
	expect.Long(t)
	dir := t.TempDir()
	k := Token{"/usr/lib/softhsm/libsofthsm2.so", filepath.Join(dir, "pin"), filepath.Join(dir, "softhsm2.conf"), filepath.Join(dir, "tokens")}
	if _, err := os.Stat(k.Module); err != nil {
		expect.Missing(t, "SoftHSM is not installed")
	}
	expect.OK(t, os.Mkdir(k.Dir, 0o700))
	expect.OK(t, os.WriteFile(k.PINFile, []byte(PIN+"\n"), 0o600))
	expect.OK(t, os.WriteFile(k.Config, []byte("directories.tokendir = "+k.Dir+"\nlog.level = ERROR\n"), 0o600))
	k.Util(t, "--init-token", "--free", "--label", Label, "--so-pin", "the officer pin")
	return k
}

// Util runs softhsm2-util with the user's PIN.
func (k Token) Util(t testing.TB, args ...string) {
	t.Helper()
	cmd := exec.Command("softhsm2-util", append(args, "--pin", PIN)...) //nolint:gosec // The test chooses them.
	cmd.Env = []string{"SOFTHSM2_CONF=" + k.Config}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("softhsm2-util: %v\n%s", err, out)
	}
}
