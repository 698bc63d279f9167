package cli

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config/datadir"
)

const partialPrefix = ".signet-partial-"

// outputIsHeldBack reports whether what is written now is discarded if the command fails.
func outputIsHeldBack() bool {
	return strings.HasPrefix(filepath.Base(os.Stdout.Name()), partialPrefix)
}

// completeError marks a failure after which the output is still whole.
type completeError struct{ error }

// withOutput adds --output, a file that takes the place of standard output and appears
// only once the command has succeeded.
func withOutput(cmd *cobra.Command) *cobra.Command {
	path, run := cmd.Flags().String("output", "", "`file` to write, which appears only when it is complete (default: standard output)"), cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		old, _ := os.Stat(*path) // It need not exist.
		if stdout, _ := os.Stdout.Stat(); *path == "" || *path == "-" || os.SameFile(old, stdout) {
			return run(cmd, args)
		}
		if old != nil && !old.Mode().IsRegular() {
			return usagef("--output must be a plain file; redirect standard output to anything else")
		}
		if target, err := filepath.EvalSymlinks(*path); err == nil {
			*path = target
		}
		partial, err := os.CreateTemp(filepath.Dir(*path), partialPrefix)
		if err != nil {
			return fmt.Errorf("cannot write %s: %w", *path, errors.Unwrap(err))
		}
		defer os.Remove(partial.Name())
		defer partial.Close()
		removeOnSignal(partial.Name())
		os.Stdout = partial
		err = run(cmd, args)
		if _, complete := errors.AsType[completeError](err); err != nil && !complete {
			return err
		}
		if old != nil {
			_ = datadir.MakeLike(partial, old) // If not, it stays private.
		}
		if failure := errors.Join(partial.Sync(), partial.Close()); failure != nil {
			return failure
		}
		return errors.Join(os.Rename(partial.Name(), *path), err)
	}
	return cmd
}

// removeOnSignal keeps an interrupted command, which may be blocked in a read, from leaving plaintext behind.
func removeOnSignal(path string) {
	signals := make(chan os.Signal, 1)
	for _, s := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(s) { // as under nohup
			signal.Notify(signals, s)
		}
	}
	go func() {
		<-signals
		_ = os.Remove(path) // There is nothing more to try.
		note("signet: interrupted; nothing was written")
		os.Exit(1)
	}()
}
