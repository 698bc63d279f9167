package sdk

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

const goProgram = `package main

import ("context"; "fmt"; "os"; "github.com/signet-kms/signet/client")

func main() {
	ctx := context.Background()
	STATEMENTS
	if err != nil { panic(err) }
}`

// TestTheREADME runs the lines that it shows for each language.
func TestTheREADME(t *testing.T) {
	s := serveExamples(t)
	_, text, _ := strings.Cut(string(expect.Must(os.ReadFile(root+"/README.md"))), "\n## In your language\n")
	for _, language := range append(languages(), "shell") {
		t.Run(language, func(t *testing.T) { s.runExamples(t, language, text, "ann") })
	}
}

// TestEachClientsPage runs its first two examples.
func TestEachClientsPage(t *testing.T) {
	s := serveExamples(t)
	for _, language := range languages() {
		t.Run(language, func(t *testing.T) {
			page := filepath.Join(root, "client", strings.TrimPrefix(language, "go"), "README.md")
			s.runExamples(t, language, string(expect.Must(os.ReadFile(page))), "ann", "4242")
		})
	}
}

func serveExamples(t *testing.T) *server {
	s := serveKeys(t, "--http-api")
	for name, algorithm := range map[string]string{"sessions": "ES256", "cards": "A256KW"} {
		expect.Must(s.CreateKey(t.Context(), name, client.KeySpec{Algorithm: algorithm}, nil))
	}
	return s
}

// runExamples runs a page's first blocks in a language as one program. Each prints one line.
func (s *server) runExamples(t *testing.T, language, page string, lines ...string) {
	page = strings.NewReplacer("127.0.0.1:7600", s.addr, "127.0.0.1:7601", s.httpAddr).Replace(page)
	blocks := regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(page, len(lines))
	expect.Equal(t, "examples", len(blocks), len(lines))
	var source strings.Builder
	for _, block := range blocks {
		source.WriteString(block[1])
	}
	file, program := filepath.Join(t.TempDir(), "snippet"), source.String()
	var command []string
	switch language {
	case "go":
		file, program, command = file+".go", strings.Replace(goProgram, "STATEMENTS", program, 1), []string{"go", "run"}
	case "shell":
		for _, tool := range []string{"curl", "jq"} {
			if _, err := exec.LookPath(tool); err != nil {
				expect.Missing(t, "%s is not installed", tool)
			}
		}
		command = []string{"bash", "-euo", "pipefail"}
	default:
		command = []string{installed(t, language) + "/snippet"}
	}
	expect.OK(t, os.WriteFile(file, []byte(program), 0o600))
	cmd, stderr := exec.CommandContext(t.Context(), command[0], append(command[1:], file)...), new(expect.Buffer)
	cmd.Env, cmd.Stderr = append(os.Environ(), "SIGNET_TOKEN="+s.token, "no_proxy=127.0.0.1"), stderr
	out, err := cmd.Output()
	if err != nil || strings.TrimSpace(string(out)) != strings.Join(lines, "\n") {
		t.Errorf("it printed %q, and ended with %v\n%s", out, err, stderr)
	}
}
