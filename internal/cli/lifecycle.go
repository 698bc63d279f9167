package cli

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
)

const etagUsage = "refuse if the key has changed since it had this `etag`"

func keyUpdateCommand() *cobra.Command {
	cmd := command("update NAME", "Change a key's policy", `  signet key update orders --rotation-period 30d --retention 7d
  signet key update orders --add-allow digest --remove-allow padded`)
	cmd.Long = `Change the parts of a key's policy that flags name, and leave the rest.

A list is replaced whole; --add-allow and --remove-allow keep the rest of theirs.
An empty value, 0s or =false clears a part.`
	var update client.KeyUpdate
	policyFlags(cmd, &update.Policy)
	cmd.Flags().Var((*words)(&update.AddAllow), "add-allow", "`entries` to add to the allow list")
	cmd.Flags().Var((*words)(&update.RemoveAllow), "remove-allow", "`entries` to take out of the allow list; export can never be added again")
	cmd.MarkFlagsMutuallyExclusive("allow", "add-allow")
	cmd.MarkFlagsMutuallyExclusive("allow", "remove-allow")
	cmd.Flags().StringVar(&update.ETag, "etag", "", etagUsage)
	return remoteChange(cmd, func(ctx context.Context, s *session) error {
		for _, p := range policyFlagsOf(&update.Policy) {
			if cmd.Flags().Changed(p.name) {
				update.Fields = append(update.Fields, p.field)
			}
		}
		if len(update.Fields)+len(update.AddAllow)+len(update.RemoveAllow) == 0 {
			return usagef("no flag says what to change")
		}
		if cmd.Flags().Changed("allow") {
			if err := s.confirmAllowList(ctx, &update); err != nil {
				return err
			}
		}
		return s.key(s.UpdateKey(ctx, s.args[0], update))
	})
}

// confirmAllowList warns of the entries that --allow would drop, and asks if
// there is someone to ask.
func (s *session) confirmAllowList(ctx context.Context, update *client.KeyUpdate) error {
	const advice = "--add-allow and --remove-allow change single entries."
	switch k, err := s.GetKey(ctx, s.args[0]); {
	case errors.Is(err, client.ErrPermissionDenied):
		warn("--allow replaces the whole list, and you may not read what is in it. " + advice)
	case err != nil:
		return err
	default:
		dropped := slices.DeleteFunc(k.Policy.Allow, func(entry string) bool { return slices.Contains(update.Policy.Allow, entry) })
		if len(dropped) == 0 {
			return nil
		}
		if i := slices.Index(dropped, "export"); i >= 0 {
			dropped[i] += " (for life)"
		}
		warn("--allow replaces the whole list, which removes " + strings.Join(dropped, ", ") + ". " + advice)
	}
	return confirm("Replace the list?")
}

func keyDisableCommand() *cobra.Command {
	return stateCommand("disable", "Take a version out of use until it is enabled", true, (*client.Client).DisableKeyVersion)
}

func keyEnableCommand() *cobra.Command {
	return stateCommand("enable", "Let a disabled version verify and decrypt again", false, (*client.Client).EnableKeyVersion)
}

func keyRevokeCommand() *cobra.Command {
	cmd := stateCommand("revoke", "Take a version out of use because it has leaked", false, (*client.Client).RevokeKeyVersion)
	cmd.Long = `Disable a version as leaked, with any other that has the same material. No key
takes that material again, and "key enable --all" passes over the version. A primary
or next version is then replaced.

"signet rewrap --allow-revoked" moves data out from under a revoked version.`
	return cmd
}

func keyDestroyCommand() *cobra.Command {
	return stateCommand("destroy", "Take a version out of use, and destroy its material after a waiting period", true, (*client.Client).DestroyKeyVersion)
}

func keyRestoreCommand() *cobra.Command {
	return stateCommand("restore", "Call off a version's destruction, and leave it disabled", false, (*client.Client).RestoreKeyVersion)
}

func stateCommand(verb, short string, withdraws bool, change func(*client.Client, context.Context, string, client.VersionSelector) (*client.Key, error)) *cobra.Command {
	cmd := command(verb+" NAME [VERSION]", short, "  signet key "+verb+" orders 1")
	var versions client.VersionSelector
	cmd.Flags().BoolVar(&versions.All, "all", false, "every version that this applies to")
	if withdraws {
		cmd.Flags().BoolVar(&versions.Force, "force", false, "even the primary, after which the key cannot sign or encrypt")
	}
	return remoteChange(cmd, func(ctx context.Context, s *session) (err error) {
		if versions.All == (len(s.args) > 1) {
			return usagef("give either VERSION or --all")
		}
		if !versions.All {
			if versions.Version, err = versionArgument(s.args[1]); err != nil {
				return err
			}
		}
		k, err := change(s.Client, ctx, s.args[0], versions)
		if err != nil {
			return err
		}
		// The change is made, even if this caller may not list versions.
		if s.keyWithVersions(ctx, k) != nil {
			return s.key(k, nil)
		}
		return nil
	})
}

func keyDeleteCommand() *cobra.Command {
	cmd := command("delete NAME", "Remove a key whose versions are all destroyed", "  signet key delete orders")
	var options client.DeleteOptions
	cmd.Flags().StringVar(&options.ETag, "etag", "", etagUsage)
	return remoteChange(cmd, func(ctx context.Context, s *session) error {
		if err := s.DeleteKey(ctx, s.args[0], &options); err != nil {
			return err
		}
		return s.result(map[string]string{"deleted": s.args[0]}, []byte("deleted "+s.args[0]+"\n"))
	})
}
