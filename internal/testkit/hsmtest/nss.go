package hsmtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// NewNSS makes an empty token of NSS's software module, which shares no code
// with SoftHSM. It skips the test if NSS is absent.
//
// That module takes its folder as an argument of C_Initialize, so the module
// returned is a shim that supplies it and changes nothing else.
func NewNSS(t testing.TB) (module, pinFile string) {
	t.Helper()
	expect.Long(t)
	found := expect.Must(filepath.Glob("/usr/lib/*-linux-gnu*/libsoftokn3.so"))
	if _, err := exec.LookPath("certutil"); err != nil || len(found) == 0 {
		expect.Missing(t, "libnss3 and libnss3-tools are not installed")
	}
	dir := t.TempDir()
	pinFile = filepath.Join(dir, "pin")
	expect.OK(t, os.WriteFile(pinFile, []byte(PIN+"\n"), 0o600))
	cmd := exec.Command("certutil", "-N", "-d", "sql:"+dir, "-f", pinFile) //nolint:gosec // They are temporary paths.
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("certutil: %v\n%s", err, out)
	}
	return compileShim(t, found[0], "configDir='sql:"+dir+"' dbTokenDescription='"+Label+"' flags=noModDB").Module, pinFile
}
