package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestTheManualHasEveryCommandAndNoOtherFlag(t *testing.T) {
	page, flags := string(expect.Must(os.ReadFile("../../docs/cli.md"))), map[string]bool{"help": true}
	var walk func(*cobra.Command)
	walk = func(cmd *cobra.Command) {
		if name := strings.TrimPrefix(cmd.CommandPath(), "signet "); !cmd.HasSubCommands() && !strings.Contains(page, "`"+name) {
			t.Errorf("%s is not in the manual", name)
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) { flags[f.Name] = true })
		for _, below := range cmd.Commands() {
			walk(below)
		}
	}
	walk(newRoot(new(bool)))
	for _, other := range []string{"raw", "retry", "retry-delay", "retry-connrefused", "trust"} { // kubectl's, curl's, and a prefix
		flags[other] = true
	}
	for _, other := range []string{ // those of the programs in kubernetes.md
		"from-file", "all-namespaces", "clusterrole", "group", "values", "base", "encryption-provider-config",
		"service-account-issuer", "service-account-key-file", "service-account-signing-endpoint", "service-account-signing-key-file",
	} {
		flags[other] = true
	}
	for _, path := range append(expect.Must(filepath.Glob("../../docs/*.md")), "../../README.md") {
		for _, found := range regexp.MustCompile(`--([a-z][a-z-]*)`).FindAllStringSubmatch(string(expect.Must(os.ReadFile(path))), -1) {
			expect.Equal(t, path+" has the real flag "+found[0], flags[found[1]], true)
		}
	}
}
