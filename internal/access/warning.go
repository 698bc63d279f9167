package access

import (
	"fmt"
	"slices"
	"strings"
)

// Warnings describes the combinations of grants that amount to an action which
// their principal was not given. It goes by names alone, so the principals and
// keys of its examples need not exist.
func (p *Policy) Warnings() []string { return p.warnings(newReview(p.Grants, maxReviewSteps)) }

func (p *Policy) warnings(r *review) (warnings []string) {
	for _, c := range combinations {
		for _, f := range r.find(c) {
			warnings = append(warnings, p.describe(f))
		}
	}
	if r.exhausted() {
		warnings = append(warnings, "access.grants has too many patterns that overlap for every combination to be checked; name principals and keys more narrowly")
	}
	return warnings
}

func (p *Policy) describe(f finding) string {
	var parts []string
	helping := f.grants
	if f.onTarget != 0 {
		parts = append(parts, p.cite(f.grants[0], f.onTarget, f.target))
		helping = helping[1:]
	}
	for n, grant := range helping {
		parts = append(parts, p.cite(grant, f.onHelper[n], f.helper))
	}
	last := len(parts) - 1
	return fmt.Sprintf("%q in effect has %q on %q: %s. It has %s and %s. To prevent that, %s; if it is meant, grant %[2]q on %[3]q",
		f.principal, f.implied, f.target, fmt.Sprintf(f.how, f.target, f.helper),
		strings.Join(parts[:last], ", "), parts[last], fmt.Sprintf(f.remedy, f.target, f.helper))
}

// cite names a grant, and the one of the actions that it gives.
func (p *Policy) cite(grant int, actions Action, key string) string {
	g := p.Grants[grant]
	action := actions & g.actions()
	if action&(RewrapFrom|RewrapTo) != 0 && slices.Contains(g.Actions, Rewrap) {
		action = Rewrap // as the operator wrote it
	}
	text := fmt.Sprintf("%q on %q by access.grants[%d]", action, key, grant)
	if grant < len(p.GrantLines) {
		text += fmt.Sprintf(" (line %d)", p.GrantLines[grant])
	}
	return text
}
