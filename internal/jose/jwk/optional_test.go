package jwk_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestOptionalPartsDoNotCostTheKey(t *testing.T) {
	c := certtest.NewCA().Issue("leaf")
	plain := expect.Must(jwk.PublicMembers(c.PublicKey))
	quoted := func(der []byte) string { return `"` + base64.StdEncoding.EncodeToString(der) + `"` }
	for _, part := range []struct {
		name, value, cause string
		kept               int
	}{
		{"x5c", "[" + quoted(c.WithSerial(-4711)) + "]", "negative serial", 0},
		{"x5c", "[" + quoted(c.WithSerial(0)) + "]", "", 1},
		{"x5c", `["AAAA"]`, "X.509", 0},
		{"x5c", `["*"]`, "not base64", 0},
		{"x5c", quoted(c.Raw), "not an array", 0},
		{"x5c", "[" + quoted(c.Raw) + `,"AAAA"]`, "from certificate 2", 1},
		{"x5t", quoted([]byte(strings.Repeat("AB", 20))), "not 20 bytes", 0},
		{"x5t#S256", "7", "not 32 bytes", 0},
		{"x5u", `"cert.pem"`, "not a URL", 0},
		{"x5c", "null", "", 0},
		{"d", "null", "", 0},
	} {
		k, err := jwk.Parse(plain.With(part.name, jose.Value(part.value)))
		expect.OK(t, err)
		expect.Equal(t, "key", jwk.Equal(k.Public, c.PublicKey), true)
		expect.Equal(t, "certificates", len(k.Chain), part.kept)
		expect.Equal(t, part.value+" is reported", len(k.Ignored) == 1, part.cause != "")
		expect.Contains(t, strings.Join(k.Ignored, ""), part.cause)
	}
	other := certtest.NewCA().WithSerial(-1)
	expect.Refused(t, expect.Err(jwk.Parse(plain.With("x5c", jose.Value("["+quoted(other)+"]")))), fault.InvalidKey, "another key")
}
