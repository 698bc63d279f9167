package access

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestWarnings(t *testing.T) {
	const decryptA, encryptA = `"token:p" in effect has "decrypt" on "a"`, `"token:p" in effect has "encrypt" on "a"`
	for grants, want := range map[string][]string{
		"token:p a rewrap-from; token:p b rewrap-to,decrypt":        {decryptA},
		"token:p a rewrap-from; token:p b rewrap-to,export,encrypt": {decryptA},
		"token:p a rewrap-from; token:p b rewrap-to,import":         {decryptA},
		"token:p a rewrap,import":                                   {decryptA, encryptA},
		"token:p a rewrap-to; token:p b rewrap-from,encrypt":        {encryptA},
		"token:p a rewrap-to; token:p b rewrap-from,import":         {encryptA},
		"token:p a rewrap-to; token:p b rewrap-from,export":         {encryptA},
		"token:p a import-with; token:p b import,export":            {"key in transit"},
		"token:p a adopt,import,sign":                               {`"sign" on "x": if "x" was adopted`},
		"token:p a adopt,import,decrypt":                            {`"decrypt" on "x": if "x" was adopted`},

		// Patterns that only overlap.
		"token:p* a rewrap-from; token:*q tmp-* rewrap-to; token:*-* *-eu import": {`"token:px-xq" in effect has "decrypt" on "a": it can rewrap the data of "a" to "tmp-x-eu"`},
		"token:p* a rewrap-from; token:*p b rewrap-to; token:p b import":          {decryptA},
		"token:* a rewrap-from; token:* b rewrap-to,decrypt; token:x a decrypt":   {`"token:y" in effect`},
		"token:p a* rewrap-from; token:p a rewrap-to,decrypt":                     {`"decrypt" on "ax"`},

		// The actions do not meet.
		"token:p * rewrap":                                                 nil,
		"token:p a rewrap-from; token:p b rewrap-to":                       nil,
		"token:p a rewrap-from; token:q b rewrap-to,import":                nil,
		"token:p a rewrap-from; token:p b-* rewrap-to; token:p c-* import": nil,
		"token:* a rewrap-from; token:p b rewrap-to; token:q b import":     nil,
		"token:p a import-with; token:p b import; token:p c export":        nil,
		"token:p * adopt,import":                                           nil,

		// The principal has the action anyway.
		"token:p * *": nil,
		"token:p a rewrap,import,encrypt,decrypt":                               nil,
		"token:p a rewrap-from; token:p b rewrap-to,import; token:* a* decrypt": nil,
		"token:* a rewrap-from; token:p b rewrap-to,import; token:p a decrypt":  nil,
		"token:p a import-with,decrypt; token:p b import,export":                nil,
	} {
		got := policyOf(strings.Split(grants, ";")...).Warnings()
		if len(got) != len(want) {
			t.Errorf("%s: got %q, want %q", grants, got, want)
			continue
		}
		for i := range got {
			expect.Contains(t, got[i], want[i])
			expect.Equal(t, got[i]+" has a bad format", strings.Contains(got[i], "%!"), false)
		}
	}
}

func TestAWarningNamesItsGrantsAndTheRemedy(t *testing.T) {
	p := policyOf("token:q * read", "token:p cards rewrap-from", "token:* tmp-* rewrap", "token:p tmp-* *", "token:* tmp-* read")
	p.GrantLines = []int{10, 11, 12, 13, 14}
	expect.Equal(t, "warning", p.Warnings()[0], `"token:p" in effect has "decrypt" on "cards": `+
		`it can rewrap the data of "cards" to "tmp-x", which it can open. `+
		`It has "rewrap-from" on "cards" by access.grants[1] (line 11), "rewrap-to" on "tmp-x" by access.grants[3] (line 13) `+
		`and "export" on "tmp-x" by access.grants[3] (line 13). `+
		`To prevent that, take "rewrap-to" on "tmp-x" from every principal that may decrypt, import or export it; `+
		`if it is meant, grant "decrypt" on "cards"`)
	expect.Contains(t, policyOf("token:p a rewrap,import").Warnings()[0], `It has "rewrap" on "a" by access.grants[0], "rewrap" on`)
}

