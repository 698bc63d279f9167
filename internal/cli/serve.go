package cli

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/server"
)

func serveCommand() *cobra.Command {
	cmd := command("serve", "Run the server", `  signet serve
  signet serve --data-dir /var/lib/signet --config /etc/signet/signet.yaml`)
	cmd.Long = `Run the server until it is interrupted.

On first start it creates its data directory, a root key that seals the store,
and an admin token. The other commands find the server and the token there.
Back up root.key: without it, no key in the store can be opened.`
	s := settingFlags(cmd).listenerFlags()
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := s.load()
		if err != nil {
			return err
		}
		all, err := openProviders(cmd.Context(), c)
		if err != nil {
			return err
		}
		defer all.close()
		var options []server.Option
		for name, p := range all {
			options = append(options, server.WithProvider(name, p))
		}
		ctx, stop := untilInterrupted(cmd.Context())
		defer stop()
		paceCollector()
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		signal.Ignore(syscall.SIGPIPE) // A closed audit pipe is a failed write.
		srv, err := server.New(config.NewContext(ctx, c), options...)
		if err != nil {
			return err
		}
		go func() {
			for range hangups {
				_ = srv.Reload() // It logs the outcome.
			}
		}()
		return srv.Serve(ctx)
	}
	return cmd
}
