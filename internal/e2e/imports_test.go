package e2e

import (
	"os"
	"path/filepath"
	"regexp"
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
	heavy := regexp.MustCompile(`(?m)^.*(signet/server|/store|/keystore|/operation|/pipeline|sqlite|pgx|pkcs11|aws|prometheus|cgo!).*$`)
	compiled := goTool(t, dir, nil, "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}} {{if .CgoFiles}}cgo!{{end}}{{end}}", ".")
	expect.Contains(t, compiled, module+"/client")
	expect.Equal(t, "heavy packages", strings.Join(heavy.FindAllString(compiled, -1), ", "), "")
}

// floors lists Signet's packages from the top down. A package, with those in
// its folder, imports only from lower floors.
var floors = [][]string{
	{"cmd", "examples", "internal/tools"},
	{"internal/cli"},
	{"internal/kubernetes", "internal/declared"},
	{"server", "client"},
	{"internal/api"},
	{"internal/pipeline"},
	{"internal/metrics", "internal/config"},
	{"internal/operation", "internal/keystore", "internal/providercheck"},
	{"internal/key", "internal/access", "internal/keyfile"},
	{"internal/access/quota", "internal/audit", "server/provider", "internal/trust", "internal/usage"},
	{"internal/store"},
	{"internal/config/datadir", "internal/jose", "internal/transit"},
	{"gen", "internal/fault", "internal/duration", "internal/netaddr", "internal/textfile", "internal/awsbody"},
}

// floorOf returns the entry of floors that is nearest above a package, and its floor.
func floorOf(name string) (entry string, floor int) {
	for i, entries := range floors {
		for _, e := range entries {
			if strings.HasPrefix(name+"/", "./"+e+"/") && len(e) > len(entry) {
				entry, floor = e, i
			}
		}
	}
	return entry, floor
}

// TestImportDirection reads the imports of everything but tests and their helpers.
func TestImportDirection(t *testing.T) {
	// Besides, only the packages on the right may import what is on the left.
	rules := map[string]string{
		`^\./gen/|^google.golang.org/protobuf`: `^\./(client|gen/.*|internal/(api/.*|kubernetes|pipeline|tools/(bench|openapi)))$`,
		`^database/sql|^modernc.org|/pgx/`:     `^\./internal/store`,
		`^\./internal/store/(sqlite|postgres)`: `^\./internal/config/backend$`,
		`^\./internal/store`:                   `^\./(server$|internal/(store|keystore|audit|usage|config/backend|cli|api/rpc))`,
		`^\./server$`:                          `^\./(internal/cli|examples/provider)$`,
		`^\./server/provider/(pkcs11|awskms)`:  `^\./internal/cli$`,
		`^\./server/provider/software$`:        `^\./(server|internal/cli)$`,
		`^\./client`:                           `^\./(client/agefile|internal/cli|internal/declared|internal/kubernetes|internal/tools/bench|examples/.*)$`,
		`^\./internal/keystore`:                `^\./(server|internal/(cli|metrics|api/.*|keystore.*))$`,
		`^\./internal/keystore/legacy`:         `^\./internal/keystore(/offline)?$`,
		`^\./internal/operation`:               `^\./(server|internal/api/rpc)$`,
		`^\./internal/`:                        `^\./(client|server|internal|cmd)`,
		`^google.golang.org/grpc`:              `^\./(client|server$|gen|examples|internal/(api|declared|kubernetes|pipeline|cli|tools))`,
		`^k8s.io/`:                             `^\./internal/kubernetes$`,
	}
	// These are rules and formats.
	noIO, does := regexp.MustCompile(`^\./internal/(jose|transit|key$|operation)`), regexp.MustCompile(`^(os|net|net/http|io/fs|log/slog)$`)
	for line := range strings.Lines(strings.ReplaceAll(goTool(t, root, nil, "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./..."), module, ".")) {
		names := strings.Fields(line)
		importer := names[0]
		if strings.HasSuffix(importer, "test") || strings.HasPrefix(importer, "./internal/testkit/") || strings.HasPrefix(importer, "./internal/e2e") {
			continue
		}
		entry, floor := floorOf(importer)
		expect.Equal(t, importer+" has a floor", entry != "", true)
		for _, imported := range names[1:] {
			other, otherFloor := floorOf(imported)
			allowed := other == "" || other == entry || otherFloor > floor
			for pattern, importers := range rules {
				allowed = allowed && (!regexp.MustCompile(pattern).MatchString(imported) || regexp.MustCompile(importers).MatchString(importer))
			}
			if !allowed || noIO.MatchString(importer) && does.MatchString(imported) {
				t.Errorf("%s imports %s", importer, imported)
			}
		}
	}
}
