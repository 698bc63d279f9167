package cli

import (
	"context"
	"encoding/base64"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/client/agefile"
)

// keysFlag adds --key, which may be repeated.
func keysFlag(cmd *cobra.Command, usage string) *[]string {
	keys := cmd.Flags().StringArray("key", nil, usage)
	require(cmd, "key")
	return keys
}

func formatFlag(cmd *cobra.Command, into *client.Format, usage string, drafts ...string) {
	choiceFlag(cmd, (*string)(into), "format", usage, append([]string{"compact", "json", "flattened"}, drafts...)...)
}

// headerFlags adds the flags that add to a header, and returns their reader.
func headerFlags(cmd *cobra.Command) func() client.Headers {
	protected := cmd.Flags().String("header", "", "`JSON` object of parameters for the protected header, such as '{\"typ\":\"x\"}'")
	unprotected := cmd.Flags().String("unprotected-header", "", "`JSON` object of parameters that are not authenticated")
	var embed []string
	var omitID bool
	embedFlags(cmd, &embed, &omitID)
	return func() client.Headers {
		return client.Headers{Protected: *protected, Unprotected: *unprotected, Embed: embed, OmitKeyID: omitID}
	}
}

func embedFlags(cmd *cobra.Command, into *[]string, omitID *bool) {
	cmd.Flags().BoolVar(omitID, "omit-kid", false, "leave kid out of the header, as ACME's first request must; it needs --embed jwk or x5c")
	cmd.Flags().StringSliceVar(into, "embed", nil, "`parameters` to take from the key: jwk, x5c, x5t, x5t#S256")
}

func criticalFlag(cmd *cobra.Command, into *[]string) {
	cmd.Flags().StringSliceVar(into, "crit", nil, "`names` of the critical header extensions that you understand")
}

// versionFlag adds --version to a command that reads an object.
func versionFlag(cmd *cobra.Command, into *int) {
	cmd.Flags().Var((*versionValue)(into), "version", "the only `version` of the key to try, for an object whose kid picks none")
}

var signedDrafts = []string{"jwt-00", "jws-10-json", "jws-10-multi"}

func signCommand() *cobra.Command {
	cmd := command("sign [FILE]", "Sign a file, and print a JWS", `  echo hello | signet sign --key orders
  signet sign --key releases --detached release.tar.gz > release.tar.gz.jws`)
	var options client.SignOptions
	keys, headers := keysFlag(cmd, "`name` of the key; repeat it for several signatures"), headerFlags(cmd)
	formatFlag(cmd, &options.Format, "serialization to write", signedDrafts...)
	cmd.Flags().BoolVar(&options.Detached, "detached", false, "leave the payload out of the result")
	cmd.Flags().BoolVar(&options.Unencoded, "unencoded", false, "sign the payload without base64url (RFC 7797)")
	return remote(cmd, func(ctx context.Context, s *session) error {
		from, err := openSource(fileArgument(s.args, 0))
		if err != nil {
			return err
		}
		defer from.close()
		options.AdditionalKeys, options.Headers = (*keys)[1:], headers()
		var jws string
		switch payload, failure := s.readPayload(ctx, from); {
		case failure != nil:
			return failure
		case payload.whole != nil:
			jws, err = s.Sign(ctx, (*keys)[0], payload.whole, &options)
		case options.Detached:
			jws, err = s.SignDetached(ctx, (*keys)[0], payload.rest, &options)
		default:
			return payload.tooLarge("--detached signs a file of any size")
		}
		if from.close(); err != nil {
			return err
		}
		return s.object("jws", jws)
	})
}

