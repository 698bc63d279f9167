package server_test

import (
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

func TestAWarningAboutGrantsIsLoggedOnce(t *testing.T) {
	config := tokens("a") + `  grants: [{principals: ["token:a"], keys: [k], actions: [import-with, import, export]}]`
	files := newSite(t, config)
	s := servertest.Start(t, files.option())
	expect.Contains(t, s.Log.String(), "key in transit", "access.grants[0] (line 4)")
	files.write("signet.yaml", config+"\n# The grants are the same.")
	expect.Eventually(t, "the reload", func() bool { return strings.Contains(s.Log.String(), "reloaded the settings") })
	expect.Equal(t, "warnings", strings.Count(s.Log.String(), "key in transit"), 1)
}
