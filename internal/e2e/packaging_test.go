package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

const module = "github.com/signet-kms/signet"

// goTool runs the go command, with the user's caches.
func goTool(t *testing.T, dir string, env []string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	return outputOf(t, cmd)
}

// tryREADME runs the README's example with another build, outside the checkout.
func tryREADME(t *testing.T, signet string) {
	dir := t.TempDir()
	cmd := exec.Command(signet, "serve")
	cmd.Env, cmd.Dir = environment(dir), dir
	expect.Must(launch(t, cmd, dir))
	runBlocks(t, "README.md", signet, dir, isQuickStart)
	expect.Contains(t, run(t, dir, dir, signet, "version"), "signet v", runtime.GOOS)
}

func TestArchives(t *testing.T) {
	expect.Long(t)
	dist := expect.Must(filepath.Abs(root + "/dist"))
	archives := expect.Must(filepath.Glob(dist + "/signet_*_" + runtime.GOOS + "_" + runtime.GOARCH + ".tar.gz"))
	if len(archives) != 1 {
		expect.Missing(t, "run `make dist` first")
	}
	expect.Contains(t, run(t, "", dist, "sha256sum", "--check", "SHA256SUMS"), "_linux_", "_darwin_", "_windows_")
	dir := t.TempDir()
	run(t, "", dir, "tar", "-xzf", archives[0], "--strip-components=1")
	tryREADME(t, filepath.Join(dir, "signet"))
}

func TestGoInstallFromAClone(t *testing.T) {
	expect.Long(t)
	dir := t.TempDir()
	git := []string{"-c", "user.name=test", "-c", "user.email=test@example.invalid", "--git-dir", dir + "/origin", "--work-tree", "."}
	run(t, "", dir, "git", "init", "--quiet", "--bare", "origin")
	run(t, "", root, "git", append(git, "add", "--all")...)
	run(t, "", root, "git", append(git, "commit", "--quiet", "--message", "The tree as it stands")...)
	run(t, "", dir, "git", "clone", "--quiet", "file://"+dir+"/origin", "clone")
	goTool(t, dir+"/clone", []string{"GOBIN=" + dir}, "install", "-buildvcs=auto", "./cmd/signet")
	tryREADME(t, dir+"/signet")
}