func verifyCommand() *cobra.Command {
	cmd := command("verify [FILE]", "Verify a JWS, and print its payload", `  signet verify --key orders order.jws
  signet verify --key releases --payload release.tar.gz release.tar.gz.jws > /dev/null`)
	var options client.VerifyOptions
	keys := keysFlag(cmd, "`name` of the key; repeat it to require several signatures")
	formatFlag(cmd, &options.Format, "serialization to require", signedDrafts...)
	criticalFlag(cmd, &options.UnderstoodCritical)
	versionFlag(cmd, &options.Version)
	payloadFile := cmd.Flags().String("payload", "", "`file` that holds a detached payload")
	return remote(cmd, func(ctx context.Context, s *session) error {
		if *payloadFile == "-" && fileArgument(s.args, 0) == "-" {
			return usagef("the object and its payload cannot both come from standard input")
		}
		jws, err := readToken(fileArgument(s.args, 0))
		if err != nil {
			return err
		}
		options.AdditionalKeys = (*keys)[1:]
		if *payloadFile != "" {
			return verifyDetached(ctx, s, (*keys)[0], jws, *payloadFile, &options)
		}
		verified, err := s.Verify(ctx, (*keys)[0], jws, &options)
		if err != nil {
			return err
		}
		warnIfExpired(verified.Payload)
		return s.result(verified, verified.Payload)
	})
}

// verifyDetached prints no payload that is too large to hold until it is verified.
func verifyDetached(ctx context.Context, s *session, key, jws, path string, options *client.VerifyOptions) error {
	from, err := openSource(path)
	if err != nil {
		return err
	}
	defer from.close()
	payload, err := s.readPayload(ctx, from)
	verified, copied := new(client.Verified), outputIsHeldBack() && !s.json
	switch {
	case err != nil:
	case payload.whole != nil:
		options.DetachedPayload = payload.whole
		verified, err = s.Verify(ctx, key, jws, options)
	default:
		if copied {
			payload.rest = io.TeeReader(payload.rest, os.Stdout)
		}
		verified.Signatures, err = s.VerifyDetached(ctx, key, jws, payload.rest, options)
	}
	if from.close(); err != nil {
		return err
	}
	if payload.whole == nil && !copied {
		note("The signature holds. The payload is over %s, so it is not printed.", readable(int64(payload.limit)))
	}
	return s.result(verified, verified.Payload)
}

func encryptCommand() *cobra.Command {
	cmd := command("encrypt [FILE]", "Encrypt a file, and print a JWE or an age file", `  echo secret | signet encrypt --key cards
  signet encrypt --key cards --aad customer-42 card.json
  pg_dump shop | signet encrypt --key backups --format age --output shop.sql.age`)
	var options client.EncryptOptions
	keys, headers := keysFlag(cmd, "`name` of the key; repeat it for several recipients"), headerFlags(cmd)
	formatFlag(cmd, &options.Format, "serialization to write", string(ageFormat), "jwe-04")
	aad := cmd.Flags().String("aad", "", "associated `text`, which decrypt must be given too")
	transitContext := contextFlag(cmd)
	cmd.Flags().BoolVar(&options.Compress, "zip", false, "deflate the plaintext first")
	return remote(cmd, func(ctx context.Context, s *session) error {
		from, err := openSource(fileArgument(s.args, 0))
		if err != nil {
			return err
		}
		defer from.close()
		if options.Format == ageFormat {
			if err := checkAgeFlags(cmd, true); err != nil {
				return err
			}
			return encryptAge(ctx, s, from, *keys)
		}
		plaintext, err := s.readPayload(ctx, from)
		if from.close(); err != nil {
			return err
		}
		if plaintext.whole == nil {
			return plaintext.tooLarge("--format age encrypts a file of any size")
		}
		options.AdditionalKeys, options.Headers, options.AAD, options.Context = (*keys)[1:], headers(), []byte(*aad), []byte(*transitContext)
		jwe, err := s.Encrypt(ctx, (*keys)[0], plaintext.whole, &options)
		if err != nil {
			return err
		}
		return s.object("jwe", jwe)
	})
}

