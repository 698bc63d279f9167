package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

var (
	shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")
	prints     = regexp.MustCompile(`# prints: (.*)`)
)

// runBlocks runs the shell blocks of a page that keep accepts, as one script,
// and checks each "# prints:" against its output.
func runBlocks(t *testing.T, page, signet, dataDir string, keep func(block string) bool) {
	t.Helper()
	var script string
	for _, block := range shellBlock.FindAllStringSubmatch(string(expect.Must(os.ReadFile(filepath.Join(root, page)))), -1) {
		if keep(block[1]) {
			script += block[1]
		}
	}
	promised := prints.FindAllStringSubmatch(script, -1)
	if len(promised) == 0 {
		t.Fatalf("%s has no example with a stated result", page)
	}
	if strings.Contains(script, "openssl ") {
		needTool(t, "openssl")
	}
	work := t.TempDir()
	expect.OK(t, os.Mkdir(filepath.Join(work, "bin"), 0o700))
	expect.OK(t, os.Symlink(signet, filepath.Join(work, "bin", "signet")))
	if strings.Contains(script, "cards.backup") {
		needTool(t, "jq")
		leaveVaultsFiles(t, work)
	}
	out := run(t, dataDir, work, "bash", "-euo", "pipefail", "-c", script)
	for _, line := range promised {
		expect.Contains(t, out, line[1])
	}
}

func isQuickStart(block string) bool { return strings.HasPrefix(block, "bin/signet ") }

func TestREADME(t *testing.T) {
	dir := t.TempDir()
	serve(t, dir)
	runBlocks(t, "README.md", binary, dir, isQuickStart)
}

// TestManual runs the examples of the pages that need only a running server.
func TestManual(t *testing.T) {
	for _, page := range []string{"access.md", "import.md", "cli.md", "declaring.md", "files.md", "keys.md", "migrating.md", "operations.md", "providers.md", "storage.md", "tokens.md"} {
		t.Run(page, func(t *testing.T) {
			dir := t.TempDir()
			serve(t, dir)
			runBlocks(t, "docs/"+page, binary, dir, prints.MatchString)
		})
	}
}

// tableOf returns the rows of the table under a heading of the manual.
func tableOf(page, heading string) (rows [][]string) {
	_, text, _ := strings.Cut(string(expect.Must(os.ReadFile(filepath.Join(root, "docs", page)))), "\n"+heading+"\n")
	text, _, _ = strings.Cut(text, "\n#")
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, "| ") {
			rows = append(rows, strings.Split(strings.Trim(line, "| \n"), " | "))
		}
	}
	return rows[1:]
}

// TestTheShownConfigs checks the settings of the manual. The module in cluster checks those of the chart.
func TestTheShownConfigs(t *testing.T) {
	dir, ca := t.TempDir(), certtest.NewCA()
	page := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindSubmatch(expect.Must(os.ReadFile(root + "/docs/access.md")))
	for name, text := range map[string]string{
		"server.pem": ca.PEM(), "server.key": ca.KeyPEM(), "mesh-ca.pem": ca.PEM(), "manual.yaml": string(page[1]),
	} {
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	run(t, dir, dir, binary, "config", "check", "manual.yaml")
}
