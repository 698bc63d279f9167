package access

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// namesUpTo returns every name of at most n of the letters.
func namesUpTo(n int, letters string) []string {
	names := []string{""}
	for i := 0; len(names[i]) < n; i++ {
		for _, letter := range letters {
			names = append(names, names[i]+string(letter))
		}
	}
	return names
}

func TestPatternsOverlapIfTheyShareAName(t *testing.T) {
	names := namesUpTo(5, "ab")
	rapid.Check(t, func(t *rapid.T) {
		patterns := rapid.SliceOfN(rapid.StringMatching(`[ab*]{1,5}`), 3, 3).Draw(t, "patterns")
		shared := func(name string) bool {
			return match(patterns[0], name) && match(patterns[1], name) && match(patterns[2], name)
		}
		if !overlap(patterns[0], patterns[1]) || !overlapsAll(patterns[:2], patterns[2]) {
			if i := slices.IndexFunc(names, shared); i >= 0 {
				t.Fatalf("they share %q", names[i])
			}
			return
		}
		for _, filler := range []string{"", "x", "ab"} {
			if name := strings.ReplaceAll(witness(patterns), "*", filler); !shared(name) {
				t.Fatalf("they do not share %q", name)
			}
		}
	})
}
