package e2e

import (
	"context"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// TestTheTutorial runs every command of the page as it stands, on free ports.
func TestTheTutorial(t *testing.T) {
	expect.Long(t)
	needTool(t, "curl")
	needTool(t, "jq")
	page := string(expect.Must(os.ReadFile(root + "/docs/tutorial.md")))
	sources := string(expect.Must(os.ReadFile(root+"/examples/tutorial/login/main.go"))) + string(expect.Must(os.ReadFile(root+"/examples/tutorial/orders/main.go")))
	for _, block := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(page, -1) {
		expect.Contains(t, strings.ReplaceAll(sources, "\t", ""), block[1])
	}
	var script string
	for _, block := range shellBlock.FindAllStringSubmatch(page, -1) {
		script += block[1]
	}
	for _, port := range []string{"7600", "7601", "8081", "8082"} {
		script = strings.ReplaceAll(script, "127.0.0.1:"+port, freeAddress(t))
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	out := new(expect.Buffer)
	cmd := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", script)
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SIGNET_") }),
		"SIGNET_TOKEN=left-from-the-README", "no_proxy=127.0.0.1", "TMPDIR="+t.TempDir())
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay, cmd.SysProcAttr = root, out, out, time.Second, &syscall.SysProcAttr{Setpgid: true}
	expect.OK(t, cmd.Start())
	if err := cmd.Wait(); err != nil {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // Its servers are still running.
		t.Fatalf("%v\n%s", err, out)
	}
	printed := strings.Join(strings.Fields(out.String()), " ")
	for _, line := range prints.FindAllStringSubmatch(script, -1) {
		expect.Contains(t, printed, strings.Join(strings.Fields(line[1]), " "))
	}
	expect.Contains(t, printed, "Rotation is scheduled")
	expect.Equal(t, "good answers that were printed", strings.Count(printed, "the orders of"), 3)
}
