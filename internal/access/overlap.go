package access

import (
	"slices"
	"strings"
)

// This file reasons about the names that several patterns share. A pattern's
// own text serves as its most general name: only a "*" matches a "*", so another
// pattern matches that text only if it matches every name that this one does.

// ends returns what comes before the first "*" and after the last.
func ends(pattern string) (prefix, suffix string, wild bool) {
	prefix, _, wild = strings.Cut(pattern, "*")
	if !wild {
		return pattern, pattern, false
	}
	return prefix, pattern[strings.LastIndexByte(pattern, '*')+1:], true
}

// overlap reports whether some name matches both patterns. Patterns that all
// overlap in pairs also share a name.
func overlap(a, b string) bool {
	aPrefix, aSuffix, aWild := ends(a)
	bPrefix, bSuffix, bWild := ends(b)
	switch {
	case !aWild:
		return match(b, a)
	case !bWild:
		return match(a, b)
	}
	return (strings.HasPrefix(aPrefix, bPrefix) || strings.HasPrefix(bPrefix, aPrefix)) &&
		(strings.HasSuffix(aSuffix, bSuffix) || strings.HasSuffix(bSuffix, aSuffix))
}

func overlapsAll(patterns []string, other string) bool {
	return !slices.ContainsFunc(patterns, func(p string) bool { return !overlap(p, other) })
}

// witness returns a most general name that overlapping patterns all match, with
// "*" wherever anything would do.
func witness(patterns []string) string {
	for _, name := range patterns {
		if !slices.ContainsFunc(patterns, func(p string) bool { return !match(p, name) }) {
			return name
		}
	}
	var prefix, suffix string
	middle := "*"
	for _, p := range patterns {
		before, after, _ := ends(p)
		// Of two that overlap, the longer holds the shorter.
		if len(before) > len(prefix) {
			prefix = before
		}
		if len(after) > len(suffix) {
			suffix = after
		}
		middle += p[len(before)+1 : len(p)-len(after)]
	}
	return prefix + middle + suffix
}
