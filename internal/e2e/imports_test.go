package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestTheClientStandsAlone(t *testing.T) {
	dir, top := t.TempDir(), expect.Must(filepath.Abs(root))
	for name, text := range map[string][]byte{
		"go.mod":  []byte("module outside\ngo 1.26.0\nrequire " + module + " v0.0.0\nreplace " + module + " => " + top + "\n"),
		"go.sum":  expect.Must(os.ReadFile(top + "/go.sum")),
		"main.go": expect.Must(os.ReadFile(top + "/examples/go/main.go")),
	} {
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), text, 0o600))
	}
	goTool(t, dir, nil, "build", "-mod=mod", ".")
	heavy := regexp.MustCompile(`(?m)^.*(signet/server|/store|/keyring|sqlite|pgx|pkcs11|aws|prometheus|cgo!).*$`)
	compiled := goTool(t, dir, nil, "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}} {{if .CgoFiles}}cgo!{{end}}{{end}}", ".")
	expect.Contains(t, compiled, module+"/client")
	expect.Equal(t, "heavy packages", strings.Join(heavy.FindAllString(compiled, -1), ", "), "")
}

// TestImportDirection reads the imports of everything but tests and their helpers.
func TestImportDirection(t *testing.T) {
	// Only the packages on the right may import what is on the left.
	rules := map[string]string{
		`^\./gen/|^google.golang.org/protobuf`:                 `^\./(server|client|gen/.*|internal/tools/bench)$`,
		`^database/sql|^modernc.org|/pgx/|/goose/`:             `^\./internal/store`,
		`^\./internal/store/(sqlite|postgres)`:                 `^\./internal/config/backend$`,
		`^\./server$`:                                          `^\./(internal/cli|examples/provider)$`,
		`^\./server/provider/(pkcs11|awskms)`:                  `^\./internal/cli$`,
		`^\./server/provider/software`:                         `^\./(server|internal/cli)$`,
		`^\./client`:                                           `^\./(internal/cli|internal/tools/bench|examples/.*)$`,
		`^\./internal/keyring`:                                 `^\./(server|internal/(cli|config|metrics))$`,
		`/internal/libcrypto`:                                  `^\./server/provider/software$`,
		`^\./internal/`:                                        `^\./(client|server|internal|cmd)`,
		`^\./(server|internal/(store|trust))`:                  `^\./(server|examples|internal/[^j])`,
		`^(os|net|net/http|log/slog)$|^google.golang.org/grpc`: `^\./(client|server|gen|cmd|examples|internal/[^j])`,
	}
	for line := range strings.Lines(strings.ReplaceAll(goTool(t, root, nil, "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./..."), module, ".")) {
		names := strings.Fields(line)
		if strings.HasSuffix(names[0], "test") || strings.HasPrefix(names[0], "./internal/testkit/") {
			continue
		}
		for imported, importers := range rules {
			if i := slices.IndexFunc(names[1:], regexp.MustCompile(imported).MatchString); i >= 0 && !regexp.MustCompile(importers).MatchString(names[0]) {
				t.Errorf("%s imports %s", names[0], names[1+i])
			}
		}
	}
}
