package datadir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestANewDirectoryBelongsToTheOwnerOfItsFolder(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give a file away")
	}
	const service = 4321
	home := t.TempDir()
	expect.OK(t, os.Chown(home, service, service))
	dir := Dir(filepath.Join(home, "state", "signet"))
	expect.OK(t, dir.Create())
	expect.OK(t, Touch(dir.Database()))
	for _, path := range []string{filepath.Dir(string(dir)), string(dir), dir.Database()} {
		user, _, _ := ownerOf(expect.Must(os.Stat(path)))
		expect.Equal(t, "the owner of "+path, user, service)
	}
}
