package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// TestReleasedFormats opens what each released format version stored. The
// folders in testdata/released are never changed, only added to.
func TestReleasedFormats(t *testing.T) {
	formats := expect.Must(filepath.Glob("testdata/released/format-*"))
	expect.Equal(t, "there are fixtures", len(formats) > 0, true)
	for _, fixture := range formats {
		fixture = expect.Must(filepath.Abs(fixture))
		t.Run(filepath.Base(fixture)+"/store", func(t *testing.T) {
			dir := t.TempDir()
			expect.OK(t, os.CopyFS(dir, os.DirFS(fixture+"/data")))
			checkReleased(t, fixture, dir)
		})
		t.Run(filepath.Base(fixture)+"/backup", func(t *testing.T) {
			eachStore(t, func(t *testing.T, flags ...string) {
				dir := t.TempDir()
				run(t, dir, fixture, binary, append([]string{"restore", "signet.backup", "--passphrase-file", "passphrase.txt"}, flags...)...)
				checkReleased(t, fixture, dir, flags...)
			})
		})
	}
}

// TestReleasedLostKeys merges the file that a server saved when its store lost a write.
func TestReleasedLostKeys(t *testing.T) {
	files := expect.Must(filepath.Glob("testdata/released/format-*/lost.signet"))
	expect.Equal(t, "there are fixtures", len(files) > 0, true)
	for _, file := range files {
		dir, fixture := t.TempDir(), filepath.Dir(file)
		expect.OK(t, os.CopyFS(dir, os.DirFS(fixture+"/data")))
		run(t, dir, fixture, binary, "recover", "lost.signet")
		serve(t, dir)
		expect.Contains(t, run(t, dir, fixture, binary, "decrypt", "--key", "lost", "objects/lost.jwe"), "for lost")
	}
}

// checkReleased runs the fixture's commands, each of which is followed by a
// phrase of what it printed.
func checkReleased(t *testing.T, fixture, dir string, flags ...string) {
	run(t, dir, "", binary, append([]string{"audit", "verify"}, flags...)...)
	serve(t, dir, flags...)
	for line := range strings.Lines(string(expect.Must(os.ReadFile(fixture + "/expected.txt")))) {
		command, phrase, _ := strings.Cut(strings.TrimSpace(line), " => ")
		expect.Contains(t, strings.Join(strings.Fields(run(t, dir, fixture, "bash", "-c", "signet "+command+" 2>&1; true")), " "), phrase)
	}
}
