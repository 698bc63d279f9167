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
  signet serve --data-dir /var/lib/signet --config /etc/signet/signet.yaml
  signet serve --dev --keys keys.yaml`)
	cmd.Long = `Run the server until it is interrupted.

On first start it creates its data directory, a root key that seals the store,
and an admin token. The other commands find the server and the token there.
Back up root.key: without it, no key in the store can be opened.

With --dev it is a server for your tests. It keeps nothing, takes free loopback
ports, ignores SIGNET_ variables, and prints its address and token as one line
of JSON when it is ready.`
	s := settingFlags(cmd).listenerFlags()
	var d dev
	cmd.Flags().BoolVar(&d.on, "dev", false, "run a server for tests, which keeps nothing")
	cmd.Flags().StringVar(&d.keysFile, "keys", "", "with --dev, a YAML `file` of keys to create, as for key apply")
	cmd.Flags().BoolVar(&d.untilStdinCloses, "until-stdin-closes", false, "with --dev, stop when standard input ends, so as not to outlive a test")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		signal.Ignore(syscall.SIGPIPE) // A closed pipe is a failed write.
		switch {
		case d.on:
			return d.serve(cmd.Context(), s)
		case d != dev{}:
			return usagef("--keys and --until-stdin-closes need --dev; `signet key apply` gives keys to any other server")
		}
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
