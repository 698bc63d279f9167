package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/providercheck"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

func providerCommand() *cobra.Command {
	return group("provider", "Try out a key provider", providerCheckCommand())
}

func providerCheckCommand() *cobra.Command {
	cmd := command("check NAME", "Try each algorithm on a provider, with throwaway keys", `  signet provider check hsm --config /etc/signet/signet.yaml
  signet provider check aws --alg ES256,RS256 --yes`)
	cmd.Long = `Make a key for each algorithm in the provider, use it, and remove it. Each row says
whether that worked, and how long one operation took. It takes the server's settings,
but needs no server and touches no store.

The exit status is 1 if an algorithm that the provider offers has failed, if none
works, or if a key could not be removed.`
	settings, out := settingFlags(cmd), new(output)
	algorithms := cmd.Flags().StringSlice("alg", nil, "`algorithms` to try (default: all)")
	agreed := cmd.Flags().Bool("yes", false, "go ahead where keys cost money")
	patience := 6 * time.Minute
	durationFlag(cmd, &patience, "wait", "how long to keep trying a new key that the provider refuses to remove")
	cmd.Flags().BoolVar(&out.json, "json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := settings.load()
		if err != nil {
			return err
		}
		specs, err := providercheck.Specs(*algorithms)
		if err != nil {
			return usageError{err}
		}
		if c.Providers[args[0]].Type == "awskms" {
			if err := agreeToCost(len(specs), *agreed); err != nil {
				return err
			}
		}
		p, err := openNamedProvider(cmd.Context(), c, args[0])
		if err != nil {
			return err
		}
		defer providers{args[0]: p}.close()
		// An interrupted check still removes its key.
		ctx, stop := untilInterrupted(cmd.Context())
		defer stop()
		check := providercheck.Check{Name: args[0], Provider: p, Limits: c.Limits.ForKeys(), Patience: patience}
		results, err := check.Run(ctx, specs, showProgress)
		if len(results) == 0 {
			return err
		}
		return errors.Join(out.result(results, describeCheck(results)), err)
	}
	return cmd
}

func openNamedProvider(ctx context.Context, c *config.Config, name string) (provider.Provider, error) {
	if name == key.Software {
		return software.Provider{PureGo: !c.Libcrypto}, nil
	}
	settings, ok := c.Providers[name]
	if !ok {
		names := append(slices.Sorted(maps.Keys(c.Providers)), key.Software)
		return nil, fmt.Errorf("the settings have no provider named %q; they have %s", name, strings.Join(names, ", "))
	}
	return openProvider(ctx, settings, c.Log.New())
}

func agreeToCost(keys int, agreed bool) error {
	note("AWS KMS bills for keys and for requests. This makes up to %d keys, one at a time, and sends up to %d requests for each.", keys, providercheck.MostUses+5)
	note("Each key is then scheduled for deletion, and shows as pending deletion for seven days.")
	switch {
	case agreed:
		return nil
	case !canAsk():
		return errors.New("nothing was made; give --yes to go ahead")
	}
	return confirm("Go ahead?")
}

func showProgress(next string) {
	if notesReachTerminal() {
		fmt.Fprintf(os.Stderr, "\r%-50s\r", next)
	}
}

func describeCheck(results []providercheck.Result) []byte {
	var t table
	t.row("ALGORITHM", "RESULT", "CREATE", "OPERATION", "DETAIL")
	for _, r := range results {
		create, use := "", ""
		if r.Outcome == providercheck.Works {
			create, use = milliseconds(r.Create), milliseconds(r.Use)
		}
		t.row(strings.TrimSpace(r.Algorithm+" "+r.Curve), string(r.Outcome), create, use, r.Detail)
	}
	return t.bytes()
}

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.3f ms", d.Seconds()*1000) }
