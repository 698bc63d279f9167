package access

import (
	"slices"
	"strings"
)

// A holding is one grant for each of some actions, with the patterns by which
// they all meet in one principal and one key.
type holding struct {
	grants           []int
	principals, keys []string
}

// holders returns the ways to hold one action of each set on one key: one for
// each choice of principal patterns, since any such key serves as well as another.
func (r *review) holders(sets []Action) (held []holding) {
	for i, g := range r.grants {
		if r.actions[i]&sets[0] == 0 {
			continue
		}
		for _, p := range g.Principals {
			for _, k := range g.Keys {
				held = append(held, holding{}.with(i, string(p), string(k)))
			}
		}
	}
	for n := 1; n < len(sets); n++ {
		held = r.extend(held, sets[n], n == len(sets)-1)
	}
	return held
}

// extend adds a grant of one of the actions to each holding, in every way that
// differs. After the last set, only principals make a difference.
func (r *review) extend(held []holding, actions Action, last bool) (extended []holding) {
	const keepingSteps = 100 // so that the bound also holds memory down
	seen := map[string]bool{}
	for _, h := range held {
		for _, p := range r.overlapping(h.principals[0]) {
			if !r.spend(1) {
				return nil
			}
			if !overlapsAll(h.principals, p) {
				continue
			}
			for i, k := range r.keysWith(p, actions) {
				if !overlapsAll(h.keys, k) {
					continue
				}
				next := h.with(i, p, k)
				id := next.id(!last)
				r.spend(keepingSteps)
				if !seen[id] {
					seen[id] = true
					extended = append(extended, next)
				}
				if last {
					break
				}
			}
		}
	}
	return extended
}

func (h holding) with(grant int, principal, key string) holding {
	return holding{append(slices.Clip(h.grants), grant), append(slices.Clip(h.principals), principal), append(slices.Clip(h.keys), key)}
}

func (h holding) id(withKeys bool) string {
	parts := h.principals
	if withKeys {
		parts = slices.Concat(parts, h.keys)
	}
	return strings.Join(parts, "\xff") // No pattern has that byte.
}
