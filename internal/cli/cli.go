// Package cli is the signet command.
//
// Most commands are clients, built on package client alone. Those that work on the
// store itself take the server's settings. Results go to standard output and all else
// to standard error, and a terminal is never sent a byte that it would act on.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
)

// Main runs the command that the process's arguments name. It returns 0 for
// success, 1 if the command was refused or failed, and 2 for bad usage.
func Main() int {
	started := false
	root := newRoot(&started)
	root.SetArgs(commandLine())
	cmd, err := root.ExecuteContextC(context.Background())
	if err == nil {
		return 0
	}
	message := strings.TrimPrefix(err.Error(), "signet: ")
	fmt.Fprintln(os.Stderr, "signet:", printable(message))
	if _, misuse := errors.AsType[usageError](err); misuse || !started {
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return 2
	}
	if hint := hintFor(err); hint != "" {
		fmt.Fprintln(os.Stderr, "hint:", hint)
	}
	return 1
}

func newRoot(started *bool) *cobra.Command {
	root := group("signet", "Sign, verify, encrypt and decrypt with keys that stay in the server",
		serveCommand(), kubernetesCommand(), keyCommand(), jwtCommand(),
		withOutput(signCommand()), withOutput(verifyCommand()), withOutput(encryptCommand()), withOutput(decryptCommand()), withOutput(rewrapCommand()),
		ageCommand(), dataKeyCommand(), inspectCommand(),
		backupCommand(), restoreCommand(), recoverCommand(), rootKeyCommand(), storeCommand(), providerCommand(), tokenCommand(), auditCommand(), configCommand(), versionCommand(),
	)
	root.Long = `Signet holds keys, and signs, verifies, encrypts and decrypts with them in
standard JOSE. Start it with "signet serve"; the other commands are its clients.

Flags have variables: --data-dir is SIGNET_DATA_DIR, and so on. A FILE that
is omitted or "-" is standard input. The exit status is 0 for success, 1 for a
refusal or failure, and 2 for bad usage.`
	root.Example = `  signet serve &
  signet key create orders --alg ES256
  echo hello | signet sign --key orders | signet verify --key orders`
	root.Version, _ = build()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		warn(repeatedFlags(cmd, os.Args[1:])...)
		err := errors.Join(refuseEmpty(cmd), applyVariables(cmd), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		*started = err == nil
		return err
	}
	return root
}

// group returns a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				fmt.Fprint(os.Stderr, cmd.UsageString(), "\n")
				return usagef("a command is needed")
			}
			if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
				return usagef("unknown command %q; did you mean %q?", args[0], similar[0])
			}
			return usagef("unknown command %q", args[0])
		},
	}
	cmd.AddCommand(commands...)
	return cmd
}

// A usageError is a mistake in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// arguments accepts the named arguments; those in brackets are optional.
func arguments(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) > len(names) {
			return usagef("unexpected argument %q", args[len(names)])
		}
		if len(args) < len(names) && !strings.HasPrefix(names[len(args)], "[") {
			return usagef("%s is missing", names[len(args)])
		}
		return nil
	}
}

// command returns a command whose arguments are the capitalised words of use.
func command(use, short, example string) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Example: example, Args: arguments(strings.Fields(use)[1:]...)}
}

func require(cmd *cobra.Command, flags ...string) {
	for _, name := range flags {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}
}

func hintFor(err error) string {
	e, ok := errors.AsType[*client.Error](err)
	if !ok {
		return ""
	}
	return map[client.Reason]string{
		client.ErrUnavailable:      `is "signet serve" running? If it is elsewhere, pass --addr or its --data-dir. If it serves TLS, pass --ca-file.`,
		client.ErrUnauthenticated:  "set SIGNET_TOKEN, or pass the server's --data-dir to use its admin token.",
		client.ErrPermissionDenied: "grants are under access.grants in the server's config file.",
		client.ErrWrongPassphrase:  "--passphrase-file names a file that holds the passphrase.",
		client.ErrKeyNotFound:      `"signet key list" shows the keys, and "signet key show NAME" their versions.`,
	}[e.Reason]
}

// untilInterrupted ends ctx at the first signal. A second one ends the process at once.
func untilInterrupted(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
