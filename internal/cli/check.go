package cli

import (
	"errors"
	"log/slog"

	"github.com/spf13/cobra"
)

func configCommand() *cobra.Command {
	cmd := command("check [FILE]", "Check a config file, and the certificates and keys that it names", "  signet config check /etc/signet/signet.yaml")
	s := settingFlags(cmd).listenerFlags()
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			s.file = args[0]
		}
		if s.file == "" {
			return usagef("FILE or --config is missing")
		}
		c, err := s.load()
		if err != nil {
			return err
		}
		policy, badPolicy := c.Policy(slog.Default())
		if badPolicy == nil {
			warn(policy.Warnings()...)
		}
		_, badTLS := c.Credentials()
		all, badProvider := openProviders(cmd.Context(), c)
		defer all.close()
		for setting, name := range map[string]string{"default_provider": c.DefaultProvider, "root_key.provider": c.RootKey.Provider} {
			if _, ok := c.Providers[name]; !ok && name != "" && (name != "software" || setting != "default_provider") {
				badProvider = errors.Join(badProvider, c.Fault(setting, errors.New("it is not one of providers")))
			}
		}
		if err := errors.Join(badPolicy, badTLS, badProvider); err != nil {
			return err
		}
		return write([]byte(s.file + " is good\n"))
	}
	return group("config", "Check the server's settings", cmd)
}
