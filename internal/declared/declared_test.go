package declared_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/declared"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

const everySetting = `
keys:
  issuer:
    alg: RS256
    rsa_bits: 2048
    provider: software
    allow: [padded, digest]
    rotation_period: 30d
    retention: 7d
    hide_from_http: true
    profile: {issuer: me, audiences: [b, a], default_ttl: 1m, max_ttl: 1h, type: at+jwt, required_claims: [sub], forbidden_claims: [admin]}
  inbox: {alg: ECDH-ES, curve: X25519, enc: A128GCM}
  kmjws: {alg: A128KW, mac: HS256}
  partner:
    alg: ES256
    trust:
      issuer: https://127.0.0.1/{tenantid}
      other_issuers: ["https://127.0.0.1/v2/{tenantid}"]
      tenants: [00000000-0000-0000-0000-000000000001]
      jwks_url: https://127.0.0.1/keys
      ca_file: ca.pem
      roots_file: ca.pem
      names: [signer]
      urls: [https://127.0.0.1/other]
      max_stale: 0s
`

func plan(t *testing.T, s *servertest.Server, text string) []declared.Step {
	t.Helper()
	dir := t.TempDir()
	expect.OK(t, os.WriteFile(filepath.Join(dir, "ca.pem"), []byte(roots), 0o600))
	file, err := declared.Read("keys.yaml", dir, []byte(text))
	expect.OK(t, err)
	steps, err := file.Plan(t.Context(), s.Client)
	expect.OK(t, err)
	return steps
}

var roots = certtest.NewCA().PEM()

// apply returns what it did to each key.
func apply(t *testing.T, s *servertest.Server, text string) (actions string) {
	t.Helper()
	for _, step := range plan(t, s, text) {
		expect.OK(t, step.Apply(t.Context(), s.Client))
		actions += string(step.Action[:3]) + " "
	}
	return strings.TrimSpace(actions)
}

// setFields returns the paths of the fields that are set, or with all of every field.
func setFields(v reflect.Value, path string, all bool) (paths []string) {
	if v.Kind() != reflect.Struct {
		if all || !v.IsZero() {
			return []string{path}
		}
		return nil
	}
	for field, value := range v.Fields() {
		paths = append(paths, setFields(value, path+"."+field.Name, all)...)
	}
	return paths
}

// TestTheFileCoversEverySetting fails when a key gains a setting that the file lacks.
func TestTheFileCoversEverySetting(t *testing.T) {
	s := servertest.Start(t)
	expect.Equal(t, "first run", apply(t, s, everySetting), "cre cre cre cre")
	expect.Equal(t, "second run", apply(t, s, everySetting), "unc unc unc unc")
	type settings struct {
		Spec   client.KeySpec
		Policy client.KeyPolicy
	}
	missing := setFields(reflect.ValueOf(settings{}), "", true)
	for k, err := range s.ListKeys(t.Context()) {
		expect.OK(t, err)
		set := setFields(reflect.ValueOf(settings{k.Spec, k.Policy}), "", false)
		missing = slices.DeleteFunc(missing, func(path string) bool { return slices.Contains(set, path) })
	}
	expect.Equal(t, "settings that no key has", fmt.Sprint(missing), "[]")

	const bare = `keys: {issuer: {alg: RS256}, partner: {alg: ES256, trust: {issuer: "https://127.0.0.1"}}}`
	for _, text := range []string{bare, everySetting} {
		expect.Equal(t, "updates", strings.Count(apply(t, s, text), "upd"), 2)
		expect.Equal(t, "updates of a second run", strings.Count(apply(t, s, text), "upd"), 0)
	}
}

func TestAKeyThatChangedSinceThePlanIsLeftAlone(t *testing.T) {
	s := servertest.Start(t)
	s.Create("cards", "A256KW")
	step := plan(t, s, "keys: {cards: {alg: A256KW, allow: [jwe-04]}}")[0]
	expect.Must(s.RotateKey(t.Context(), "cards", nil))
	expect.Refused(t, step.Apply(t.Context(), s.Client), client.ErrConflict)
}
