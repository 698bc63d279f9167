package cli

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/duration"
)

// durationValue is a flag that also takes days.
type durationValue time.Duration

func durationFlag(cmd *cobra.Command, into *time.Duration, name, usage string) {
	cmd.Flags().Var((*durationValue)(into), name, usage)
}

func (d *durationValue) Set(text string) error {
	parsed, err := duration.Parse(text)
	*d = durationValue(parsed)
	return err
}

func (d *durationValue) String() string {
	if *d == 0 {
		return "0"
	}
	return duration.Format(time.Duration(*d))
}

func (*durationValue) Type() string { return "duration" }

// choiceValue is a flag that takes one of a few words.
type choiceValue struct {
	into    *string
	choices []string
}

func choiceFlag(cmd *cobra.Command, into *string, name, usage string, choices ...string) {
	cmd.Flags().Var(choiceValue{into, choices}, name, usage+": "+strings.Join(choices, ", "))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
}

func (c choiceValue) Set(text string) error {
	if !slices.Contains(c.choices, text) {
		return usagef("choose from %s", strings.Join(c.choices, ", "))
	}
	*c.into = text
	return nil
}

func (c choiceValue) String() string { return *c.into }
func (choiceValue) Type() string     { return "name" }

// single is a flag that must not be repeated.
type single string

func (s *single) Set(text string) error {
	if *s != "" {
		return usagef("this command takes only one")
	}
	*s = single(text)
	return nil
}

func (s *single) String() string { return string(*s) }
func (*single) Type() string     { return "string" }

// someDuration is a duration for a field in which zero means a default, so that
// "0s" does not come to mean that.
type someDuration struct{ *durationValue }

func (d someDuration) Set(text string) error {
	err := d.durationValue.Set(text)
	*d.durationValue = max(*d.durationValue, 1)
	return err
}

// versionValue is a flag that names a version.
type versionValue int

func (v *versionValue) Set(text string) error {
	n, err := versionArgument(text)
	*v = versionValue(n)
	return err
}

func (v *versionValue) String() string { return strconv.Itoa(int(*v)) }
func (*versionValue) Type() string     { return "number" }