func decryptCommand() *cobra.Command {
	cmd := command("decrypt [FILE]", "Decrypt a JWE or an age file, and print its plaintext", "  signet decrypt --key cards --aad customer-42 card.jwe")
	var options client.DecryptOptions
	key := keyFlag(cmd)
	aad := cmd.Flags().String("aad", "", "associated `text` that the JWE must be bound to")
	transitContext := contextFlag(cmd)
	criticalFlag(cmd, &options.UnderstoodCritical)
	versionFlag(cmd, &options.Version)
	return remote(cmd, func(ctx context.Context, s *session) error {
		from, err := openSource(fileArgument(s.args, 0))
		if err != nil {
			return err
		}
		defer from.close()
		if from.isAge() {
			if err := checkAgeFlags(cmd, false); err != nil {
				return err
			}
			return decryptAge(ctx, s, from, *key)
		}
		jwe, err := from.token()
		if err != nil {
			return err
		}
		options.AAD, options.Context = []byte(*aad), []byte(*transitContext)
		decrypted, err := s.Decrypt(ctx, *key, jwe, &options)
		if err != nil {
			return err
		}
		return s.result(decrypted, decrypted.Plaintext)
	})
}

func contextFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("context", "", "`text` that Vault's Transit calls the context, not in base64; it binds as --aad does")
}

// keyFlag adds --key to a command that takes exactly one.
func keyFlag(cmd *cobra.Command) *string {
	key := new(single)
	cmd.Flags().Var(key, "key", "`name` of the key")
	require(cmd, "key")
	return (*string)(key)
}

func rewrapCommand() *cobra.Command {
	cmd := command("rewrap [FILE]", "Move a JWE to a key's primary version, without revealing its plaintext", `  signet rewrap --key cards old.jwe > new.jwe
  signet rewrap --key cards --destination-key cards-eu old.jwe > new.jwe
  signet rewrap --key cards --lines rows.jsonl > new-rows.jsonl`)
	cmd.Long = `Move a JWE, an age file's header or a ciphertext of Vault's Transit to a key's primary version.

With --lines, each line is an object, or a record such as
  {"id": 7, "object": "vault:v1:...", "aad": "row-7", "context": "tenant-1"}
Bytes that are not text go in "aad_base64" and "context_base64". Each line comes out
in order and in the same form. One that fails keeps its old object, and is reported.`
	var options client.RewrapOptions
	key, f := keyFlag(cmd), cmd.Flags()
	f.StringVar(&options.DestinationKey, "destination-key", "", "`name` of the key to encrypt with (default: --key)")
	aad := f.String("aad", "", "associated `text` that the JWE must be bound to; it is kept either way")
	transitContext := contextFlag(cmd)
	lines := f.Bool("lines", false, "work through any number of objects, one a line")
	f.BoolVar(&options.DropOtherRecipients, "drop-other-recipients", false, "accept a JWE with several recipients, and keep only one")
	f.BoolVar(&options.AllowRevoked, "allow-revoked", false, "accept a JWE under a revoked version, which whoever has that version could have made")
	versionFlag(cmd, &options.Version)
	return remote(cmd, func(ctx context.Context, s *session) error {
		options.AAD, options.Context = []byte(*aad), []byte(*transitContext)
		if *lines {
			return rewrapLines(ctx, s, *key, options)
		}
		from, err := openSource(fileArgument(s.args, 0))
		if err != nil {
			return err
		}
		defer from.close()
		if from.isAge() {
			if err := checkAgeFlags(cmd, true); err != nil {
				return err
			}
			return agefile.Rewrap(ctx, s.Client, os.Stdout, from, *key, &options)
		}
		jwe, err := from.token()
		if err != nil {
			return err
		}
		if jwe, err = s.Rewrap(ctx, *key, jwe, &options); err != nil {
			return err
		}
		return s.object("jwe", jwe)
	})
}

func dataKeyCommand() *cobra.Command {
	cmd := command("data-key", "Print a fresh secret in base64, and on the next line its JWE", "  signet data-key --key cards --json")
	key, f := keyFlag(cmd), cmd.Flags()
	size, aad := f.Uint16("size", 32, "bytes in the secret"), f.String("aad", "", "associated `text`, which decrypt must be given too")
	transitContext := contextFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		k, err := s.GenerateDataKey(ctx, *key, &client.DataKeyOptions{Size: int(*size), AAD: []byte(*aad), Context: []byte(*transitContext)})
		if err != nil {
			return err
		}
		return s.result(k, []byte(base64.StdEncoding.EncodeToString(k.Plaintext)+"\n"+k.JWE+"\n"))
	})
}
