package e2e

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
)

// An issuerShape is what sets a real issuer apart.
type issuerShape struct {
	// Where its discovery document is, and the issuer that it names, if that differs.
	discovery, named string
	// The members of its signing key beside the public ones, and of an unusable twin.
	key, twin string
	claims    string
	// Each of these is laid over the claims.
	accepted, refused []string
}

var issuerShapes = map[string]issuerShape{
	"Google": {
		discovery: "https://accounts.google.com", key: `"use":"sig","alg":"RS256"`,
		claims:   `{"iss":"https://accounts.google.com","aud":"CLIENT"}`,
		accepted: []string{`{"iss":"accounts.google.com"}`}, refused: []string{`{"aud":"other"}`, `{"iss":"google.com"}`},
	},
	"Entra, one tenant": {
		discovery: "https://login.microsoftonline.com/TENANT/v2.0", key: `"use":"sig","issuer":"https://login.microsoftonline.com/TENANT/v2.0"`,
		claims:   `{"iss":"https://login.microsoftonline.com/TENANT/v2.0","tid":"TENANT","aud":"CLIENT","scp":"User.Read SCOPE"}`,
		accepted: []string{`{"iss":"https://sts.windows.net/TENANT/"}`}, refused: []string{`{"iss":"https://sts.windows.net/STRANGER/"}`, `{"scp":"User.Read"}`},
	},
	"Entra, many tenants": {
		discovery: "https://login.microsoftonline.com/organizations/v2.0", named: "https://login.microsoftonline.com/{tenantid}/v2.0",
		key:      `"use":"sig","issuer":"https://login.microsoftonline.com/{tenantid}/v2.0"`,
		claims:   `{"iss":"https://login.microsoftonline.com/TENANT/v2.0","tid":"TENANT","aud":"CLIENT"}`,
		accepted: []string{`{"iss":"https://sts.windows.net/TENANT/"}`},
		refused:  []string{`{"iss":"https://login.microsoftonline.com/STRANGER/v2.0","tid":"STRANGER"}`},
	},
	"Cognito, access tokens": {
		discovery: "https://cognito-idp.REGION.amazonaws.com/POOL", key: `"use":"sig","alg":"RS256"`,
		claims:  `{"iss":"https://cognito-idp.REGION.amazonaws.com/POOL","client_id":"CLIENT","token_use":"access"}`,
		refused: []string{`{"client_id":"other"}`, `{"token_use":"id"}`},
	},
	"GitHub Actions": {
		discovery: "https://token.actions.githubusercontent.com", key: `"use":"sig","alg":"RS256"`,
		claims:  `{"iss":"https://token.actions.githubusercontent.com","aud":"API","repository":"OWNER/REPO"}`,
		refused: []string{`{"repository":"OWNER/REPO2"}`},
	},
	"Keycloak": {
		discovery: "https://HOST/realms/REALM", key: `"use":"sig","alg":"RS256"`, twin: `"use":"enc","alg":"RSA-OAEP"`,
		claims:  `{"iss":"https://HOST/realms/REALM","aud":["account","API"],"realm_access":{"roles":["offline_access","ROLE"]}}`,
		refused: []string{`{"realm_access":{"roles":["offline_access"]}}`, `{"aud":"account"}`},
	},
	"Auth0": {
		discovery: "https://HOST", named: "https://HOST/", key: `"use":"sig","alg":"RS256"`,
		claims:  `{"iss":"https://HOST/","aud":["API","https://HOST/userinfo"],"scope":"openid SCOPE"}`,
		refused: []string{`{"scope":"openid"}`, `{"iss":"https://HOST"}`},
	},
	"SPIFFE": {
		key: `"use":"jwt-svid"`, twin: `"use":"x509-svid"`,
		claims:  `{"sub":"spiffe://DOMAIN/WORKLOAD","aud":["API"]}`,
		refused: []string{`{"sub":"spiffe://DOMAIN/other"}`},
	},
}

