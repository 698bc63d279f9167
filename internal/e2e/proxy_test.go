package e2e

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/grpc/metadata"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func writeFiles(t *testing.T, dir string, files map[string]string) {
	for name, text := range files {
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
}

func connectTLS(t *testing.T, addr string, ca, own *certtest.Cert, options ...client.Option) *client.Client {
	config := &tls.Config{RootCAs: ca.Pool()}
	if own != nil { // Go would hold back a certificate from a CA that the server does not name.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own.TLS()[0], nil }
	}
	c := expect.Must(client.New(addr, append(options, client.WithTLS(config), client.WithAttempts(1))...))
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// startHAProxy runs the manual's configuration in front of a server, with more rules.
func startHAProxy(t *testing.T, dir, backend, more string) (addr string) {
	const program = "/usr/sbin/haproxy"
	needTool(t, program)
	listener := expect.Must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer listener.Close()
	socket := expect.Must(listener.File())
	defer socket.Close()
	shown := regexp.MustCompile("(?s)```haproxy\n(.*?)```").FindSubmatch(expect.Must(os.ReadFile(root + "/docs/access.md")))
	config := strings.NewReplacer(":7443", "fd@3", "127.0.0.1:7600", backend).Replace(string(shown[1]))
	writeFiles(t, dir, map[string]string{"haproxy.cfg": "global\n  maxconn 100\n" + config + more + "\n"})
	cmd, log := exec.Command(program, "-db", "-f", "haproxy.cfg"), new(expect.Buffer)
	cmd.Dir, cmd.ExtraFiles, cmd.Stderr = dir, []*os.File{socket}, log
	expect.OK(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		if t.Failed() {
			t.Log(log)
		}
	})
	return listener.Addr().String()
}

func TestBehindAProxy(t *testing.T) {
	const cart, boss = "spiffe://example.org/cart", "spiffe://example.org/boss"
	ca := certtest.NewCA()
	host := ca.Issue("127.0.0.1")
	for header, rule := range map[string]string{
		"client-cert": "",
		// This appends, as Envoy's APPEND_FORWARD does.
		"x-forwarded-client-cert": `  http-request add-header x-forwarded-client-cert 'Hash=0;Cert="-----BEGIN%%20CERTIFICATE-----%%0A%[ssl_c_der,base64]%%0A-----END%%20CERTIFICATE-----%%0A"' if { ssl_c_used }`,
	} {
		t.Run(header, func(t *testing.T) {
			dir, ctx := t.TempDir(), t.Context()
			writeFiles(t, dir, map[string]string{"proxy.pem": host.PEM() + host.KeyPEM(), "mesh-ca.pem": ca.PEM(), "signet.yaml": fmt.Sprintf(`
audit: {operations: true}
access:
  trusted_proxies: [{from: [127.0.0.6/32], header: %s}]
  grants:
    - {principals: [%q], keys: [orders], actions: [create, sign]}
    - {principals: [%q], keys: ["*"], actions: ["*"]}`, header, cart, boss)})
			p := serve(t, dir, "--config", dir+"/signet.yaml")
			proxy := startHAProxy(t, dir, p.addr, rule)
			forged := metadata.AppendToOutgoingContext(ctx, "x-forwarded-client-cert", "URI="+boss, "client-cert", ":"+base64.StdEncoding.EncodeToString(ca.Issue(boss).Raw)+":")
			create := func(ctx context.Context, c *client.Client, name string) error {
				return expect.Err(c.CreateKey(ctx, name, client.KeySpec{Algorithm: "ES256"}, nil))
			}

			c := connectTLS(t, proxy, ca, ca.Issue(cart))
			expect.OK(t, create(ctx, c, "orders"))
			stream := expect.Must(c.NewStream(ctx))
			expect.Must(stream.Sign("orders", nil, nil).Get())
			expect.Refused(t, create(forged, c, "other"), client.ErrPermissionDenied, cart)
			expect.Refused(t, create(ctx, connectTLS(t, proxy, ca, nil), "other"), client.ErrUnauthenticated, "without mutual TLS")
			expect.OK(t, create(ctx, connectTLS(t, proxy, ca, ca.Issue(cart), client.WithToken(p.token())), "by-token"))
			if rule == "" {
				expect.Refused(t, create(forged, connectTLS(t, proxy, ca, nil), "other"), client.ErrUnauthenticated)
			}

			direct := expect.Must(client.New(p.addr))
			defer direct.Close()
			expect.Refused(t, create(forged, direct, "other"), client.ErrUnauthenticated, "access.trusted_proxies")

			event := expect.Must(collect(p.admin(t).ListAuditEvents(ctx, "orders")))[0]
			expect.Equal(t, "the event", event.Principal+" through "+event.Proxy, cart+" through 127.0.0.6")
			expect.Contains(t, string(expect.Must(os.ReadFile(p.dir.AuditLog()))), `"principal":"`+cart+`"`, `"proxy":"127.0.0.6","method":"Sign"`)
		})
	}
}

