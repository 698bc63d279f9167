package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/signet-kms/signet/client"
)

// clearsPolicy reports whether a flag is one that `key update` clears a policy with.
func clearsPolicy(cmd *cobra.Command, f *pflag.Flag) bool {
	return cmd.Name() == "update" && slices.ContainsFunc(policyFlagsOf(new(client.KeyPolicy)), func(p policyFlag) bool { return p.name == f.Name })
}

// refuseEmpty keeps a script's unset variable from turning a check off, as
// --payload "$FILE" would.
func refuseEmpty(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		switch {
		case f.Value.String() != "" || clearsPolicy(cmd, f):
		case f.Name == "aad": // Scripts may rely on this meaning none.
			warnOfEmptyBinding("--aad")
		default:
			err = errors.Join(err, fmt.Errorf("--%s is empty", f.Name))
		}
	})
	return err
}

func bindsCiphertext(flag string) bool { return flag == "aad" || flag == "context" }

func warnOfEmptyBinding(name string) {
	warn(name + " is empty, so nothing is bound to it or checked against it")
}

var (
	// A variable that was left in a shell must not destroy anything.
	deliberate = []string{"force", "all", "revoke", "revoke-keys", "allow-revoked", "add-allow", "remove-allow", "output", "dev", "keys", "until-stdin-closes"}
	// For these, an empty variable would turn a check off.
	checks = []string{"issuer", "subject", "type", "payload", "etag"}
)

const fromVariable = "from-variable"

// applyVariables sets each flag that was not given from its SIGNET_ variable.
func applyVariables(cmd *cobra.Command) (err error) {
	flags := cmd.Flags()
	if dev, _ := flags.GetBool("dev"); dev { // The variables in a developer's shell are for another server.
		return nil
	}
	tokenGiven := flags.Changed("token") || flags.Changed("token-file")
	flags.VisitAll(func(f *pflag.Flag) {
		name := "SIGNET_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		switch value, set := os.LookupEnv(name); {
		case !set || f.Changed || tokenGiven && strings.HasPrefix(f.Name, "token"):
		case slices.Contains(deliberate, f.Name) || clearsPolicy(cmd, f) || f.Name == "version":
		case value == "" && slices.Contains(checks, f.Name):
			err = errors.Join(err, fmt.Errorf("%s is empty", name))
		case value == "" && bindsCiphertext(f.Name):
			warnOfEmptyBinding(name)
		case value != "":
			if setErr := errors.Join(flags.Set(f.Name, value), flags.SetAnnotation(f.Name, fromVariable, []string{name})); setErr != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", name, setErr))
			}
		}
	})
	return err
}
