package key

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// This file decides which key of a file becomes the primary, and tells the caller.

// An arrival is an entry of a key file that is a version now.
type arrival struct {
	jwk.Entry
	position int // in the file, from 0
	number   uint32
}

// mostListed keeps a message about a large file readable.
const mostListed = 20

// entryName returns what the file calls an entry, or else its position.
func entryName(entry jwk.Entry, position int) string {
	return fault.Quote(cmp.Or(entry.Name, entry.ID, positionName(position)))
}

func positionName(position int) string { return "#" + strconv.Itoa(position+1) }

func listed(items []string) string {
	if len(items) > mostListed {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:mostListed], ", "), len(items)-mostListed)
	}
	return strings.Join(items, ", ")
}

// findChosen returns the position of the entry that the caller picked, or -1.
func findChosen(entries []jwk.Entry, primary string) (int, error) {
	if primary == "" {
		return -1, nil
	}
	var names []string
	var found []int
	for i, entry := range entries {
		names = append(names, entryName(entry, i))
		if primary == entry.Name || primary == entry.ID || primary == positionName(i) {
			found = append(found, i)
		}
	}
	switch len(found) {
	case 0:
		return 0, fault.InvalidRequest.Errorf("the file has no key %s to be the primary; it has %s", fault.Quote(primary), listed(names))
	case 1:
		return found[0], nil
	}
	return 0, fault.InvalidRequest.Errorf("the file has %d keys called %s: pick the primary by its position, such as %q",
		len(found), fault.Quote(primary), positionName(found[0]))
}

// importedBefore returns the usable version that an earlier import made of a
// private entry, so that the caller can still pick it. It may return nil.
func (e *Edit) importedBefore(id, fingerprint string, entry jwk.Entry) *Version {
	old := e.withID(id)
	if old == nil || old.Origin != Imported || !old.State.Usable() || entry.Private == nil || old.Identity() != fingerprint {
		return nil
	}
	return e.ownVersion(old.Number)
}

// isComplete reports whether version n can do everything that its key does.
func (e *Edit) isComplete(n uint32) bool {
	v := e.Version(n)
	if v == nil {
		return false
	}
	write, read := e.Alg.Permits(v.Operations)
	return v.HasPrivate() && !v.Weak && write && read
}

// promoteBest makes the newest of the candidates the primary if the file numbers
// them, and else the first. It prefers one that can do everything, and never
// puts a lesser one in such a one's place.
func (e *Edit) promoteBest(candidates []arrival) {
	slices.SortStableFunc(candidates, func(a, b arrival) int { return cmp.Compare(b.Sequence, a.Sequence) })
	if i := slices.IndexFunc(candidates, func(a arrival) bool { return e.isComplete(a.number) }); i >= 0 {
		e.promote(candidates[i].number)
	} else if len(candidates) > 0 && !e.isComplete(e.Primary) {
		e.promote(candidates[0].number)
	}
}

// promoteChosen makes the caller's pick the primary, unless another can do more.
func (e *Edit) promoteChosen(arrivals []arrival, chosen int) error {
	pick := arrivals[slices.IndexFunc(arrivals, func(a arrival) bool { return a.position == chosen })]
	hasComplete := e.isComplete(e.Primary) || slices.ContainsFunc(arrivals, func(a arrival) bool { return e.isComplete(a.number) })
	if hasComplete && !e.isComplete(pick.number) {
		return fault.InvalidRequest.Errorf(`%s cannot be the primary: it is public, weak or limited by "key_ops", and another version is not`,
			entryName(pick.Entry, chosen))
	}
	if e.Primary != pick.number {
		e.promote(pick.number)
	}
	return nil
}

// reportPrimary says what became of each of several private keys.
func (e *Edit) reportPrimary(entries []jwk.Entry, arrivals []arrival, wasChosen bool) {
	var fates []string
	primary := fmt.Sprintf("Version %d", e.Primary)
	for _, a := range arrivals {
		if a.Private == nil {
			continue
		}
		fates = append(fates, fmt.Sprintf("%s is version %d", entryName(a.Entry, a.position), a.number))
		if a.number == e.Primary {
			primary = entryName(a.Entry, a.position)
		}
	}
	private := len(slices.DeleteFunc(slices.Clone(entries), func(entry jwk.Entry) bool { return entry.Private == nil }))
	if private < 2 || len(fates) == 0 {
		return
	}
	role, advice := "encrypts", "; to pick another, import the file with its name as the primary (--primary)"
	if e.Alg.Signs() {
		role = "signs"
	}
	if !e.isComplete(e.Primary) {
		role = "is the primary"
	}
	if wasChosen {
		advice = ""
	}
	e.warn("The file holds %d private keys: %s. %s now %s%s.", private, listed(fates), primary, role, advice)
}
