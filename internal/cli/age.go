package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"filippo.io/age"
	"filippo.io/age/plugin"
	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/client/agefile"
	"github.com/signet-kms/signet/internal/key"
)

const ageFormat client.Format = "age"

const pluginName = "signet"

// commandLine returns the arguments, which age's are made to fit when the program is run as its plugin.
func commandLine() []string {
	if strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe") == "age-plugin-"+pluginName {
		return append([]string{"age", "plugin"}, os.Args[1:]...)
	}
	return os.Args[1:]
}

func ageCommand() *cobra.Command {
	return group("age", "Let age, and tools that are built on it, use Signet's keys",
		ageNameCommand("recipient", "Print the age recipient of a key", plugin.EncodeRecipient),
		ageNameCommand("identity", "Print the age identity of a key, which holds its name and no secret", plugin.EncodeIdentity),
		agePluginCommand())
}

func ageNameCommand(name, short string, encode func(string, []byte) string) *cobra.Command {
	cmd := command(name+" NAME", short, `  ln -s signet age-plugin-signet
  age -r "$(signet age recipient backups)" dump.sql > dump.age
  age -d -i <(signet age identity backups) dump.age`)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if !key.ValidName.MatchString(args[0]) {
			return usagef("%q is not a key name", args[0])
		}
		return write([]byte(encode(pluginName, []byte(args[0])) + "\n"))
	}
	return cmd
}

// checkAgeFlags refuses what only a JWE has, and binary output to a terminal.
func checkAgeFlags(cmd *cobra.Command, writesAge bool) error {
	for _, name := range []string{"aad", "context", "version", "header", "unprotected-header", "embed", "omit-kid", "zip", "crit", "json", "drop-other-recipients"} {
		isCheck := bindsCiphertext(name) // Other variables may be meant for other commands.
		if f := cmd.Flags().Lookup(name); f != nil && f.Changed && (isCheck || f.Annotations[fromVariable] == nil) {
			return usagef("--%s does not apply to an age file", name)
		}
	}
	if writesAge && isTerminal() {
		return usagef("an age file is binary, and standard output is a terminal; give --output FILE")
	}
	return nil
}

func (s *source) isAge() bool {
	start, _ := s.Peek(64) // A later read reports a failure.
	return agefile.Detect(start)
}

func encryptAge(ctx context.Context, s *session, from *source, keys []string) error {
	w, err := agefile.Encrypt(ctx, s.Client, os.Stdout, keys...)
	if err != nil {
		return err
	}
	if err := copyAll(w, from); err != nil {
		return err
	}
	return w.Close()
}

func decryptAge(ctx context.Context, s *session, from *source, name string) error {
	plaintext, err := agefile.Decrypt(ctx, s.Client, from, name)
	if _, refused := errors.AsType[*client.Error](err); refused || errors.Is(err, age.ErrIncorrectIdentity) {
		return err
	} else if err != nil {
		return fmt.Errorf("the age file's header is cut short or was altered: %w", err)
	}
	var to io.Writer = os.Stdout
	if isTerminal() {
		from.onTerminal, to = false, writerFunc(func(p []byte) (int, error) {
			_, err := os.Stdout.WriteString(printable(string(p)))
			return len(p), err
		})
	}
	return copyAll(to, readerFunc(func(p []byte) (int, error) {
		n, err := plaintext.Read(p)
		if err != nil && err != io.EOF { //nolint:errorlint // A wrapped one is a failure.
			err = fmt.Errorf("the age file is cut short or was altered, so the plaintext is incomplete: %w", err)
		}
		return n, err
	}))
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// copyAll copies in pieces of the size that age encrypts, whatever else the two could do.
func copyAll(to io.Writer, from io.Reader) error {
	_, err := io.CopyBuffer(writerFunc(to.Write), readerFunc(from.Read), make([]byte, 64<<10))
	return err
}
