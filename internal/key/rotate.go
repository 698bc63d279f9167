package key

import (
	"context"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/fault"
)

// Rotation says how urgently a key is to be rotated.
type Rotation struct {
	// Immediate promotes the next version even if a cached JWK Set may lack it.
	Immediate bool
	// Revoke treats the primary and the next version as leaked: it disables
	// both and replaces them at once.
	Revoke bool
	// PublishFirst makes the successor of an imported or adopted primary wait too.
	PublishFirst bool
}

// Rotate gives a key a new primary version, or schedules that for the key's
// RotateAt.
func Rotate(how Rotation) Change {
	return Change{Action: ActionRotate, Withdraws: how.Revoke, apply: func(ctx context.Context, e *Edit) error {
		if how.PublishFirst && (how.Immediate || how.Revoke) {
			return fault.InvalidRequest.Errorf("a rotation cannot both publish first, and be immediate or revoke")
		}
		if how.Revoke {
			return e.revokeInService(ctx)
		}
		return e.rotate(ctx, how)
	}}
}

// checkRotates refuses a key whose material is someone else's to replace.
func (k *Key) checkRotates() error {
	if err := k.checkOwn(); err != nil {
		return err
	}
	if !slices.ContainsFunc(k.versions, (*Version).HadPrivate) {
		return fault.NotAllowed.Errorf("key %q holds only public keys, so it cannot rotate; import its owner's new key instead", k.Name)
	}
	return nil
}

// NextRotation returns when k rotates by itself, or zero.
func (k *Key) NextRotation() time.Time {
	primary := k.Version(k.Primary)
	if primary == nil || k.RotationPeriod == 0 || !k.RotateAt.IsZero() {
		return k.RotateAt
	}
	due := primary.Promoted.Add(k.RotationPeriod)
	if next := k.Version(k.Next); next != nil && next.KnownAt.After(due) {
		return next.KnownAt
	}
	return due
}

func (e *Edit) rotate(ctx context.Context, how Rotation) error {
	if err := e.checkRotates(); err != nil {
		return err
	}
	if primary := e.Version(e.Primary); primary != nil && e.next() == nil && !how.Immediate && e.PublishesAhead() {
		// Verifiers have had the JWK Set of a generated primary, and cache it.
		if primary.Origin != Generated && !how.PublishFirst {
			e.warn("The new version signs at once, so a verifier with a cached JWK Set fails until it fetches again. To wait, rotate with --publish-first.")
		} else if err := e.prepareNext(ctx); err != nil {
			return err
		}
	}
	successor := e.next()
	switch {
	case successor == nil:
		var err error
		if successor, err = e.generate(ctx); err != nil {
			return err
		}
	case !how.Immediate && e.now().Before(successor.KnownAt):
		e.Idle = e.RotateAt.Equal(successor.KnownAt) && len(e.Touched) == 0
		e.RotateAt = successor.KnownAt
		return nil
	}
	// The slow step comes first, so that the times below are those of the commit.
	if err := e.prepareNext(ctx); err != nil {
		return err
	}
	e.promote(successor.Number)
	e.RotateAt = time.Time{}
	return nil
}

// prepareNext publishes a new next version, if the key has such.
func (e *Edit) prepareNext(ctx context.Context) error {
	if !e.PublishesAhead() {
		return nil
	}
	next, err := e.generate(ctx)
	if err != nil {
		return err
	}
	e.publish(next)
	return nil
}

// publish makes v the next version.
func (e *Edit) publish(v *Version) {
	// The margin covers this commit, and a set that is still on its way.
	const margin = time.Second
	v.State, v.KnownAt, e.Next = Next, e.now().Add(e.env.PublishAhead+margin), v.Number
}

// next returns the version that is waiting to be promoted, or nil.
func (k *Key) next() *Version {
	if v := k.Version(k.Next); v != nil && v.State == Next {
		return v
	}
	return nil
}

// promote makes version n the primary, and retires the one that was.
func (e *Edit) promote(n uint32) {
	if n == e.Next {
		e.Next = 0
	}
	if scheduled := e.RotateAt; e.Primary == 0 {
		e.RotateAt = time.Time{} // This is the primary that it awaited.
	} else if e.Primary != n {
		e.withdraw(e.Primary, Retired)
		e.RotateAt = scheduled
	}
	v := e.ownVersion(n)
	v.State, v.Promoted, v.Retired, e.Primary = Primary, e.now(), time.Time{}, n
}

// withdraw moves version n to a state in which it does not sign or encrypt.
func (e *Edit) withdraw(n uint32, to State) {
	v := e.ownVersion(n)
	v.State = to
	if n == e.Primary || n == e.Next {
		v.Retired = e.now()
	}
	switch n {
	case e.Primary:
		e.stampTokens(v)
		e.Primary, e.LastPrimary, e.RotateAt = 0, n, time.Time{}
	case e.Next:
		e.Next, e.RotateAt = 0, time.Time{}
	}
}
