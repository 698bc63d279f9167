package access

import (
	"slices"
	"strings"
)

// A finding is a combination that a principal holds. Its names are witnesses.
type finding struct {
	combination
	grants                    []int // for onTarget, if that is set, and then for onHelper
	principal, target, helper string
}

// find returns at most one finding for each grant that exposes a key.
func (r *review) find(c combination) (found []finding) {
	held := r.holders(c.onHelper)
	if c.onTarget == 0 {
		return r.findForAnyKey(c, held)
	}
	helpers := map[string][]holding{}
	for _, h := range held {
		helpers[h.principals[0]] = append(helpers[h.principals[0]], h)
	}
	for i, g := range r.grants {
		if r.actions[i]&c.onTarget == 0 || len(held) == 0 {
			continue
		}
		for _, p := range g.Principals {
			if f, ok := r.findForGrant(c, i, string(p), helpers); ok {
				found = append(found, f)
				break
			}
		}
	}
	return found
}

func (r *review) findForGrant(c combination, grant int, pattern string, helpers map[string][]holding) (finding, bool) {
	const witnessSteps = 10
	targets := slices.DeleteFunc(slices.Clone(r.grants[grant].Keys), func(k KeyPattern) bool {
		return r.may(pattern, pattern, c.implied, string(k))
	})
	if len(targets) == 0 {
		return finding{}, false
	}
	for _, p := range r.overlapping(pattern) {
		for _, h := range helpers[p] {
			if !r.spend(1) {
				return finding{}, false
			}
			if !overlapsAll(h.principals, pattern) {
				continue
			}
			r.spend(witnessSteps)
			principal := witness(append([]string{pattern}, h.principals...))
			for _, target := range targets {
				if !r.may(pattern, principal, c.implied, string(target)) {
					return r.example(pattern, finding{c, append([]int{grant}, h.grants...), principal, string(target), witness(h.keys)}), true
				}
			}
		}
	}
	return finding{}, false
}

func (r *review) findForAnyKey(c combination, held []holding) (found []finding) {
	reported := map[int]bool{}
	for _, h := range held {
		principal := witness(h.principals)
		if reported[h.grants[0]] || r.may(h.principals[0], principal, c.implied, "*") {
			continue
		}
		reported[h.grants[0]] = true
		found = append(found, r.example(h.principals[0], finding{c, h.grants, principal, "*", witness(h.keys)}))
	}
	return found
}

// example puts a letter for each "*" of f's names, and chooses one that does
// not happen to spell a name that has the implied action.
func (r *review) example(pattern string, f finding) finding {
	for _, letter := range strings.Split("xyzqjkw", "") {
		fill := strings.NewReplacer("*", letter).Replace
		if principal, target := fill(f.principal), fill(f.target); !r.may(pattern, principal, f.implied, target) {
			f.principal, f.target, f.helper = principal, target, fill(f.helper)
			break
		}
	}
	return f
}
