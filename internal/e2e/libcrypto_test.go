package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestGoSignsWhereOpenSSLIsConfiguredSoThatItCannot(t *testing.T) {
	for name, settings := range map[string]string{
		"FIPS without its provider": "alg_section = more\n[more]\ndefault_properties = fips=yes",
		"only the base provider":    "providers = more\n[more]\nbase = base\n[base]\nactivate = 1",
		"no source of randomness":   "random = more\n[more]\nrandom = absent",
	} {
		t.Run(name, func(t *testing.T) {
			dir, config := t.TempDir(), filepath.Join(t.TempDir(), "openssl.cnf")
			expect.OK(t, os.WriteFile(config, []byte("openssl_conf = init\n[init]\n"+settings+"\n"), 0o600))
			server := expect.Must(tryServeWith(t, dir, []string{"OPENSSL_CONF=" + config}))
			c := server.admin(t)
			for _, algorithm := range []string{"ES256", "RS256"} {
				expect.Must(c.CreateKey(t.Context(), algorithm, client.KeySpec{Algorithm: algorithm}, nil))
				expect.Must(c.Verify(t.Context(), algorithm, expect.Must(c.Sign(t.Context(), algorithm, []byte("x"), nil)), nil))
			}
			expect.Contains(t, server.log.String(), `rsa="Go (libcrypto`)
			expect.Contains(t, server.log.String(), `es256="Go (libcrypto`)
		})
	}
}
