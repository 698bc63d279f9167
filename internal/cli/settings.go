package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/config"
)

// settings are the flags that say how a server is configured.
type settings struct {
	cmd   *cobra.Command
	file  string
	set   []string
	named map[string]string // flag → setting
}

// settingFlags adds the flags that find a server's store.
func settingFlags(cmd *cobra.Command) *settings {
	s := &settings{cmd: cmd, named: map[string]string{}}
	cmd.Flags().StringVar(&s.file, "config", "", "YAML `file` of settings")
	cmd.Flags().StringArrayVar(&s.set, "set", nil, "any setting of the file, as `NAME=VALUE`, such as limits.payload=1MiB")
	s.flag("data-dir", "data_dir", "`directory` of the store, the root key and the admin token (default ~/.local/share/signet)")
	s.flag("store", "store", "postgres:// `URL` of a store that replicas share; keep its password in PGPASSWORD (default: SQLite in the data directory)")
	s.flag("root-key-file", "root_key.file", "`file` of the root key (default: root.key in the data directory)")
	s.flag("root-passphrase-file", "root_key.passphrase_file", "`file` of a passphrase to use as the root key")
	return s
}

// listenerFlags adds the flags that only matter to a server that listens.
func (s *settings) listenerFlags() *settings {
	s.flag("listen", "listen", "gRPC `address`, as HOST:PORT or unix:PATH (default "+config.DefaultListen+")")
	s.flag("http-listen", "http_listen", "HTTP `address` for JWK Sets and probes, or off (default "+config.DefaultHTTPListen+")")
	s.flag("tls-cert-file", "tls.cert_file", "PEM `file` of the server's certificate chain")
	s.flag("tls-key-file", "tls.key_file", "PEM `file` of its private key")
	s.flag("tls-client-ca-file", "tls.client_ca_file", "PEM `file` of the roots of client certificates")
	s.flag("log-level", "log.level", "`level` of the log: debug, info, warn or error (default info)")
	s.cmd.Flags().Bool("allow-plaintext", false, "serve without TLS on an address that is not loopback, as behind a sidecar")
	s.cmd.Flags().Bool("http-api", false, "also serve the RPCs as JSON on the HTTP listener")
	s.named["allow-plaintext"], s.named["http-api"] = "allow_plaintext", "http_api"
	return s
}

func (s *settings) flag(name, setting, usage string) {
	s.cmd.Flags().String(name, "", usage)
	s.named[name] = setting
}

// overrides returns the settings that flags and variables make.
func (s *settings) overrides() (map[string]string, error) {
	overrides := map[string]string{}
	for _, pair := range s.set {
		name, value, ok := strings.Cut(pair, "=")
		if !ok {
			return nil, usagef("--set takes NAME=VALUE")
		}
		overrides[name] = value
	}
	for name, setting := range s.named {
		f := s.cmd.Flags().Lookup(name)
		if _, set := overrides[setting]; f.Changed && (!set || f.Annotations[fromVariable] == nil) {
			overrides[setting] = f.Value.String()
		}
	}
	return overrides, nil
}

func (s *settings) load() (*config.Config, error) {
	overrides, err := s.overrides()
	if err != nil {
		return nil, err
	}
	return config.Load(s.file, overrides)
}
