package jwa

import (
	"context"

	"github.com/signet-kms/signet/internal/jose"
)

// A Try is one key on one entry of an object: a signature or a recipient.
type Try struct {
	Entry  int
	Header jose.Header
	Key    *Key
}

// An entry is a signature or recipient, with the keys that may be behind it.
type entry struct {
	index      int
	header     jose.Header
	candidates []*Key
	kid        []byte
	iterations int // of PBES2, for each try
}

// A step is a try in a plan.
type step struct{ entry, candidate int }

// Search returns the first try that holds on an object with n entries. It asks
// find for the header and the candidates of every entry, and plans the tries
// within b before it starts one. Only those that it starts are charged.
//
// If none holds it returns the failure that came closest, or mismatch if there
// was nothing to try.
func (b *Budget) Search(ctx context.Context, n int, mismatch error,
	find func(entry int) (jose.Header, []*Key, error), try func(Try) error,
) (Try, error) {
	// These stay on the stack for one entry with one candidate.
	entries, steps := make([]entry, 0, 1), make([]step, 0, 1)
	var failure error
	var candidates int
	for i := range n {
		if err := ctx.Err(); err != nil {
			return Try{}, err
		}
		e, err := newEntry((b.firstEntry+i)%n, find)
		if err != nil {
			failure = jose.MostSpecific(failure, err)
			continue
		}
		entries = append(entries, e)
		candidates += len(e.candidates)
	}
	steps = plan(steps, entries, *b)
	for i, s := range steps {
		if err := ctx.Err(); err != nil {
			return Try{}, err
		}
		e := &entries[s.entry]
		b.spend(i == 0, e.iterations)
		t := Try{e.index, e.header, e.candidates[s.candidate]}
		err := try(t)
		if err == nil {
			b.firstEntry = e.index + 1
			return t, nil
		}
		failure = jose.MostSpecific(failure, err)
	}
	switch left := candidates - len(steps); {
	case left > 0 && len(steps) == 0:
		return Try{}, jose.MostSpecific(failure, tooManyIterations(b.iterationLimit))
	case left > 0:
		return Try{}, b.reached(failure, left)
	case failure == nil:
		return Try{}, mismatch
	}
	return Try{}, failure
}

func newEntry(index int, find func(int) (jose.Header, []*Key, error)) (entry, error) {
	h, candidates, err := find(index)
	if err != nil {
		return entry{}, err
	}
	e := entry{index: index, header: h, candidates: candidates}
	e.kid, _ = h.Part("kid").Raw("kid") // One that is not a string names no key.
	if len(candidates) > 0 && candidates[0].Algorithm.KeyType == Passphrase {
		e.iterations, err = IterationCount(h)
	}
	return e, err
}

func (e *entry) names(k *Key) bool { return len(e.kid) > 0 && string(e.kid) == k.ID }

// plan appends tries to steps, the likeliest first, up to the first that b
// cannot afford. Keys that a kid names come before guesses. Within each of
// those, every entry's first candidate comes before any entry's second, so
// that no entry can use up the budget of another.
func plan(steps []step, entries []entry, b Budget) []step {
	deepest := 0
	for i := range entries {
		deepest = max(deepest, len(entries[i].candidates))
	}
	for _, named := range [...]bool{true, false} {
		for rank := range deepest {
			for i := range entries {
				e := &entries[i]
				if rank >= len(e.candidates) || e.names(e.candidates[rank]) != named {
					continue
				}
				if !b.spend(len(steps) == 0, e.iterations) {
					return steps
				}
				steps = append(steps, step{i, rank})
			}
		}
	}
	return steps
}
