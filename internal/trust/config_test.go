package trust

import (
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestRootsMayHaveAnySerialNumber(t *testing.T) {
	ca := certtest.NewCA()
	validate := func(der []byte) error {
		c := Config{Roots: ca.PEM() + certtest.Block(der), Names: []string{"leaf"}}
		return c.Validate(jwa.Lookup("ES256"))
	}
	expect.OK(t, validate(ca.WithSerial(0)))
	expect.OK(t, validate(ca.WithSerial(-4711)))
	expect.Refused(t, validate(ca.Raw[:99]), fault.InvalidRequest, "block 2", "not valid X.509")
}
