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
	s := serveKeys(t, "--http-api")
	expect.Must(s.CreateKey(t.Context(), "orders", client.KeySpec{Algorithm: "ES256"}, nil))
	_, text, _ := strings.Cut(string(expect.Must(os.ReadFile(root+"/README.md"))), "\n## In your language\n")
	text = strings.NewReplacer("127.0.0.1:7600", s.addr, "127.0.0.1:7601", s.httpAddr).Replace(text)
	for _, language := range append(languages(), "shell") {
		t.Run(language, func(t *testing.T) {
			block := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindStringSubmatch(text)
			if block == nil {
				t.Fatal("the README has no example")
			}
			file, source := filepath.Join(t.TempDir(), "snippet"), block[1]
			var command []string
			switch language {
			case "go":
				file, source, command = file+".go", strings.Replace(goProgram, "STATEMENTS", source, 1), []string{"go", "run"}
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
			expect.OK(t, os.WriteFile(file, []byte(source), 0o600))
			cmd, stderr := exec.CommandContext(t.Context(), command[0], append(command[1:], file)...), new(expect.Buffer)
			cmd.Env, cmd.Stderr = append(os.Environ(), "SIGNET_TOKEN="+s.token, "no_proxy=127.0.0.1"), stderr
			out, err := cmd.Output()
			if err != nil || strings.TrimSpace(string(out)) != "order 42" {
				t.Errorf("it printed %q, and ended with %v\n%s", out, err, stderr)
			}
		})
	}
}
