package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// repeatedFlags returns a warning for each flag that holds one value and was
// given different ones. It shows no value, since one may be a token.
func repeatedFlags(cmd *cobra.Command, args []string) (warnings []string) {
	last := map[string]string{}
	note := func(f *pflag.Flag, value string) error {
		name := f.Name
		if name == "set" {
			setting, _, _ := strings.Cut(value, "=")
			name += " " + setting
		} else if takesSeveral(f) {
			return nil
		}
		warning := fmt.Sprintf("--%s takes one value and was given different ones; only the last is used.", name)
		if earlier, given := last[name]; given && earlier != value && !slices.Contains(warnings, warning) {
			warnings = append(warnings, warning)
		}
		last[name] = value
		return nil
	}
	flags := pflag.NewFlagSet(cmd.Name(), pflag.ContinueOnError)
	flags.AddFlagSet(cmd.Flags())
	_ = flags.ParseAll(args, note) // The command has parsed these already.
	return warnings
}

func takesSeveral(f *pflag.Flag) bool {
	switch f.Value.(type) {
	case pflag.SliceValue, *words, *texts, *issuers, claimValues:
		return true
	}
	return false
}
