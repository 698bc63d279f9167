package key

import (
	"context"
	"time"
)

// Deadline returns when k next changes by itself, or zero.
func (k *Key) Deadline() time.Time {
	first := k.nextAttempt()
	for _, v := range k.versions {
		if v.State == DestroyScheduled || v.awaitsPurge() {
			first = Earliest(first, v.DestroyAt)
		}
	}
	return first
}

// Maintain takes one step that is due. Every replica tries; whoever comes second
// finds nothing left to do.
func Maintain() Change {
	return Change{apply: func(ctx context.Context, e *Edit) error { return e.maintain(ctx) }}
}

func (e *Edit) maintain(ctx context.Context) error {
	e.destroyDue()
	if len(e.Touched) > 0 {
		e.Action = "destroyed"
		return nil
	}
	switch {
	case !Reached(e.nextAttempt(), e.now()):
		err := e.purge(ctx)
		e.Action, e.Idle = "purge", len(e.Touched) == 0
		return err
	case !Reached(e.NextRotation(), e.now()): // The attempts are for a rotation that is no longer due.
		e.Action, e.Attempts = "purge", nil
		return nil
	case e.Provider != Software:
		e.claimAttempt()
		return nil
	}
	e.Action = ActionRotate
	return e.rotateOnSchedule(ctx)
}

func (e *Edit) rotateOnSchedule(ctx context.Context) error {
	if e.AwaitsPrimary() {
		return e.rotate(ctx, Rotation{Immediate: true})
	}
	// An imported key has no next version yet, and nobody is there to warn
	// its verifiers.
	if e.Next == 0 {
		if err := e.prepareNext(ctx); err != nil {
			return err
		}
	}
	err := e.rotate(ctx, Rotation{})
	e.Idle = e.Idle && len(e.Touched) == 0
	return err
}

// Earliest returns the earlier of two times, of which zero means never.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Reached reports whether a deadline has come. The zero one never does.
func Reached(at, now time.Time) bool { return !at.IsZero() && !now.Before(at) }
