package cli

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/smithy-go/middleware"
	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/awsbody"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/config/backend"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/awskms"
	"github.com/signet-kms/signet/server/provider/pkcs11"
)

// providers are those of a configuration. The command makes them, so that a
// program that embeds the server links only the ones that it uses.
type providers map[string]provider.Provider

// openProviders contacts no token or service.
func openProviders(ctx context.Context, c *config.Config) (providers, error) {
	all := providers{}
	for name, p := range c.Providers {
		opened, err := openProvider(ctx, p, c.Log.New())
		if err != nil {
			all.close()
			return nil, c.Fault("providers."+name, err)
		}
		all[name] = opened
	}
	return all, nil
}

func openProvider(ctx context.Context, p config.Provider, log *slog.Logger) (provider.Provider, error) {
	if p.Type == "pkcs11" {
		return pkcs11.New(pkcs11.Config{Module: string(p.Module), TokenLabel: p.TokenLabel, PINFile: string(p.PINFile), Sessions: p.Sessions})
	}
	c, err := loadAWSConfig(ctx, awsconfig.WithRegion(p.Region))
	if p.Endpoint != "" {
		c.BaseEndpoint = &p.Endpoint
	}
	return awskms.New(kms.NewFromConfig(c)).WithLogger(log), err
}

func loadAWSConfig(ctx context.Context, options ...func(*awsconfig.LoadOptions) error) (aws.Config, error) {
	// The clients that fetch credentials need this as much as that of KMS.
	hideWriteTo := awsconfig.WithAPIOptions([]func(*middleware.Stack) error{awsbody.HideWriteTo})
	return awsconfig.LoadDefaultConfig(ctx, append(options, hideWriteTo)...)
}

func (all providers) close() {
	for _, p := range all {
		if closer, ok := p.(io.Closer); ok {
			_ = closer.Close() // The process is ending.
		}
	}
}

func keyAdoptCommand() *cobra.Command {
	cmd := command("adopt NAME REFERENCE", "Use a key that is already in a provider, as a new key or version", `  signet key adopt releases release-2024 --provider hsm --alg ES256
  signet key adopt sessions alias/jwt --provider aws --alg RS256 --kid 2024-01`)
	cmd.Long = `Use a key that is already in a provider. Signet never destroys it there.

For PKCS#11, REFERENCE is its label, or "id:" and its ID in hex. For AWS KMS it is
its ID, ARN or alias.`
	var options client.AdoptOptions
	specFlags(cmd, &options.Spec)
	policyFlags(cmd, &options.Policy)
	cmd.Flags().StringVar(&options.KeyID, "kid", "", "key `ID` that existing tokens carry")
	require(cmd, "provider", "alg")
	return remoteChange(cmd, func(ctx context.Context, s *session) error {
		return s.key(s.AdoptKey(ctx, s.args[0], s.args[1], &options))
	})
}

func keyOrphansCommand() *cobra.Command {
	cmd := command("orphans", "List what Signet made in its providers and has no record of", "  signet key orphans --config /etc/signet/signet.yaml")
	cmd.Long = `List the material that was made for this store and that no version has, as after a
crash or the restore of an older backup. It changes nothing: adopt what you need,
and remove the rest with the provider's tools. It takes the server's settings.

After a failover that lost writes, run "signet recover" first: until then, the
material of the lost keys is listed too.`
	return direct(cmd, func(ctx context.Context, v *directRun) error {
		lost, _ := v.config.DataDir.Lost() // There need be no data directory here.
		for _, file := range slices.Sorted(maps.Keys(lost)) {
			warn("remove nothing before `signet recover " + file + "` has run: the material of its keys is listed too")
		}
		all, err := v.providers(ctx)
		if err != nil {
			return err
		}
		db, err := backend.OpenExisting(ctx, v.config)
		if err != nil {
			return err
		}
		defer db.Close()
		orphans, err := keystore.Orphans(ctx, db, v.root, all)
		if err != nil {
			return fmt.Errorf("looking for orphans: %w", err)
		}
		var t table
		t.row("PROVIDER", "LABEL", "REFERENCE")
		for _, o := range orphans {
			t.row(o.Provider, o.Label, o.Reference)
		}
		return v.result(orphans, t.bytes())
	})
}
