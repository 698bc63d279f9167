package access

import (
	"iter"
	"slices"
	"strings"
)

// maxReviewSteps bounds the patterns that a review compares. Only hundreds of
// wildcards that all overlap come near it.
const maxReviewSteps = 30_000_000

// A review searches a policy's grants for combinations. It goes by principal
// pattern, so that grants to unrelated principals are never paired.
type review struct {
	grants      []Grant
	actions     []Action         // of each grant
	byPrincipal map[string][]int // the grants that list a pattern
	patterns    []string         // those patterns, in the policy's order
	wildcards   []string         // those of them that have a "*"
	overlaps    map[string][]string
	stepsLeft   int
}

func newReview(grants []Grant, steps int) *review {
	r := &review{grants: grants, byPrincipal: map[string][]int{}, overlaps: map[string][]string{}, stepsLeft: steps}
	for i, g := range grants {
		r.actions = append(r.actions, g.actions())
		for _, principal := range g.Principals {
			p := string(principal)
			if r.byPrincipal[p] == nil {
				r.patterns = append(r.patterns, p)
			}
			r.byPrincipal[p] = append(r.byPrincipal[p], i)
		}
	}
	r.wildcards = slices.DeleteFunc(slices.Clone(r.patterns), func(p string) bool { return !strings.Contains(p, "*") })
	return r
}

// spend counts steps, and reports whether the review may go on.
func (r *review) spend(steps int) bool {
	r.stepsLeft -= steps
	return !r.exhausted()
}

func (r *review) exhausted() bool { return r.stepsLeft < 0 }

// overlapping returns the principal patterns that overlap one of the policy's.
func (r *review) overlapping(pattern string) []string {
	if known, ok := r.overlaps[pattern]; ok {
		return known
	}
	found, others := []string{pattern}, r.wildcards
	if strings.Contains(pattern, "*") {
		others = r.patterns
	}
	if r.exhausted() || !r.spend(len(others)) {
		return nil
	}
	for _, other := range others {
		if other != pattern && overlap(pattern, other) {
			found = append(found, other)
		}
	}
	r.overlaps[pattern] = found
	return found
}

// may reports whether a principal that matches pattern has the action on a key.
// Out of steps it says yes, so that no warning is untrue.
func (r *review) may(pattern, principal string, action Action, key string) bool {
	for _, p := range r.overlapping(pattern) {
		if !r.spend(1) {
			break
		}
		if !match(p, principal) {
			continue
		}
		for _, k := range r.keysWith(p, action) {
			if match(k, key) {
				return true
			}
		}
	}
	return r.exhausted()
}

// keysWith yields the grants that give a pattern one of the actions, once for
// each of their key patterns.
func (r *review) keysWith(pattern string, actions Action) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for _, i := range r.byPrincipal[pattern] {
			if !r.spend(len(r.grants[i].Keys)) {
				return
			}
			if r.actions[i]&actions == 0 {
				continue
			}
			for _, k := range r.grants[i].Keys {
				if !yield(i, string(k)) {
					return
				}
			}
		}
	}
}
