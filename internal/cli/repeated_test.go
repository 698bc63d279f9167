package cli

import (
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestRepeatedFlags(t *testing.T) {
	for line, want := range map[string]string{
		"key create a --alg ES256 --alg=RS256 --alg HS256":                             "--alg",
		"key list --json --json=false":                                                 "--json",
		"key list --token one --token two":                                             "--token",
		"serve --set listen=a --set listen=b":                                          "--set listen",
		"serve --set listen=a --set store=b":                                           "",
		"key create a --alg ES256 --alg ES256":                                         "",
		"key create a --allow export --allow jws-10":                                   "",
		"jwt verify --issuer a --issuer b":                                             "",
		"key create a --trust-issuer a --trust-issuer b --trust-name a --trust-name b": "",
		"sign --key a --key b --embed jwk --embed x5c":                                 "",
	} {
		args := strings.Fields(line)
		cmd, _, err := newRoot(new(bool)).Find(args)
		expect.OK(t, err)
		if want != "" {
			want += " takes one value and was given different ones; only the last is used."
		}
		expect.Equal(t, line, strings.Join(repeatedFlags(cmd, args), "\n"), want)
	}
}
