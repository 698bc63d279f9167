package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/declared"
	"github.com/signet-kms/signet/internal/textfile"
)

func keyApplyCommand() *cobra.Command {
	cmd := command("apply FILE", "Make the keys match a YAML file", `  signet key apply keys.yaml --dry-run
  signet key apply keys.yaml`)
	cmd.Long = `Create the keys that a YAML file declares, and update their policies to match it:

  keys:
    orders: {alg: ES256, rotation_period: 30d}
    cards: {alg: A256KW}

The whole file is checked before anything changes. A part of a policy that the file
leaves out is cleared. Keys that it does not name are left alone, and nothing is
ever deleted or destroyed.`
	dryRun := cmd.Flags().Bool("dry-run", false, "check the file and print what differs, but change nothing")
	return remote(cmd, func(ctx context.Context, s *session) error {
		file, err := readDeclared(s.args[0])
		if err != nil {
			return err
		}
		steps, err := file.Plan(ctx, s.Client)
		if errors.Is(err, client.ErrUnsupported) {
			return fmt.Errorf("%w; the server is too old to check a change, so upgrade it first", err)
		}
		if err != nil {
			return err
		}
		return s.applySteps(ctx, steps, *dryRun)
	})
}

func readDeclared(name string) (*declared.File, error) {
	text, err := readBytes(name)
	if err != nil {
		return nil, err
	}
	if name == "-" {
		name = "standard input"
	}
	return declared.Read(name, filepath.Dir(name), textfile.Decode(text))
}

// applySteps reports the steps that were done, even if a later one fails.
func (s *session) applySteps(ctx context.Context, steps []declared.Step, dryRun bool) (failure error) {
	counts := map[declared.Action]int{}
	for i, step := range steps {
		if !dryRun {
			if err := step.Apply(ctx, s.Client); err != nil {
				steps, failure = steps[:i], fmt.Errorf("cannot %s key %q: %w; the keys before it are applied, and it is safe to run this again", step.Action, step.Key, err)
				break
			}
		}
		counts[step.Action]++
		if step.Action != declared.Unchanged && !s.json {
			if err := write(describeStep(step)); err != nil {
				return err
			}
		}
		for _, warning := range step.Warnings {
			warn(fmt.Sprintf("Key %q: %s", step.Key, warning))
		}
	}
	summary := "%d created, %d updated, %d unchanged\n"
	if dryRun {
		summary = "%d to create, %d to update, %d unchanged; this was a dry run\n"
	}
	return cmp.Or(failure, s.result(struct {
		Keys   []declared.Step `json:"keys"`
		DryRun bool            `json:"dry_run"`
	}{steps, dryRun}, fmt.Appendf(nil, summary, counts[declared.Create], counts[declared.Update], counts[declared.Unchanged])))
}

func describeStep(step declared.Step) []byte {
	var text strings.Builder
	fmt.Fprintln(&text, step.Action, step.Key)
	for _, change := range step.Changes {
		value := change.New
		if step.Action == declared.Update {
			value = cmp.Or(change.Old, "(unset)") + " -> " + cmp.Or(change.New, "(unset)")
		}
		fmt.Fprintf(&text, "  %s: %s\n", change.Field, oneLine.Replace(printable(value)))
	}
	return []byte(text.String())
}