// holds asks a real caller whether it has a combination without what that implies.
func holds(c *Caller, what combination, targets, helpers []string) bool {
	exposed := func(key string) bool {
		return (what.onTarget == 0 || c.May(what.onTarget, key)) && !c.May(what.implied, key)
	}
	helps := func(key string) bool {
		return !slices.ContainsFunc(what.onHelper, func(a Action) bool { return !c.May(a, key) })
	}
	return slices.ContainsFunc(targets, exposed) && slices.ContainsFunc(helpers, helps)
}

func TestReviewAgreesWithTryingEveryName(t *testing.T) {
	names := namesUpTo(3, "abx")
	patterns := rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "ab", "*", "a*", "*b", "b*", "a*b"}), 1, 2)
	actions := rapid.SliceOfN(rapid.SampledFrom(strings.Fields("rewrap rewrap-from rewrap-to import import-with export encrypt decrypt adopt sign")), 1, 4)
	rapid.Check(t, func(t *rapid.T) {
		p := new(Policy)
		for range rapid.IntRange(1, 6).Draw(t, "grants") {
			list := func(g *rapid.Generator[[]string]) string { return strings.Join(g.Draw(t, "list"), ",") + " " }
			p.Grants = append(p.Grants, grantOf(list(patterns)+list(patterns)+list(actions)))
		}
		for _, c := range combinations {
			found := newReview(p.Grants, maxReviewSteps).find(c)
			for _, f := range found {
				if !holds(callerUnder(p, f.principal), c, []string{f.target}, []string{f.helper}) {
					t.Fatalf("untrue: %s", p.describe(f))
				}
			}
			for _, principal := range names {
				if len(found) == 0 && holds(callerUnder(p, principal), c, names, names) {
					t.Fatalf("no warning that %q in effect has %s", principal, c.implied)
				}
			}
		}
	})
}

// thousandGrants repeats some grants, with a number for each "#".
func thousandGrants(grants string) *Policy {
	p := new(Policy)
	for n := 0; len(p.Grants) < 1000; n++ {
		p.Grants = append(p.Grants, policyOf(strings.Split(strings.ReplaceAll(grants, "#", fmt.Sprint(n)), ";")...).Grants...)
	}
	return p
}

var largePolicies = map[string]struct {
	grants   string
	warnings int
}{
	"namespaces":     {"spiffe://d/ns/#/* #-*,shared rewrap,import,export,encrypt,decrypt", 0},
	"administrators": {"token:#,dns:# * *", 0},
	"one principal":  {"token:p a# rewrap-from; token:p b# rewrap-to; token:p c# import,export", 0},
	"shared helpers": {"token:# a# rewrap-from; token:* b# rewrap-to; token:* c# import", 0},
	"all at fault":   {"token:# a#-* rewrap,import", 2000},
	"one with all":   {"token:p a#-* *", 2},
}

func TestAThousandGrantsAreReviewedInFull(t *testing.T) {
	for name, c := range largePolicies {
		p := thousandGrants(c.grants)
		r := newReview(p.Grants, maxReviewSteps/2)
		expect.Equal(t, name+": warnings", len(p.warnings(r)), c.warnings)
		expect.Equal(t, name+": cut short", r.exhausted(), false)
	}
}

const tangledGrants = "token:*a#* a rewrap-from; token:*b#* b rewrap-to; token:*c#* * decrypt"

func TestAReviewThatIsCutShortSaysSo(t *testing.T) {
	p := thousandGrants(tangledGrants)
	for _, steps := range []int{0, 5000, 1_000_000} {
		r := newReview(p.Grants, steps)
		warnings := p.warnings(r)
		expect.Equal(t, "warnings", len(warnings), 1)
		expect.Contains(t, warnings[0], "too many patterns")
		expect.Equal(t, "it stops soon after the bound", r.stepsLeft > -100_000, true)
	}
}

func TestAGuardLogsWarningsWhenTheGrantsChange(t *testing.T) {
	var log expect.Buffer
	g := NewGuard(quota.New(2, 1<<20))
	for _, key := range []string{"a", "a", "b", "b"} {
		p := policyOf("token:p "+key+" import-with", "token:p c import,export")
		p.Log = slog.New(slog.NewTextHandler(&log, nil))
		g.SetPolicy(p)
	}
	expect.Equal(t, "lines", strings.Count(log.String(), "in effect"), 2)
}

func BenchmarkWarnings(b *testing.B) {
	run := func(name string, p *Policy) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				p.Warnings()
			}
		})
	}
	for name, c := range largePolicies {
		run(name, thousandGrants(c.grants))
	}
	run("tangled", thousandGrants(tangledGrants))
}
