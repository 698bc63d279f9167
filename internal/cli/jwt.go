package cli

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/textfile"
)

func jwtCommand() *cobra.Command {
	return group("jwt", "Issue and verify JSON Web Tokens", jwtSignCommand(), jwtVerifyCommand())
}

func jwtSignCommand() *cobra.Command {
	cmd := command("sign [FILE]", "Sign a JSON object of claims, and print a JWT",
		`  echo '{"sub":"user-42","aud":"api"}' | signet jwt sign --key sessions --ttl 15m`)
	var options client.SignJWTOptions
	key, f := keyFlag(cmd), cmd.Flags()
	durationFlag(cmd, &options.TTL, "ttl", `lifetime of a token whose claims have no "exp" (default: the key's, or 5m)`)
	header := f.String("header", "", "`JSON` object of parameters for the header, such as '{\"typ\":\"at+jwt\"}'")
	embedFlags(cmd, &options.Embed, &options.OmitKeyID)
	f.StringVar(&options.EncryptionKey, "encryption-key", "", "`name` of a key that then encrypts the token")
	return remote(cmd, func(ctx context.Context, s *session) error {
		if f.Changed("ttl") && options.TTL == 0 {
			return usagef("--ttl must be at least a second")
		}
		claims, err := readBytes(fileArgument(s.args, 0))
		if err != nil {
			return err
		}
		// Nothing at all is more often a broken pipeline than a wish.
		claims = bytes.TrimSpace(textfile.Decode(claims))
		if len(claims) == 0 {
			return usagef("the input is empty; for a token with no claims of its own, give {}")
		}
		options.Header = *header
		token, err := s.SignJWT(ctx, *key, claims, &options)
		if err != nil {
			return err
		}
		return s.object("jwt", token)
	})
}

func jwtVerifyCommand() *cobra.Command {
	cmd := command("verify [FILE]", "Verify a JWT, and print its claims", "  signet jwt verify --key sessions --audience api token.jwt")
	options := client.VerifyJWTOptions{Leeway: jwt.DefaultLeeway}
	key, f := keyFlag(cmd), cmd.Flags()
	f.Var(&issuers{first: &options.Issuer, others: &options.OtherIssuers}, "issuer", "`iss` that the token must have (default: the key's); repeat it for alternatives")
	f.Var(claimValues{into: &options.RequiredClaims}, "claim", "`NAME=VALUE` of a claim that the token must have; repeat a NAME for alternatives")
	f.Var(claimValues{into: &options.RequiredClaims, contained: true}, "claim-contains", "`NAME=VALUE` of an element or word, such as a scope, that a claim must contain; each must hold")
	f.StringArrayVar(&options.Audiences, "audience", nil, "your own `name`, which the token's aud must have; repeat it for alternatives")
	f.StringVar(&options.Subject, "subject", "", "`sub` that the token must have")
	f.StringVar(&options.Type, "type", "", "`typ` that the token must have (default: the key's)")
	durationFlag(cmd, &options.Leeway, "leeway", "allowance for clock differences, up to 5m")
	f.BoolVar(&options.AllowAnyAudience, "allow-any-audience", false, "accept a token that was meant for anyone")
	f.BoolVar(&options.AllowMissingExpiry, "allow-missing-expiry", false, "accept a token that never expires")
	f.StringVar(&options.DecryptionKey, "decryption-key", "", "`name` of the key that decrypts a nested token")
	criticalFlag(cmd, &options.UnderstoodCritical)
	versionFlag(cmd, &options.Version)
	return remote(cmd, func(ctx context.Context, s *session) error {
		text, err := readToken(fileArgument(s.args, 0))
		if err != nil {
			return err
		}
		if options.Leeway == 0 {
			options.Leeway = client.NoLeeway
		}
		token, err := s.VerifyJWT(ctx, *key, text, nil, &options)
		if err != nil {
			return err
		}
		return s.result(token, append(token.Claims, '\n'))
	})
}

// issuers is a flag that may be repeated. The API takes the first apart from the rest.
type issuers struct {
	first  *string
	others *[]string
	given  bool
}

func (i *issuers) Set(text string) error {
	switch {
	case !i.given:
		*i.first, i.given = text, true
	case text == "" || *i.first == "":
		return usagef("one of the issuers is empty")
	default:
		*i.others = append(*i.others, text)
	}
	return nil
}

func (i *issuers) String() string {
	return strings.Join(append([]string{*i.first}, *i.others...), ", ")
}
func (*issuers) Type() string { return "strings" }

// claimValues is a flag that adds to the requirement on one claim.
type claimValues struct {
	into      *[]client.ClaimRequirement
	contained bool
}

func (c claimValues) Set(text string) error {
	name, value, _ := strings.Cut(text, "=")
	if name == "" || value == "" {
		return usagef("it takes NAME=VALUE")
	}
	i := slices.IndexFunc(*c.into, func(r client.ClaimRequirement) bool { return r.Name == name })
	if i < 0 {
		i = len(*c.into)
		*c.into = append(*c.into, client.ClaimRequirement{Name: name})
	}
	if r := &(*c.into)[i]; c.contained {
		r.Contains = append(r.Contains, value)
	} else {
		r.OneOf = append(r.OneOf, value)
	}
	return nil
}

func (c claimValues) String() string {
	var names []string
	for _, r := range *c.into {
		names = append(names, r.Name)
	}
	return strings.Join(names, ", ")
}

func (claimValues) Type() string { return "strings" }

// warnIfExpired speaks up for a JWT of which only the signature was checked.
func warnIfExpired(payload []byte) {
	if why := jwt.WhyNotNow(payload, time.Now()); why != "" {
		warn("The signature holds, but this is a JWT, and " + why + ". `signet jwt verify` checks its claims too.")
	}
}
