package cli

import (
	"bytes"
	"context"
	"strconv"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/textfile"
)

// passphraseFlag adds --passphrase-file, and returns its reader.
func passphraseFlag(cmd *cobra.Command, usage string) func() ([]byte, error) {
	path := cmd.Flags().String("passphrase-file", "", usage)
	return func() ([]byte, error) {
		if *path == "" {
			return nil, nil
		}
		return textfile.ReadSecret(*path)
	}
}

func keyImportCommand() *cobra.Command {
	cmd := command("import NAME [FILE]", "Import a key file, as a new key or as new versions of one", `  signet key import orders key.pem
  signet key import legacy store.p12 --alg RS256 --passphrase-file passphrase.txt
  signet key import partner jwks.json
  printenv JWT_SECRET | signet key import sessions --alg HS256 --format text
  vault read -field=backup transit/backup/cards | signet key import cards --format transit`)
	cmd.Long = `Import a private key, a secret or a public key. If the key exists, it gains new
versions, and the imported one becomes its primary.

The file's form is detected: JWK, JWK Set, PEM, DER, PKCS#12, OpenSSH or a
certificate, encrypted or not. A bare secret or Ed25519 key needs --format, since
that is never guessed. --alg is needed unless only one algorithm fits.`
	var options client.ImportOptions
	specFlags(cmd, &options.Spec)
	policyFlags(cmd, &options.Policy)
	choiceFlag(cmd, (*string)(&options.Format), "format", "encoding of a bare secret, kind of a bare Ed25519 key, the draft's encrypted JWK, or a Transit backup",
		"raw", "text", "hex", "base64", "ed25519-seed", "ed25519-public", "jwk-17", "transit")
	passphrase := passphraseFlag(cmd, "`file` that holds the passphrase of an encrypted key file")
	cmd.Flags().StringVar(&options.DecryptionKey, "decryption-key", "", "`name` of the key that the file was exported to")
	cmd.Flags().StringVar(&options.KeyID, "kid", "", "key `ID` that existing tokens carry")
	cmd.Flags().StringVar(&options.Primary, "primary", "", "which of the file's keys is to sign or encrypt: its `name` there, its kid, or its position as '#2'")
	return remoteChange(cmd, func(ctx context.Context, s *session) error {
		file, err := readBytes(fileArgument(s.args, 1))
		if err != nil {
			return err
		}
		if options.Passphrase, err = passphrase(); err != nil {
			return err
		}
		if options.Format == client.ImportRaw && utf8.Valid(file) && bytes.HasSuffix(file, []byte("\n")) {
			note("The file ends in a newline, which --format raw makes part of the secret; --format text leaves it out.")
		}
		imported, err := s.ImportKey(ctx, s.args[0], file, &options)
		if err != nil {
			return err
		}
		for _, skipped := range imported.Skipped {
			note("skipped entry %d (kid %q): %s", skipped.Entry, skipped.KeyID, skipped.Message)
		}
		warn(imported.Key.Warnings...)
		return s.result(imported, describeWithVersions(imported.Key, imported.Versions))
	})
}

func keyExportCommand() *cobra.Command {
	cmd := command("export NAME [VERSION]", "Print a key's material as an encrypted JWK Set, or one version as a JWK",
		`  signet key export orders --passphrase-file passphrase.txt > orders.jwe
  signet key export orders 2 --recipient their-public.jwk > orders.jwe`)
	passphrase := passphraseFlag(cmd, "`file` that holds the passphrase to encrypt to")
	recipient := cmd.Flags().String("recipient", "", "`file` that holds the public key to encrypt to")
	cmd.MarkFlagsOneRequired("passphrase-file", "recipient")
	cmd.MarkFlagsMutuallyExclusive("passphrase-file", "recipient")
	return remote(cmd, func(ctx context.Context, s *session) (err error) {
		var options client.ExportOptions
		if len(s.args) > 1 {
			if options.Version, err = versionArgument(s.args[1]); err != nil {
				return err
			}
		}
		if options.Passphrase, err = passphrase(); err == nil && *recipient != "" {
			options.Recipient, err = readBytes(*recipient)
		}
		if err != nil {
			return err
		}
		if n := len(options.Passphrase); n > 0 && n < 16 {
			note("The passphrase is short, and it is all that protects the key from whoever gets this file.")
		}
		jwe, err := s.ExportKey(ctx, s.args[0], &options)
		if err != nil {
			return err
		}
		return s.object("jwe", jwe)
	})
}

func versionArgument(text string) (int, error) {
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil || n == 0 {
		return 0, usagef("VERSION must be a number from 1, not %q", text)
	}
	return int(n), nil
}
