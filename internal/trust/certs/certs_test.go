package certs_test

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/trust/certs"
)

func TestReadRoots(t *testing.T) {
	read := func(text string) (certs.Roots, error) {
		file := filepath.Join(t.TempDir(), "roots.pem")
		expect.OK(t, os.WriteFile(file, []byte(text), 0o600))
		return certs.ReadRoots(file)
	}
	a, b := certtest.NewCA(), certtest.NewCA()
	roots := expect.Must(read("a comment\n" + a.PEM() + b.PEM() + a.PEM()))
	for ca, want := range map[*certtest.Cert]bool{a: true, b: true, certtest.NewCA(): false} {
		expect.Equal(t, "in the pool", expect.Err(ca.Issue("leaf").Verify(x509.VerifyOptions{Roots: roots.Pool})) == nil, want)
		expect.Equal(t, "trusted", expect.Err(roots.Trusted([][]*x509.Certificate{{ca.Certificate}})) == nil, want)
	}
	for _, bad := range []string{"", "text", a.PEM() + b.KeyPEM(), a.PEM() + b.PEM()[:100], strings.Replace(a.PEM(), "MII", "!!!", 1) + b.PEM()} {
		expect.Fails(t, expect.Err(read(bad)), "whole PEM certificates")
	}
}