func TestTrustDomainsAndAProxyByCertificate(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	ours, theirs := certtest.NewCA(), certtest.NewCA()
	host, team := ours.Issue("127.0.0.1"), ours.Issue("team", certtest.AsCA)
	writeFiles(t, dir, map[string]string{"team.pem": certtest.Block(team.Raw), "host.pem": host.PEM(), "host.key": host.KeyPEM(), "ours.pem": ours.PEM(), "theirs.pem": theirs.PEM(), "signet.yaml": `
tls:
  cert_file: host.pem
  key_file: host.key
  trust_domains: {example.org: ours.pem, partner.example: theirs.pem, team.example: team.pem}
  require_client_cert: true
access:
  trusted_proxies: [{principals: ["spiffe://example.org/gateway"], header: l5d-client-id}]
  grants: [{principals: ["spiffe://*", "dns:*"], keys: ["*"], actions: [read]}]`})
	p := serve(t, dir, "--config", dir+"/signet.yaml")
	read := func(ctx context.Context, own *certtest.Cert) error {
		return expect.Err(collect(connectTLS(t, p.addr, ours, own).ListKeys(ctx)))
	}
	expect.OK(t, read(ctx, ours.Issue("spiffe://example.org/cart")))
	expect.OK(t, read(ctx, theirs.Issue("spiffe://partner.example/cart")))
	expect.OK(t, read(ctx, theirs.Issue("issuing", certtest.AsCA).Issue("spiffe://partner.example/cart")))
	named := metadata.AppendToOutgoingContext(ctx, "l5d-client-id", "cart.shop")
	for _, name := range []string{"spiffe://example.org/cart", "spiffe://example.org/gateway", "spiffe://partner.example.org/cart", "spiffe://example.org@partner.example/cart", "partner.example"} {
		expect.Refused(t, read(named, theirs.Issue(name)), client.ErrUnauthenticated, "only for SPIFFE IDs in partner.example")
	}

	expect.OK(t, read(ctx, team.Issue("spiffe://team.example/cart")))
	expect.Refused(t, read(ctx, team.Issue("spiffe://example.org/cart")), client.ErrUnauthenticated, "only for SPIFFE IDs in team.example")
	withToken := connectTLS(t, p.addr, ours, theirs.Issue("spiffe://example.org/cart"), client.WithToken(p.token()))
	expect.Refused(t, expect.Err(collect(withToken.ListKeys(ctx))), client.ErrUnauthenticated, "only for SPIFFE IDs")

	// The gateway has a grant, but speaks only for others.
	gateway := ours.Issue("spiffe://example.org/gateway")
	expect.OK(t, read(named, gateway))
	expect.Refused(t, read(ctx, gateway), client.ErrUnauthenticated, "sent no l5d-client-id")

	open := connectTLS(t, p.addr, ours, theirs.Issue("spiffe://partner.example/cart"))
	expect.Must(collect(open.ListKeys(ctx)))
	writeFiles(t, dir, map[string]string{"theirs.pem": certtest.NewCA().PEM()})
	expect.Eventually(t, "the withdrawn CA", func() bool { return errors.Is(expect.Err(collect(open.ListKeys(ctx))), client.ErrUnauthenticated) })
}
