package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/textfile"
)

// A policyFlag is one flag of a key's policy, and the field that it sets.
type policyFlag struct {
	name, field string
	into        any
	usage       string
}

func policyFlagsOf(policy *client.KeyPolicy) []policyFlag {
	p, t := &policy.Profile, &policy.Trust
	return []policyFlag{
		{"allow", "allow", (*words)(&policy.Allow), "`entries` that turn on what is off by default: rsa1_5, weak-key, padded, jwt-00, jws-10, jwe-04, digest, export"},
		{"rotation-period", "rotation_period", (*durationValue)(&policy.RotationPeriod), "rotate by itself this often, such as 30d"},
		{"retention", "retention", (*durationValue)(&policy.Retention), "how long a retired signing version stays in the JWK Set (default: for ever)"},
		{"hide-from-http", "hide_from_http", &policy.HideFromHTTP, "keep the key's JWK Set off the HTTP listener"},

		{"profile-issuer", "profile.issuer", &p.Issuer, "`iss` of every token; a key with any --profile flag signs only JWTs"},
		{"profile-audience", "profile.audiences", (*texts)(&p.Audiences), "an `audience` that tokens may have; repeat it for several"},
		{"profile-ttl", "profile.default_ttl", (*durationValue)(&p.DefaultTTL), "default lifetime of a token"},
		{"profile-max-ttl", "profile.max_ttl", (*durationValue)(&p.MaxTTL), "longest lifetime of a token"},
		{"profile-type", "profile.type", &p.Type, "`typ` of every token"},
		{"profile-require", "profile.required_claims", (*words)(&p.RequiredClaims), "`claims` that every token must have"},
		{"profile-forbid", "profile.forbidden_claims", (*words)(&p.ForbiddenClaims), "`claims` that no token may have"},

		{"trust-issuer", "trust.issuer", &issuers{first: &t.Issuer, others: &t.OtherIssuers}, "verify the tokens of this `issuer`, finding its keys by OpenID discovery; repeat it for other spellings"},
		{"trust-tenant", "trust.tenants", (*words)(&t.Tenants), "`IDs` of the tenants of multi-tenant Entra to trust"},
		{"trust-jwks-url", "trust.jwks_url", &t.JWKSURL, "verify with the keys of the JWK Set at this `URL`"},
		{"trust-ca-file", "trust.ca", (*fileText)(&t.CA), "PEM `file` of the roots for HTTPS to the issuer"},
		{"trust-roots-file", "trust.roots", (*fileText)(&t.Roots), "verify with x5c chains that lead to the roots in this PEM `file`"},
		{"trust-name", "trust.names", (*texts)(&t.Names), "a `name` that such a chain's leaf may have; repeat it for several"},
		{"trust-url", "trust.urls", (*texts)(&t.URLs), "a jku or x5u `URL` that may be followed; repeat it for several"},
		{"trust-max-stale", "trust.max_stale", someDuration{(*durationValue)(&t.MaxStale)}, "how long the issuer's keys outlast its outage (default 1h)"},
	}
}

// policyFlags adds the flags of a policy, which for an import has no trust.
func policyFlags(cmd *cobra.Command, policy *client.KeyPolicy) {
	for _, p := range policyFlagsOf(policy) {
		if (cmd.Name() == "import" || cmd.Name() == "adopt") && strings.HasPrefix(p.name, "trust") {
			continue
		}
		switch into := p.into.(type) {
		case *string:
			cmd.Flags().StringVar(into, p.name, "", p.usage)
		case *bool:
			cmd.Flags().BoolVar(into, p.name, false, p.usage)
		case pflag.Value:
			cmd.Flags().Var(into, p.name, p.usage)
		}
	}
}

// describePolicy shows a policy in the words of the flags that set it.
func describePolicy(t *table, policy client.KeyPolicy) {
	for _, p := range policyFlagsOf(&policy) {
		switch into := p.into.(type) {
		case *string:
			field(t, p.name, *into)
		case *bool:
			field(t, p.name, *into)
		case pflag.Value:
			if text := into.String(); text != "0" {
				field(t, p.name, text)
			}
		}
	}
}

// texts is a flag that may be repeated. An empty value adds nothing.
type texts []string

func (l *texts) Set(text string) error {
	if text != "" {
		*l = append(*l, text)
	}
	return nil
}

func (l *texts) String() string { return strings.Join(*l, ", ") }
func (*texts) Type() string     { return "string" }

// words is like texts, and also takes several at once, with commas between.
type words []string

func (l *words) Set(text string) error {
	*l = append(*l, strings.Fields(strings.ReplaceAll(text, ",", " "))...)
	return nil
}

func (l *words) String() string { return strings.Join(*l, ",") }
func (*words) Type() string     { return "string" }

// fileText is a flag that names a PEM file, and stands for its content.
type fileText string

func (f *fileText) Set(path string) error {
	if path == "" {
		return nil
	}
	text, err := textfile.Read(path)
	*f = fileText(strings.ToValidUTF8(string(text), "?"))
	return err
}

func (f *fileText) String() string {
	if *f == "" {
		return ""
	}
	return fmt.Sprintf("%d in PEM", strings.Count(string(*f), "BEGIN CERTIFICATE"))
}

func (*fileText) Type() string { return "file" }