// TestCommonIssuers runs the manual's table, with every host moved to a path on loopback.
func TestCommonIssuers(t *testing.T) {
	dir, rsaKey := t.TempDir(), expect.Must(rsa.GenerateKey(rand.Reader, 2048))
	serve(t, dir)
	rows := tableOf("tokens.md", "### Common issuers")
	expect.Equal(t, "rows", len(rows), len(issuerShapes))
	for i, row := range rows {
		t.Run(row[0], func(t *testing.T) {
			shape, host, name := issuerShapes[row[0]], trusttest.Start(t), fmt.Sprint("issuer-", i)
			local := strings.NewReplacer("https://", host.URL+"/", "`", "",
				"TENANT", "11111111-1111-1111-1111-111111111111", "STRANGER", "22222222-2222-2222-2222-222222222222").Replace
			key := gojose.SigningKey{Algorithm: gojose.RS256, Key: rsaKey}
			if strings.Contains(row[1], "ES256") {
				key = gojose.SigningKey{Algorithm: gojose.ES256, Key: certtest.NewCA().Key}
			}
			shape.publish(host, key, local)
			ca := filepath.Join(t.TempDir(), "ca.pem")
			expect.OK(t, os.WriteFile(ca, []byte(host.CA), 0o600))
			run(t, dir, "", binary, append([]string{"key", "create", name, "--trust-ca-file", ca}, strings.Fields(local(row[1]))...)...)

			verify := func(kid, changes string) (string, error) {
				cmd := exec.CommandContext(t.Context(), binary, append([]string{"jwt", "verify", "--key", name}, strings.Fields(local(row[2]))...)...)
				cmd.Env, cmd.Stdin = environment(dir), strings.NewReader(signClaims(key, kid, `{"exp":9999999999}`, local(shape.claims), local(changes)))
				out, err := cmd.CombinedOutput()
				return string(out), err
			}
			for _, changes := range append(shape.accepted, "{}") {
				if out, err := verify("key", changes); err != nil {
					t.Errorf("%s: %s", changes, out)
				}
			}
			for _, changes := range shape.refused {
				out, _ := verify("key", changes)
				expect.Contains(t, out, "CLAIM_MISMATCH")
			}
			if shape.twin != "" {
				out, _ := verify("twin", "{}")
				expect.Contains(t, out, `"twin" is not used: its "use" is`)
				expect.Contains(t, run(t, dir, "", binary, "key", "show", name), "usable keys: 1", `entry 2 (kid "twin"): its "use" is`)
			}
		})
	}
}

func (s issuerShape) publish(host *trusttest.Issuer, key gojose.SigningKey, local func(string) string) {
	public := string(expect.Must((&gojose.JSONWebKey{Key: key.Key}).Public().MarshalJSON()))[1:]
	keys := `{"kid":"key",` + s.key + "," + public
	if s.twin != "" {
		keys += `,{"kid":"twin",` + s.twin + "," + public
	}
	documents := map[string]string{local("https://HOST/bundle"): local(`{"keys":[` + keys + `]}`)}
	if s.named == "" {
		s.named = s.discovery
	}
	documents[local(s.discovery+"/.well-known/openid-configuration")] = local(fmt.Sprintf(`{"issuer":%q,"jwks_uri":"https://HOST/bundle"}`, s.named))
	host.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-cache")
		fmt.Fprint(w, documents[host.URL+r.URL.Path])
	})
}

// signClaims lays each JSON object over those before it.
func signClaims(key gojose.SigningKey, kid string, layers ...string) string {
	claims := map[string]any{}
	for _, text := range layers {
		var layer map[string]any
		_ = json.Unmarshal([]byte(text), &layer)
		maps.Copy(claims, layer)
	}
	signer := expect.Must(gojose.NewSigner(key, new(gojose.SignerOptions).WithHeader("kid", kid)))
	return expect.Must(expect.Must(signer.Sign(expect.Must(json.Marshal(claims)))).CompactSerialize())
}
