package key

import (
	"bytes"
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/signet-kms/signet/server/provider"
)

// Material in a token or a cloud is scarce, or costs money. So a scheduled rotation
// there begins with a write of its own, which claims the attempt. That proves that
// the store can be written, keeps other replicas from making material too, and
// holds the next attempt off, whatever becomes of this one.

// Software names the provider whose material is free, and lives only in the store.
const Software = "software"

const (
	firstBackoff, longestBackoff = 30 * time.Second, time.Hour
	// Material that has failed for this long may be at fault itself.
	pendingLifetime = 24 * time.Hour
)

// Attempts are those at a scheduled rotation that has not happened yet.
type Attempts struct {
	Count   int
	RetryAt time.Time
	Pending []Pending
}

// Pending is material that a failed attempt has made, for the next one to use.
type Pending struct {
	Label  string
	Handle provider.Handle
	Kept   time.Time
	// ID is the kid of a secret, so that two histories that use it agree on that.
	ID string
}

// Pending returns the material that waits for k's scheduled rotation.
func (k *Key) Pending() []Pending {
	if k == nil || k.Attempts == nil {
		return nil
	}
	return k.Attempts.Pending
}

// nextAttempt returns when the scheduled rotation is next tried, or else when what
// is left of the attempts is cleared away.
func (k *Key) nextAttempt() time.Time {
	if k.Attempts != nil {
		return k.Attempts.RetryAt
	}
	return k.NextRotation()
}

func (e *Edit) claimAttempt() {
	next := Attempts{Count: 1}
	if past := e.Attempts; past != nil {
		next.Count += past.Count
		next.Pending = slices.DeleteFunc(slices.Clone(past.Pending), func(p Pending) bool {
			// A recovery can bring back a version that another history made of it.
			return e.now().Sub(p.Kept) >= pendingLifetime || slices.ContainsFunc(e.versions, func(v *Version) bool { return v.Label == p.Label })
		})
	}
	next.RetryAt = e.now().Add(min(firstBackoff<<min(next.Count-1, 16), longestBackoff))
	e.Action, e.Attempts, e.claimed = "attempt", &next, next.RetryAt
}

func (e *Edit) hasClaim(claim time.Time) bool {
	return e.Attempts != nil && e.Attempts.RetryAt.Equal(claim)
}

// RotateAsClaimed carries out the attempt that [Maintain] has claimed, unless
// something else has happened to the key since.
func RotateAsClaimed(claim time.Time) Change {
	return Change{Action: ActionRotate, apply: func(ctx context.Context, e *Edit) error {
		if e.Idle = !e.hasClaim(claim) || !Reached(e.NextRotation(), e.now()); e.Idle {
			return nil
		}
		e.pending, e.Attempts = e.Pending(), nil
		err := e.rotateOnSchedule(ctx)
		e.Idle = false
		return err
	}}
}

// KeepPending stores the material that a failed attempt has made.
func KeepPending(made []Pending) Change {
	return Change{Action: "keep", apply: func(_ context.Context, e *Edit) error {
		if e.Idle = e.Attempts == nil; e.Idle {
			return nil
		}
		next := *e.Attempts
		next.Pending = slices.Clip(next.Pending)
		for _, p := range made {
			p.Kept, p.ID = e.now(), rand.Text()
			next.Pending = append(next.Pending, p)
		}
		e.Attempts = &next
		return nil
	}}
}

// takePending returns an order for material that is there already, if any is.
func (e *Edit) takePending(v *Version) (order Order) {
	if len(e.pending) > 0 {
		order.Pending, e.pending = &e.pending[0], e.pending[1:]
		if e.Alg.Symmetric() {
			v.ID = order.Pending.ID
		}
	}
	return order
}

// Unwanted returns the pending material that the edit has let go of.
func (e *Edit) Unwanted() []Pending {
	return slices.DeleteFunc(slices.Clone(e.Old.Pending()), func(p Pending) bool {
		return slices.ContainsFunc(e.Pending(), func(kept Pending) bool { return kept.Label == p.Label }) ||
			slices.ContainsFunc(e.versions, func(v *Version) bool { return bytes.Equal(v.Handle, p.Handle) })
	})
}
