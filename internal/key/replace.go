package key

import (
	"context"
	"time"

	"github.com/signet-kms/signet/internal/jose/jwa"
)

// Taking a version out of use never waits for the one that replaces it. An RSA key can
// take minutes to make, and a provider can be down. So the edit that withdraws such a
// version only owes a replacement, and [Replace] makes it. If that never comes, a missing
// primary is a rotation that is due, and a missing next version is made when it is needed.

// replaceWithin is how long the scheduler leaves a missing primary to whoever revoked it.
const replaceWithin = 30 * time.Second

// AwaitsPrimary reports whether k's primary was revoked, and is still to be replaced.
func (k *Key) AwaitsPrimary() bool { return k.Primary == 0 && !k.RotateAt.IsZero() }

func (e *Edit) generatesAtOnce() bool {
	return e.Provider == Software && e.Alg.KeyType != jwa.RSA && !e.env.OwesReplacements
}

// replacePrimary gives the key a primary, after a revocation.
func (e *Edit) replacePrimary(ctx context.Context) error {
	if e.generatesAtOnce() {
		return e.rotate(ctx, Rotation{Immediate: true})
	}
	e.awaitPrimary()
	return nil
}

func (e *Edit) awaitPrimary() {
	e.owes, e.RotateAt = true, e.now().Add(replaceWithin)
	if next := e.next(); next != nil {
		e.promote(next.Number)
	}
}

// replaceNext publishes a next version in place of one that the edit has taken
// out of use, or for a primary that it has brought back. A rotation that was
// scheduled waits for the new version.
func (e *Edit) replaceNext(ctx context.Context) error {
	primary, scheduled := e.Version(e.Primary), e.Old.RotateAt
	switch {
	case primary == nil && e.Old.Primary != 0 && !scheduled.IsZero():
		e.warn("The rotation that was scheduled for %s is called off, since the key has no primary version.", scheduled.Format(time.RFC3339))
	case primary == nil || !e.PublishesAhead() || e.Next != 0:
	case e.Old.Next != 0 || e.Old.Primary == 0 && primary.Origin == Generated:
		if e.Old.Primary != 0 {
			e.RotateAt = scheduled
		}
		if e.owes = !e.generatesAtOnce(); !e.owes {
			return e.publishNext(ctx)
		}
	}
	return nil
}

func (e *Edit) publishNext(ctx context.Context) error {
	if err := e.prepareNext(ctx); err != nil || e.RotateAt.IsZero() {
		return err
	}
	e.RotateAt = e.next().KnownAt
	e.warn("The scheduled rotation now waits for version %d, until %s.", e.Next, e.RotateAt.Format(time.RFC3339))
	return nil
}

// Replace makes what an earlier edit owes. Its answer has the given warnings.
func Replace(warnings []string) Change {
	return Change{Action: ActionReplace, apply: func(ctx context.Context, e *Edit) error {
		e.warnings = append(e.warnings, warnings...)
		switch {
		case e.AwaitsPrimary():
			return e.rotate(ctx, Rotation{Immediate: true})
		case e.Primary != 0 && e.Next == 0 && e.PublishesAhead():
			return e.publishNext(ctx)
		}
		e.Idle = true
		return nil
	}}
}

// ReplaceLater stands in for a [Replace] that has failed for some cause.
func ReplaceLater(warnings []string, cause string) Change {
	return Change{Action: ActionReplace, Detail: "later", apply: func(_ context.Context, e *Edit) error {
		e.warnings, e.Idle = append(e.warnings, warnings...), true
		if e.AwaitsPrimary() {
			e.warn("The change is made, but the key has no primary version yet (%s). The server goes on trying to make one.", cause)
		} else if e.Next == 0 && e.PublishesAhead() {
			e.warn("The change is made, but the key has no next version yet (%s). Its next rotation makes one, and waits for it.", cause)
		}
		return nil
	}}
}
