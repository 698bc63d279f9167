package cli

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

func TestCredentialsAreRenewed(t *testing.T) {
	s, dir := servertest.Start(t), t.TempDir()
	write := func(name, text string) string {
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	c := expect.Must(connection{addr: s.Addr, dataDir: dir, tokenFile: write("token", "old"), timeout: time.Minute}.connect())
	defer c.Close()
	expect.Refused(t, expect.Err(c.GetKey(t.Context(), "k")), client.ErrUnauthenticated)
	write("token", s.Token)
	expect.Refused(t, expect.Err(c.GetKey(t.Context(), "k")), client.ErrKeyNotFound)

	old, renewed := certtest.NewCA(), certtest.NewCA()
	secure := expect.Must(connection{certFile: write("cert", old.PEM()), keyFile: write("key", old.KeyPEM())}.tls())
	write("cert", renewed.PEM())
	expect.Equal(t, "the old one, halfway", expect.Must(secure.GetClientCertificate(nil)).Leaf.Equal(old.Certificate), true)
	write("key", renewed.KeyPEM())
	expect.Equal(t, "the new one", expect.Must(secure.GetClientCertificate(nil)).Leaf.Equal(renewed.Certificate), true)
}
