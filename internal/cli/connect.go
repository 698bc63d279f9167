package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/netaddr"
	"github.com/signet-kms/signet/internal/textfile"
	"github.com/signet-kms/signet/internal/trust/certs"
)

// A session is one run of a command that talks to the server.
type session struct {
	*client.Client
	output
	args []string
}

// connection is how a command reaches the server.
type connection struct {
	dataDir, addr, token, tokenFile       string
	caFile, certFile, keyFile, serverName string
	plaintext                             bool
	timeout                               time.Duration
}

// remote makes cmd a client: it adds the connection's flags, and connects
// before it calls run.
func remote(cmd *cobra.Command, run func(context.Context, *session) error) *cobra.Command {
	c, s := connection{timeout: time.Minute}, new(session)
	f := cmd.Flags()
	f.StringVar(&c.dataDir, "data-dir", "", "`directory` of a local server, where its address and admin token are found")
	f.StringVar(&c.addr, "addr", "", "`address` of the server, as HOST:PORT or unix:PATH")
	f.StringVar(&c.token, "token", "", "API token or JWT; prefer SIGNET_TOKEN, since other users can see flags")
	f.StringVar(&c.tokenFile, "token-file", "", "`file` that holds the token")
	f.BoolVar(&c.plaintext, "allow-plaintext", false, "connect without TLS to an address that is not local")
	f.StringVar(&c.caFile, "ca-file", "", "PEM `file` of the roots of the server's certificate (default: the system's)")
	f.StringVar(&c.serverName, "server-name", "", "`name` that the server's certificate must have (default: the address's host)")
	f.StringVar(&c.certFile, "client-cert-file", "", "PEM `file` of a client certificate chain")
	f.StringVar(&c.keyFile, "client-key-file", "", "PEM `file` of its private key")
	cmd.MarkFlagsRequiredTogether("client-cert-file", "client-key-file")
	cmd.MarkFlagsMutuallyExclusive("token", "token-file")
	durationFlag(cmd, &c.timeout, "timeout", "how long to wait for each answer")
	f.BoolVar(&s.json, "json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if s.Client, err = c.connect(); err != nil {
			return err
		}
		defer s.Close()
		s.args = args
		return run(cmd.Context(), s)
	}
	return cmd
}

func (c connection) connect() (*client.Client, error) {
	dir := datadir.Dir(c.dataDir)
	if dir == "" {
		dir, _ = datadir.Default()
	}
	recorded := ""
	if text, err := textfile.Read(dir.Address()); err == nil && dir != "" {
		recorded = netaddr.Dialable(strings.TrimSpace(string(text)))
	}
	addr := cmp.Or(c.addr, recorded, config.DefaultListen)
	token, err := c.findToken(dir, netaddr.Same(addr, recorded) && c.certFile == "")
	if err != nil {
		return nil, err
	}
	options := []client.Option{client.WithTimeout(0), client.WithDialOptions(grpc.WithChainUnaryInterceptor(c.withTimeout), grpc.WithChainStreamInterceptor(c.uploadWithTimeout))}
	if isRegular(c.tokenFile) { // A long command follows its renewals. A pipe can be read only once.
		options = append(options, client.WithTokenFunc(func(context.Context) (string, error) { return c.findToken(dir, false) }))
	} else if token != "" {
		options = append(options, client.WithToken(token))
	}
	if c.caFile+c.certFile+c.serverName != "" {
		secure, err := c.tls()
		if err != nil {
			return nil, err
		}
		options = append(options, client.WithTLS(secure))
	} else if c.plaintext {
		options = append(options, client.WithPlaintext())
	}
	return client.New(addr, options...)
}

func (c connection) tls() (*tls.Config, error) {
	secure := &tls.Config{ServerName: c.serverName, MinVersion: tls.VersionTLS12}
	if c.caFile != "" {
		roots, err := certs.ReadRoots(c.caFile)
		if err != nil {
			return nil, err
		}
		secure.RootCAs = roots.Pool
	}
	if c.certFile == "" {
		return secure, nil
	}
	pair, err := certs.Pair(c.certFile, c.keyFile)
	secure.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if isRegular(c.certFile) && isRegular(c.keyFile) {
			if renewed, err := certs.Pair(c.certFile, c.keyFile); err == nil { // One of the two may not be renewed yet.
				return &renewed, nil
			}
		}
		return &pair, nil
	}
	return secure, err
}

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// findToken falls back on the data directory's admin token, which it offers to
// that directory's server only.
func (c connection) findToken(dir datadir.Dir, itsServer bool) (string, error) {
	if c.token != "" || c.tokenFile == "" && !itsServer {
		return cleanToken([]byte(c.token)), nil
	}
	text, err := textfile.Read(cmp.Or(c.tokenFile, dir.AdminToken()))
	if c.tokenFile == "" && errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return cleanToken(text), err
}
