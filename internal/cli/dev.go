package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/declared"
	"github.com/signet-kms/signet/internal/netaddr"
	"github.com/signet-kms/signet/internal/textfile"
	"github.com/signet-kms/signet/server"
)

// dev is `signet serve --dev`: a server for one run of someone's tests.
type dev struct {
	on, untilStdinCloses bool
	keysFile             string
}

// These settings lead to keys that outlast the server, or to a client that needs more than a token.
var notForDev = []string{"data_dir", "store", "root_key", "providers", "tls"}

func (d *dev) serve(ctx context.Context, s *settings) (err error) {
	var keys *declared.File
	if d.keysFile != "" {
		if keys, err = readDeclared(d.keysFile); err != nil {
			return err
		}
	}
	ctx, stop := untilInterrupted(ctx)
	defer stop()
	dir, err := os.MkdirTemp("", "signet-dev-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	c, err := devConfig(s, dir)
	if err != nil {
		return err
	}
	srv, err := server.New(config.NewContext(ctx, c))
	if err != nil {
		return err
	}
	if d.untilStdinCloses {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // An error ends the input too.
			stop()
		}()
	}
	announced := make(chan error, 1)
	go func() {
		err := announce(ctx, srv, c, keys)
		if announced <- err; err != nil {
			stop()
		}
	}()
	return errors.Join(srv.Serve(ctx), <-announced)
}

func devConfig(s *settings, dir string) (*config.Config, error) {
	if s.file != "" {
		return nil, usagef("--dev takes no --config, which may lead to a real store; give settings with --set")
	}
	given, err := s.overrides()
	if err != nil {
		return nil, err
	}
	all := map[string]string{"data_dir": dir, "listen": "127.0.0.1:0", "http_listen": "127.0.0.1:0", "http_api": "true", "log.level": "warn"}
	for name, value := range given {
		if section, _, _ := strings.Cut(name, "."); slices.Contains(notForDev, section) {
			return nil, usagef("--dev keeps nothing and serves without TLS, so it does not take the setting %s", name)
		}
		all[name] = value
	}
	return config.Load("", all)
}

// announce creates the keys, and then prints how to reach the server.
func announce(ctx context.Context, srv *server.Server, c *config.Config, keys *declared.File) error {
	token, err := textfile.ReadSecret(c.DataDir.AdminToken())
	if err != nil {
		return err
	}
	address := netaddr.Dialable(srv.Addr())
	if keys != nil {
		if err := createKeys(ctx, keys, address, string(token)); err != nil {
			return err
		}
	}
	return json.NewEncoder(os.Stdout).Encode(map[string]string{
		"address": address, "http_address": netaddr.Dialable(srv.HTTPAddr()), "token": string(token),
	})
}

func createKeys(ctx context.Context, keys *declared.File, address, token string) error {
	admin, err := client.New(address, client.WithToken(token), client.WithPlaintext())
	if err != nil {
		return err
	}
	defer admin.Close()
	steps, err := keys.Plan(ctx, admin)
	if err != nil {
		return err
	}
	for _, step := range steps {
		if err := step.Apply(ctx, admin); err != nil {
			return fmt.Errorf("cannot create key %q: %w", step.Key, err)
		}
	}
	return nil
}
