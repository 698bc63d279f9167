package config_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func load(t *testing.T, dir, text string, overrides map[string]string) (*config.Config, error) {
	file := filepath.Join(dir, "signet.yaml")
	expect.OK(t, os.WriteFile(file, []byte(text), 0o600))
	return config.Load(file, overrides)
}

func TestWindowsFilesAndOverrides(t *testing.T) {
	const text = "data_dir: données\nmax_stale: 1d\nlimits:\n  payload: 1MiB\n  header: 2KiB\n"
	dir, crlf := t.TempDir(), strings.ReplaceAll(text, "\n", "\r\n")
	utf16 := expect.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf))
	for _, saved := range []string{text, "\ufeff" + crlf, utf16} {
		c := expect.Must(load(t, dir, saved, map[string]string{"limits.payload": "2MiB"}))
		expect.Equal(t, "data_dir", string(c.DataDir), filepath.Join(dir, "données"))
		expect.Equal(t, "max_stale", c.MaxStale, 24*time.Hour)
		expect.Equal(t, "limits", [2]config.Size{c.Limits.Payload, c.Limits.Header}, [2]config.Size{2 << 20, 2 << 10})
	}
}

func TestFaultsNameTheirLine(t *testing.T) {
	hash := strings.Repeat("ab", 32)
	for text, want := range map[string]string{
		"limits:\n  paylod: 1":                             `line 3: unknown setting "limits.paylod"`,
		"limits: {payload: 1MB}":                           "line 2: limits.payload must be a size",
		"limits: {calls_in_flight: 1}":                     "line 2: limits.calls_in_flight must be at least 2",
		"data_dir: caf\xe9":                                "line 2: the text is not UTF-8",
		"max_stale: 300":                                   "line 2: max_stale must be a duration",
		"destroy_wait: 0s":                                 "destroy_wait must be at least 1s",
		"listen: a:1\nlisten: b:1":                         `line 3: "listen" is set twice`,
		"http_listen: 0.0.0.0:1":                           "line 2: http_listen is not a loopback address",
		"store: mysql://u:hunter2@h":                       "store must be a postgres:// URL",
		"root_key: {file: a, passphrase_file: b}":          "root_key takes",
		"root_key: {provider: a}":                          "together",
		"providers: {a: {type: tpm}}":                      "must be pkcs11 or awskms",
		"providers: {a: {type: pkcs11}}":                   "needs a module",
		"providers: {software: {type: awskms, region: a}}": `not "software"`,
		"providers: {a: {type: awskms, region: a, endpoint: 'http://kms.example'}}": "https URL",
		"audit: {fail_closed: true}":                                               "needs audit.operations",
		"tracing: {endpoint: collector}":                                           "tracing.endpoint must be",
		"publish_ahead: 1m":                                                        "line 2: publish_ahead must be at least jwks_max_age",
		"max_connection_age: 10ms":                                                 "at least 1s",
		"tls: {trust_domains: {a.example: ca.pem}}":                                "needs a cert_file",
		"tls: {trust_domains: {'spiffe://a.example': ca.pem}}":                     "with no spiffe://",
		"access: {trusted_proxies: [{header: client-cert}]}":                       "from or principals",
		"access: {trusted_proxies: [{from: ['::1']}]}":                             "needs a header",
		"access: {trusted_proxies: [{header: x-user}]}":                            "must be x-forwarded-client-cert",
		"access: {trusted_proxies: [{from: [0.0.0.0/0]}]}":                         "every address",
		"access: {trusted_proxies: [{from: [127.0.0.6/8]}]}":                       "wider than it looks",
		"access: {trusted_proxies: [{from: [localhost]}]}":                         "must be an IP address",
		"access: {trusted_proxies: [{principals: ['token:a']}]}":                   "those of client certificates",
		"access: {trusted_proxies: [{principals: ['dns:a']}]}":                     "needs tls.client_ca_file",
		"tls: {cert_file: a}":                                                      "line 2: tls needs both",
		"tls: {client_ca_file: a}":                                                 "needs a cert_file",
		"tls: {require_client_cert: true}":                                         "needs a client_ca_file",
		"access: {admin_token: nope}":                                              "must be true or false",
		"access: {tokens: {a: {sha256: hunter2}}}":                                 "never the token",
		"access: {tokens: {a: }}":                                                  "needs the sha256",
		"access: {tokens: {a: {expires: soon}}}":                                   "must be a date",
		"access: {issuers: {a: {issuer: b}}}":                                      "needs an audience",
		"access: {issuers: {a: {algorithm: HS256}}}":                               "asymmetric",
		"access:\n  grants:\n  - keys: [a]":                                        "line 4: access.grants[0] needs principals",
		"access: {grants: [{keys: a}]}":                                            "must be a list",
		"access: {grants: [{keys: ['a|b']}]}":                                      "must be a key's name",
		"access: {grants: [{principals: ['*']}]}":                                  "must be spiffe://",
		"access: {grants: [{principals: ['jwt:*']}]}":                              "jwt:ISSUER:SUBJECT",
		"access: {grants: [{principals: [admin]}]}":                                "cannot narrow",
		"access: {rate_limits: [{burst: 1}]}":                                      "per_second",
		"access: {tokens: {a: {sha256: " + hash + "}, b: {sha256: " + hash + "}}}": "same sha256",
	} {
		err := expect.Err(load(t, t.TempDir(), "# line 1\n"+text, nil))
		expect.Fails(t, err, want)
		expect.Equal(t, "a secret is repeated", err != nil && strings.Contains(err.Error(), "hunter2"), false)
	}
	c := expect.Must(load(t, t.TempDir(), "tls: {cert_file: a, key_file: b}\naccess: {issuers: {a: {issuer: 'http://b', audience: c}}}", nil))
	expect.Fails(t, expect.Err(c.Credentials()), "line 1: tls", "no such file")
	expect.Fails(t, expect.Err(c.Policy(slog.Default())), "line 2: access.issuers.a", "https")
}

func TestEverySettingIsDocumented(t *testing.T) {
	page := string(expect.Must(os.ReadFile("../../docs/configuration.md")))
	var walk func(section reflect.Type, prefix string)
	walk = func(section reflect.Type, prefix string) {
		for field := range section.Fields() {
			switch name := field.Tag.Get("yaml"); {
			case name == "":
			case field.Type.Kind() == reflect.Struct:
				walk(field.Type, prefix+name+".")
			case !strings.Contains(page, "`"+prefix+name+"`"):
				t.Errorf("%s is not in the manual", prefix+name)
			}
		}
	}
	walk(reflect.TypeFor[config.Config](), "")
}
