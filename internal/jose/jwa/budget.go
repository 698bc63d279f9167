package jwa

import (
	"fmt"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// The bounds on the tries that are not the first of a key set.
const (
	maxExtraTries    = 64
	maxExtraPayloads = 4 // the content that they go over, in payload limits
)

// A Budget is the work that one parsed object may still cause, over all the key
// sets that are tried on it. The first try of each set costs only its PBES2
// iterations, so an object whose kids pick their keys never runs out of tries.
//
// The zero value allows first tries alone, and no PBES2. A Budget is not safe
// for concurrent use.
type Budget struct {
	extraTries     int
	iterations     int
	iterationLimit int
	// firstEntry follows the entry that held last. Keys are usually named in
	// the order of their signatures, which matters if kids do not tell them apart.
	firstEntry int
}

// NewBudget returns the budget of an object on which each try goes over size bytes.
func NewBudget(l jose.Limits, size int) Budget {
	affordable := maxExtraPayloads * int64(l.Payload) / int64(max(size, 1))
	return Budget{extraTries: int(min(maxExtraTries, affordable)), iterations: l.Iterations, iterationLimit: l.Iterations}
}

// Reaches reports whether a key set gets as far as its nth try.
func (b Budget) Reaches(n int) bool { return n <= 1+b.extraTries }

// spend charges a try if b can afford it, and reports whether it could.
func (b *Budget) spend(first bool, iterations int) bool {
	if iterations > b.iterations || !first && b.extraTries == 0 {
		return false
	}
	b.iterations -= iterations
	if !first {
		b.extraTries--
	}
	return true
}

// A BoundError is the failure of a search that left candidates untried.
type BoundError struct{ error }

// Unwrap returns the refusal, whose reason is that of the tries that were made.
func (e BoundError) Unwrap() error { return e.error }

// reached restates the failure of the tries that were made. It must not blame
// the object, which one of the others might have opened.
func (b *Budget) reached(failure error, left int) error {
	text := fmt.Sprintf("the bound on tries was reached with %d left untried", left)
	if b.extraTries > 0 {
		text += fmt.Sprintf(", at the limit of %d PBES2 iterations", b.iterationLimit)
	}
	text += "; the caller can name the version to try"
	if reason := fault.ReasonOf(failure); reason == fault.SignatureInvalid || reason == fault.DecryptionFailed {
		return BoundError{reason.Errorf("no key that was tried fits: %s", text)}
	}
	return fault.Prefix(failure, "%s; the closest try", text)
}
