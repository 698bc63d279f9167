package cli

import (
	"cmp"
	"context"
	"iter"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
)

func keyCommand() *cobra.Command {
	return group("key", "Create, rotate and inspect keys",
		keyCreateCommand(), keyApplyCommand(), keyImportCommand(), keyAdoptCommand(), keyOrphansCommand(), keyExportCommand(), keyRotateCommand(),
		keyListCommand(), keyShowCommand(), keyPublicCommand(), keyUpdateCommand(),
		keyDisableCommand(), keyEnableCommand(), keyRevokeCommand(), keyDestroyCommand(), keyRestoreCommand(), keyDeleteCommand(),
	)
}

// remoteChange is [remote] for a command that changes a key.
func remoteChange(cmd *cobra.Command, run func(context.Context, *session) error) *cobra.Command {
	id := cmd.Flags().String("request-id", "", "unique `text` that makes it harmless to run the same command again")
	return remote(cmd, func(ctx context.Context, s *session) error { return run(client.ContextWithRequestID(ctx, *id), s) })
}

func specFlags(cmd *cobra.Command, spec *client.KeySpec) {
	f := cmd.Flags()
	f.StringVar(&spec.Algorithm, "alg", "", "JOSE `algorithm`: ES256 is a good choice to sign, and A256KW to encrypt")
	f.StringVar(&spec.Encryption, "enc", "", "content `encryption` of an encryption key (default A256GCM)")
	f.StringVar(&spec.MAC, "mac", "", "HS256, HS384 or HS512: with a key-management --alg, makes a KMJWS key")
	f.StringVar(&spec.Provider, "provider", "", "`name` of the provider that holds the material")
}

func keyCreateCommand() *cobra.Command {
	cmd := command("create NAME", "Create a key and generate its material", `  signet key create orders --alg ES256
  signet key create cards --alg A256KW
  signet key create inbox --alg ECDH-ES+A256KW --curve X25519`)
	cmd.Long = `Create a key and generate its material. A key has one algorithm for life.

To sign:     ES256 ES384 ES512  EdDSA Ed25519  RS256 RS384 RS512  PS256 PS384 PS512
             HS256 HS384 HS512  ML-DSA-44 ML-DSA-65 ML-DSA-87
To encrypt:  A128KW A192KW A256KW  A128GCMKW A192GCMKW A256GCMKW  dir
             ECDH-ES ECDH-ES+A128KW ECDH-ES+A192KW ECDH-ES+A256KW
             RSA-OAEP RSA-OAEP-256 RSA1_5
             PBES2-HS256+A128KW PBES2-HS384+A192KW PBES2-HS512+A256KW
With --enc:  A128GCM A192GCM A256GCM  A128CBC-HS256 A192CBC-HS384 A256CBC-HS512`
	var spec client.KeySpec
	var policy client.KeyPolicy
	specFlags(cmd, &spec)
	policyFlags(cmd, &policy)
	cmd.Flags().StringVar(&spec.Curve, "curve", "", "`curve` of an ECDH-ES key: P-256 (default), P-384, P-521 or X25519")
	bits := cmd.Flags().Uint16("rsa-bits", 0, "size of an RSA key (default 2048)")
	require(cmd, "alg")
	return remoteChange(cmd, func(ctx context.Context, s *session) error {
		spec.RSABits = int(*bits)
		return s.key(s.CreateKey(ctx, s.args[0], spec, &policy))
	})
}

func keyRotateCommand() *cobra.Command {
	cmd := command("rotate NAME", "Give a key a new primary version", `  signet key rotate orders
  signet key rotate orders --revoke    # after the primary has leaked`)
	cmd.Long = `Give a key a new primary version. Older versions go on verifying and decrypting.

A signing key promotes its next version, which verifiers already have. If a
cached JWK Set may still lack that version, the promotion is scheduled instead.`
	var options client.RotateOptions
	cmd.Flags().BoolVar(&options.Immediate, "immediate", false, "promote now, even if cached JWK Sets lack the version")
	cmd.Flags().BoolVar(&options.PublishFirst, "publish-first", false, "make the first rotation of an imported or adopted key wait for verifiers too")
	cmd.Flags().BoolVar(&options.Revoke, "revoke", false, "revoke the primary and next versions, and replace both now; retired ones stay in use")
	return remoteChange(cmd, func(ctx context.Context, s *session) error {
		rotation, err := s.RotateKey(ctx, s.args[0], &options)
		if err != nil {
			return err
		}
		if !rotation.Scheduled.IsZero() {
			note("Rotation is scheduled for %s, when every cached JWK Set has the next version; --immediate overrides.",
				rotation.Scheduled.Format(time.RFC3339))
		}
		warn(rotation.Key.Warnings...)
		return s.result(rotation, describeKey(rotation.Key).bytes())
	})
}

func keyListCommand() *cobra.Command {
	return remote(command("list", "List keys", "  signet key list"), func(ctx context.Context, s *session) error {
		keys, err := collect(s.ListKeys(ctx))
		if err != nil {
			return err
		}
		var t table
		t.row("NAME", "ALGORITHM", "PROVIDER", "PRIMARY", "VERSIONS")
		for _, k := range keys {
			var primary any = "-"
			if k.Primary != nil {
				primary = k.Primary.Version
			}
			t.row(k.Name, strings.TrimSpace(k.Spec.Algorithm+" "+k.Spec.Encryption+k.Spec.MAC), cmp.Or(k.Spec.Provider, "-"), primary, k.VersionCount)
		}
		return s.result(keys, t.bytes())
	})
}

func keyShowCommand() *cobra.Command {
	return remote(command("show NAME", "Describe a key and its versions", "  signet key show orders"), func(ctx context.Context, s *session) error {
		k, err := s.GetKey(ctx, s.args[0])
		if err != nil {
			return err
		}
		return s.keyWithVersions(ctx, k)
	})
}

func (s *session) keyWithVersions(ctx context.Context, k *client.Key) error {
	versions, err := collect(s.ListKeyVersions(ctx, k.Name))
	if err != nil {
		return err
	}
	warn(k.Warnings...)
	return s.result(struct {
		*client.Key
		Versions []*client.KeyVersion `json:"versions"`
	}{k, versions}, describeWithVersions(k, versions))
}

func keyPublicCommand() *cobra.Command {
	cmd := command("public NAME", "Print a key's public keys, as a JWK Set by default", `  signet key public orders
  signet key public orders --pem`)
	asPEM := cmd.Flags().Bool("pem", false, "print PEM blocks, the primary version first")
	return remote(cmd, func(ctx context.Context, s *session) error {
		set, err := s.GetPublicKeys(ctx, s.args[0])
		if err != nil {
			return err
		}
		if !*asPEM {
			return s.result(set.JWKS, append(set.JWKS, '\n'))
		}
		blocks := make([]string, len(set.Keys))
		for i, k := range set.Keys {
			blocks[i] = k.PEM
		}
		return s.result(blocks, []byte(strings.Join(blocks, "")))
	})
}

func collect[T any](items iter.Seq2[T, error]) ([]T, error) {
	all := []T{}
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}
