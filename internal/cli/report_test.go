package cli

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/josetest"
)

func TestKinds(t *testing.T) {
	for name, want := range map[string][2]string{
		"jws-10/A.1":       {"JWS", "joe"},
		"jws-10/A.5":       {"unsecured JWS", "joe"},
		"jws-10/7.1/RS256": {"JWS-10 JSON object", "ES256"},
		"jws-10/D/RS256":   {"JWS-10 multi-signature token", "ES256"},
		"kmjws-00/A":       {"KMJWS", "What I have written"},
		"jwe-04/A.2":       {"JWE-04", `"ciphertext_bytes":80`},
		"jwk-17/C":         {"JWE", "PBES2-HS256+A128KW"},
		"jwk-17/B":         {"JWK", "Brian Campbell"},
		"jwk-17/A.1":       {"JWK Set", "NzbLsXh8uDCcd-6MNwXF4W_7noWXFZAfHkxZsRGC9Xs"}, // RFC 7638 §3.1
	} {
		report := expect.Must(inspect([]byte(josetest.Draft(name).Object)))
		expect.Equal(t, name, report.Kind, want[0])
		expect.Contains(t, string(expect.Must(json.Marshal(report))), want[1], `"verified":false`)
	}
	expect.Fails(t, expect.Err(inspect([]byte("hello"))), "not a JWS")
}

func TestPrivateMembersAreNotShown(t *testing.T) {
	for name, secret := range map[string]string{"jwk-17/A.2": "870MB6gfuTJ4HtUn", "jwk-17/A.3": "GawgguFyGrWKav7A"} {
		object := josetest.Draft(name).Object
		shown := string(expect.Must(json.Marshal(expect.Must(inspect([]byte(object))))))
		expect.Contains(t, object, secret)
		expect.Contains(t, shown, `"private":true`)
		expect.Equal(t, "shown", strings.Contains(shown, secret), false)
	}
}
