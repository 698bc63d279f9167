package access

import (
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// grantOf reads "PRINCIPALS KEYS ACTIONS", each a list with commas.
func grantOf(text string) (g Grant) {
	fields := strings.Fields(text)
	for principal := range strings.SplitSeq(fields[0], ",") {
		g.Principals = append(g.Principals, PrincipalPattern(principal))
	}
	for key := range strings.SplitSeq(fields[1], ",") {
		g.Keys = append(g.Keys, KeyPattern(key))
	}
	for name := range strings.SplitSeq(fields[2], ",") {
		var a Action
		if err := a.UnmarshalText([]byte(name)); err != nil {
			panic(err)
		}
		g.Actions = append(g.Actions, a)
	}
	return g
}

func policyOf(grants ...string) *Policy {
	p := new(Policy)
	for _, text := range grants {
		p.Grants = append(p.Grants, grantOf(text))
	}
	return p
}

func callerUnder(p *Policy, names ...string) *Caller {
	return NewGuard(quota.New(2, 1<<20)).caller(p, names...)
}

func TestOnlyRewrapImpliesOtherActions(t *testing.T) {
	for name, want := range map[string]Action{
		"rewrap":         Rewrap | RewrapFrom | RewrapTo,
		"rewrap-from":    RewrapFrom,
		"rewrap-to":      RewrapTo,
		"rewrap-revoked": RewrapRevoked,
		"import-with":    ImportWith,
		"decrypt":        Decrypt,
		"import":         Import,
	} {
		c := callerUnder(policyOf("token:a k "+name), "token:a")
		for i, other := range actionNames {
			expect.Equal(t, name+" gives "+other, c.May(1<<i, "k"), want&(1<<i) != 0)
		}
	}
	c := callerUnder(policyOf("token:a k *"), "token:a")
	for i, name := range actionNames {
		expect.Equal(t, "* gives "+name, c.May(1<<i, "k"), true)
	}
}

func TestAlternativesGoByTheNarrowestName(t *testing.T) {
	for actions, want := range map[Action]string{
		Decrypt | ImportWith: "import-with",
		Rewrap | RewrapFrom:  "rewrap-from",
		Rewrap | RewrapTo:    "rewrap-to",
		RewrapRevoked:        "rewrap-revoked",
		Sign | Verify | Encrypt | SignDigest | Read: "read",
		Audit: "audit",
	} {
		expect.Equal(t, "name", actions.String(), want)
	}
}
