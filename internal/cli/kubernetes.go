package cli

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/kubernetes"
)

func kubernetesCommand() *cobra.Command {
	cmd := command("kubernetes", "Sign a cluster's service-account tokens and encrypt its Secrets", `  signet kubernetes --signer-key cluster-tokens --signer-socket /run/signet/signer.sock
  signet kubernetes --kms-key cluster-secrets --kms-socket /run/signet/kms.sock`)
	cmd.Long = `Serve a kube-apiserver its external service-account signer, KMS v2 or both, on
Unix sockets, until interrupted. The keys stay in Signet.

The sockets open once Signet has answered, and only their owner and root can
use them. The signer needs the grants read and sign, and KMS encrypt and decrypt.`
	var signerKey, signerSocket, kmsKey, kmsSocket string
	maxLifetime := 365 * 24 * time.Hour // The API server extends the tokens of pods to a year.
	f := cmd.Flags()
	f.StringVar(&signerKey, "signer-key", "", "`name` of the key that signs service-account tokens")
	f.StringVar(&signerSocket, "signer-socket", "", "`path` of the socket for --service-account-signing-endpoint")
	durationFlag(cmd, &maxLifetime, "max-token-lifetime", "longest lifetime of a service-account token")
	f.StringVar(&kmsKey, "kms-key", "", "`name` of the key that encrypts what the API server stores")
	f.StringVar(&kmsSocket, "kms-socket", "", "`path` of the socket for the KMS v2 provider")
	cmd.MarkFlagsRequiredTogether("signer-key", "signer-socket")
	cmd.MarkFlagsRequiredTogether("kms-key", "kms-socket")
	cmd.MarkFlagsOneRequired("signer-key", "kms-key")
	remote(cmd, func(ctx context.Context, s *session) error {
		if filepath.Clean(signerSocket) == filepath.Clean(kmsSocket) {
			return usagef("--signer-socket and --kms-socket must differ")
		}
		var endpoints []kubernetes.Endpoint
		if signerKey != "" {
			signer, err := kubernetes.NewSigner(s.Client, signerKey, maxLifetime)
			if err != nil {
				return usagef("--max-token-lifetime: %w", err)
			}
			endpoints = append(endpoints, kubernetes.Endpoint{Socket: signerSocket, Service: signer})
		}
		if kmsKey != "" {
			endpoints = append(endpoints, kubernetes.Endpoint{Socket: kmsSocket, Service: kubernetes.NewKMS(s.Client, kmsKey)})
		}
		ctx, stop := untilInterrupted(ctx)
		defer stop()
		return kubernetes.Serve(ctx, slog.New(slog.NewTextHandler(os.Stderr, nil)), endpoints...)
	})
	cobra.CheckErr(f.MarkHidden("json")) // There is no result to print.
	return cmd
}
