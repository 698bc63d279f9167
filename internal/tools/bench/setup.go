package main

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	gojose "github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/testkit/certtest"
)

// The caller is an ordinary principal, whose grants are checked.
const signetConfig = `
listen: 127.0.0.1:0
http_listen: 127.0.0.1:0
data_dir: data
access:
  admin_token: false
  tokens: {bench: {sha256: %x}}
  grants:
    - {principals: ["token:bench"], keys: ["other-*"], actions: [sign]}
    - {principals: ["token:bench", "spiffe://example.org/bench", "jwt:cluster:bench"], keys: ["bench-*"], actions: [create, sign, verify, encrypt, decrypt]}
`

// A site is the files of one server, and the credential of its caller.
type site struct {
	files      map[string]string
	credential client.Option
}

func newSite(s setup, token string) site {
	files, credential := map[string]string{}, client.WithToken(token)
	config := fmt.Sprintf(signetConfig, access.HashToken(token))
	switch s {
	case mutualTLS:
		ca := certtest.NewCA()
		server := ca.Issue("server", func(c *x509.Certificate) { c.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1)} })
		caller := ca.Issue("caller", func(c *x509.Certificate) { c.URIs = []*url.URL{must(url.Parse("spiffe://example.org/bench"))} })
		files["ca.pem"], files["server.pem"], files["server.key"] = ca.PEM(), server.PEM(), server.KeyPEM()
		config += "tls: {cert_file: server.pem, key_file: server.key, client_ca_file: ca.pem}"
		credential = client.WithTLS(&tls.Config{RootCAs: ca.Pool(), Certificates: caller.TLS(), MinVersion: tls.VersionTLS13})
	case jwtCaller:
		files["jwks.json"], token = issueCredential()
		config += "  issuers: {cluster: {issuer: cluster, audience: signet, jwks_file: jwks.json}}"
		credential = client.WithToken(token)
	case audited:
		config += "audit: {operations: true}"
	case overHTTP:
		config += "http_api: true"
	case plain:
	}
	files["signet.yaml"] = config
	return site{files, credential}
}

// issueCredential returns a JWK Set and an RS256 token of the size of a Kubernetes pod's.
func issueCredential() (jwks, token string) {
	private := gojose.JSONWebKey{Key: must(rsa.GenerateKey(rand.Reader, 2048)), KeyID: rand.Text()}
	signer := must(gojose.NewSigner(gojose.SigningKey{Algorithm: gojose.RS256, Key: private}, nil))
	claims := fields{"iss": "cluster", "aud": "signet", "sub": "bench", "exp": time.Now().Add(time.Hour).Unix(), "pod": strings.Repeat("x", 400)}
	return string(must(json.Marshal(gojose.JSONWebKeySet{Keys: []gojose.JSONWebKey{private.Public()}}))), must(jwt.Signed(signer).Claims(claims).Serialize())
}

func startSignet(ctx context.Context, name, binary string, s setup) (*subject, error) {
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return nil, err
	}
	token := access.NewToken()
	site := newSite(s, token)
	for file, text := range site.files {
		if err := os.WriteFile(filepath.Join(dir, file), []byte(text), 0o600); err != nil {
			return nil, errors.Join(err, os.RemoveAll(dir))
		}
	}
	cmd := exec.CommandContext(ctx, binary, "serve", "--config", filepath.Join(dir, "signet.yaml")) //nolint:gosec // The user names the binary.
	// A user's own variables could point it at a real store.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SIGNET_") })
	addresses, kill, err := spawn(cmd)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	c, err := client.New(addresses.grpc, site.credential, client.WithAttempts(1))
	prepare := func(ctx context.Context, w workload) (func() error, error) {
		if _, err := c.CreateKey(ctx, keyFor(w), client.KeySpec{Algorithm: w.algorithm}, nil); err != nil && !errors.Is(err, client.ErrKeyExists) {
			return nil, err
		}
		if s == overHTTP {
			return prepareJSON(ctx, addresses.http, token, w), nil
		}
		return prepareSignet(ctx, c, w)
	}
	return &subject{name: name, pid: cmd.Process.Pid, prepare: prepare, stop: func() { kill(); _ = os.RemoveAll(dir) }}, err
}
