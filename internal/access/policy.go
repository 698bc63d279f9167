package access

import (
	"errors"
	"log/slog"
	"strings"
)

const nameCharacters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-"

// A KeyPattern matches names, with "*" for any run of characters.
type KeyPattern string

// UnmarshalText refuses what no key's name could match, such as a regular expression.
func (p *KeyPattern) UnmarshalText(text []byte) error {
	*p = KeyPattern(text)
	if len(text) == 0 || strings.Trim(string(text), nameCharacters+"*") != "" {
		return errors.New(`must be a key's name, in which "*" stands for any run of characters`)
	}
	return nil
}

// A PrincipalPattern is like a [KeyPattern], for the names of callers.
type PrincipalPattern string

// UnmarshalText requires the kind of identity to be spelled out, so that a name
// of one kind never matches a grant that was meant for another.
func (p *PrincipalPattern) UnmarshalText(text []byte) error {
	*p = PrincipalPattern(text)
	switch kind, rest, _ := strings.Cut(string(text), ":"); {
	case kind == "dns" && rest != "":
		*p = PrincipalPattern(strings.ToLower(string(text)))
	case kind == "token" && rest != "", kind == "spiffe" && strings.HasPrefix(rest, "//"), string(text) == Admin:
	case kind == "jwt" && strings.HasPrefix(strings.TrimLeft(rest, nameCharacters), ":"):
	default:
		return errors.New("must be spiffe://DOMAIN/PATH, dns:NAME, token:NAME or jwt:ISSUER:SUBJECT")
	}
	return nil
}

func match[P ~string](pattern P, name string) bool {
	head, tail, wild := strings.Cut(string(pattern), "*")
	if !wild {
		return name == head
	}
	name, ok := strings.CutPrefix(name, head)
	for ok {
		head, tail, wild = strings.Cut(tail, "*")
		if !wild {
			return strings.HasSuffix(name, head)
		}
		_, name, ok = strings.Cut(name, head)
	}
	return false
}

func matchAny[P ~string](patterns []P, names ...string) bool {
	for _, pattern := range patterns {
		for _, name := range names {
			if match(pattern, name) {
				return true
			}
		}
	}
	return false
}

// A Grant lets some principals do some things with some keys.
type Grant struct {
	Principals []PrincipalPattern `yaml:"principals"`
	Keys       []KeyPattern       `yaml:"keys"`
	Actions    []Action           `yaml:"actions"`
}

// actions returns all that g gives, with what that implies.
func (g Grant) actions() (all Action) {
	for _, a := range g.Actions {
		all |= a
	}
	if all&Rewrap != 0 {
		all |= RewrapFrom | RewrapTo
	}
	return all
}

// A RateLimit applies to each of some principals by itself.
type RateLimit struct {
	Principals []PrincipalPattern `yaml:"principals"`
	PerSecond  float64            `yaml:"per_second"`
	Burst      int                `yaml:"burst"`
}

// A Policy is who may call, and what each may do. It must not change once a
// [Guard] has it.
type Policy struct {
	Tokens     map[TokenHash]Token
	Issuers    []*Issuer
	Proxies    []Proxy
	Grants     []Grant
	RateLimits []RateLimit // the first that matches applies

	GrantLines []int        // where each grant is in the config file, if that is known
	Log        *slog.Logger // if set, a guard logs the warnings there

	serial policySerial
}

// A policySerial stands for a policy in what a guard remembers. Unlike a pointer,
// it lets the policy be freed once it has been replaced.
type policySerial uint64

// Admin is the principal of the admin token, which may do everything.
const Admin = "admin"
