package certs_test

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/trust/certs"
)

func saved(t *testing.T, text string) string {
	file := filepath.Join(t.TempDir(), "file.pem")
	expect.OK(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

func TestAnySerialNumberVerifies(t *testing.T) {
	ca := certtest.NewCA()
	for _, serial := range []int64{-4711, -129, -128, -1, 0} {
		roots, err := certs.ReadRoots(saved(t, certtest.Block(ca.WithSerial(serial))))
		expect.OK(t, err)
		leaf := expect.Must(certs.Read([]byte(certtest.Block(ca.Issue("leaf").WithSerial(serial)))))[0]
		expect.Equal(t, "serial", leaf.SerialNumber.Int64(), serial)
		expect.OK(t, expect.Err(leaf.Verify(x509.VerifyOptions{Roots: roots.Pool})))
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	ca := certtest.NewCA()
	extended := certtest.Block(slices.Concat(ca.Raw, []byte{0x30, 0}))
	for cause, text := range map[string]string{
		"block 2: it is not valid X.509": ca.PEM() + certtest.Block(ca.Raw[:99]),
		`type "PRIVATE KEY"`:             ca.KeyPEM(),
		"trust settings":                 strings.ReplaceAll(extended, "CERTIFICATE", "TRUSTED CERTIFICATE"),
		"openssl pkcs7":                  strings.ReplaceAll(extended, "CERTIFICATE", "PKCS7"),
		"-inform DER":                    string(ca.Raw),
	} {
		expect.Fails(t, expect.Err(certs.ReadRoots(saved(t, text))), cause)
	}
	encrypted := strings.ReplaceAll(certtest.Block([]byte("hidden")), "CERTIFICATE", "ENCRYPTED PRIVATE KEY")
	expect.Fails(t, expect.Err(certs.Pair(saved(t, ca.PEM()), saved(t, encrypted))), "is encrypted", "openssl pkey")
}
