package key

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/signet-kms/signet/internal/fault"
)

// A Target is the versions that a change of state is for.
type Target struct {
	Version uint32
	All     bool // in place of Version: each one that the change applies to
	Force   bool // even the primary

	PrivateOnly bool // with All: not those that never had private material
}

// Disable takes versions out of use until they are enabled.
func Disable(t Target) Change {
	return stateChange(ActionDisable, t, Disabled, []State{Next, Primary, Retired}, func(e *Edit, n uint32) {
		e.withdraw(n, Disabled)
	})
}

// Enable lets disabled versions verify and decrypt again. One that was the
// primary becomes so again, unless another has taken its place. A revoked version
// is enabled only by its number, and never becomes the primary.
func Enable(t Target) Change {
	return Change{Action: ActionEnable, apply: func(ctx context.Context, e *Edit) error {
		var passedOver []uint32
		err := e.move(ctx, t, Retired, []State{Disabled}, func(e *Edit, n uint32) {
			revoked := e.Version(n).WasRevoked()
			if revoked && t.All {
				passedOver = append(passedOver, n)
				return
			}
			e.ownVersion(n).State = Retired
			if revoked {
				e.warn("Version %d was revoked, and is trusted again: whoever has its material can forge or read what it protects.", n)
			} else if e.Primary == 0 && n == e.LastPrimary {
				e.promote(n)
			}
		})
		if len(passedOver) > 0 {
			e.warn("Left disabled, as revoked: %s. Only its number enables such a version.", listVersions(passedOver))
		}
		return err
	}}
}

// Destroy takes versions out of use now, and destroys their material once the
// waiting period is over.
func Destroy(t Target) Change {
	return stateChange(ActionDestroy, t, DestroyScheduled, []State{Next, Primary, Retired, Disabled}, func(e *Edit, n uint32) {
		e.withdraw(n, DestroyScheduled)
		e.ownVersion(n).DestroyAt = e.now().Add(e.env.DestroyWait)
	})
}

// Restore calls off the destruction of versions, and leaves them disabled.
func Restore(t Target) Change {
	return stateChange("restore", t, Disabled, []State{DestroyScheduled}, func(e *Edit, n uint32) {
		v := e.ownVersion(n)
		v.State, v.DestroyAt = Disabled, time.Time{}
	})
}

func stateChange(action string, t Target, to State, from []State, step func(*Edit, uint32)) Change {
	return Change{Action: action, Withdraws: slices.Contains(from, Primary), apply: func(ctx context.Context, e *Edit) error {
		return e.move(ctx, t, to, from, step)
	}}
}

// choose returns the target's versions.
func (e *Edit) choose(t Target) ([]*Version, error) {
	if t.All == (t.Version != 0) {
		return nil, fault.InvalidRequest.Errorf("name either one version or all of them")
	}
	if err := e.checkOwn(); err != nil {
		return nil, err
	}
	if t.All {
		if !t.PrivateOnly {
			e.Detail = DetailAll
		}
		return slices.DeleteFunc(slices.Clone(e.versions), func(v *Version) bool { return t.PrivateOnly && !v.HadPrivate() }), nil
	}
	v, err := e.Numbered(t.Version)
	return []*Version{v}, err
}

// move takes the target's versions from one of some states to another.
func (e *Edit) move(ctx context.Context, t Target, to State, from []State, step func(*Edit, uint32)) error {
	chosen, err := e.choose(t)
	if err != nil {
		return err
	}
	for _, v := range chosen {
		movable, there := slices.Contains(from, v.State), v.State == to || to.Usable() && v.State.Usable()
		switch {
		case !movable && !there && !t.All:
			return fault.NotAllowed.Errorf("cannot %s version %d of key %q, which is %s", e.Action, v.Number, e.Name, v.State)
		case !movable:
		case v.State == Primary && !t.Force:
			return fault.NotAllowed.Errorf("version %d is the primary of key %q, which could then not sign or encrypt; rotate first, or use force", v.Number, e.Name)
		default:
			step(e, v.Number)
		}
	}
	// To withdraw all is also meant for a replacement that is yet to come, and for
	// versions that a failover has lost.
	withdrawsAll := t.All && slices.Contains(from, Primary)
	if withdrawsAll {
		e.RotateAt = time.Time{}
	}
	if len(e.Touched) == 0 {
		e.Idle = !withdrawsAll
		return nil
	}
	if !to.Usable() {
		e.warnOfTwins(chosen)
		e.warnOfRecentUse(chosen)
	}
	return e.replaceNext(ctx)
}

// warnOfTwins names the versions in use that are known to have the same
// material as one of these.
func (e *Edit) warnOfTwins(versions []*Version) {
	fingerprints := map[string]bool{}
	for _, v := range versions {
		fingerprints[v.Identity()] = true
	}
	delete(fingerprints, "")
	var twins []uint32
	for _, v := range e.versions {
		if v.State.Usable() && fingerprints[v.Identity()] {
			twins = append(twins, v.Number)
		}
	}
	if len(twins) > 0 {
		e.warn("The same material is still in use, as %s.", listVersions(twins))
	}
}

// destroyDue marks the versions whose wait is over. Their material goes in a
// later edit: a crash must not leave a version that can be restored to nothing.
func (e *Edit) destroyDue() {
	for _, v := range e.Old.versions {
		if v.State == DestroyScheduled && Reached(v.DestroyAt, e.now()) {
			e.ownVersion(v.Number).State = Destroyed
		}
	}
}

func (v *Version) awaitsPurge() bool { return v.State == Destroyed && v.HasPrivate() }

// purge removes the material of destroyed versions.
func (e *Edit) purge(ctx context.Context) error {
	// This is the last chance to take a fingerprint, but that must not keep material alive.
	limited, cancel := context.WithTimeout(ctx, fingerprintPatience)
	defer cancel()
	for _, old := range e.Old.versions {
		if !old.awaitsPurge() {
			continue
		}
		_, _ = e.takeFingerprint(limited, old)
		if old.Origin != Adopted && old.Origin != Transit {
			if err := e.env.Materials.Destroy(ctx, e.Provider, old.Handle); err != nil {
				return err
			}
		}
		v := e.ownVersion(old.Number)
		v.Handle = nil
		if err := e.attachMaterial(v, e.env.Materials); err != nil {
			return err
		}
	}
	return nil
}

// ETag identifies the key as it stands.
func (k *Key) ETag() string {
	if k.Seq == 0 { // It was never stored.
		return ""
	}
	return strconv.FormatInt(k.Seq, 10)
}

func (k *Key) checkETag(etag string) error {
	if etag != "" && etag != k.ETag() {
		return fault.Conflict.Errorf("key %q has changed since it had that etag; read it again", k.Name)
	}
	return nil
}

// Update changes a key's policy, provided that it still has etag, if one is given.
func Update(etag string, update func(Policy) Policy) Change {
	return Change{Action: ActionUpdate, apply: func(_ context.Context, e *Edit) error {
		if err := e.checkETag(etag); err != nil {
			return err
		}
		p := update(*e.Policy)
		if e.Primary != 0 && p.TokenBound() != e.TokenBound() {
			e.stampTokens(e.ownVersion(e.Primary))
		}
		if err := e.setPolicy(p); err != nil {
			return err
		}
		if e.Old.Allows(AllowExport) && !e.Allows(AllowExport) {
			e.warn("%q has left the allow list, and can never be added again.", AllowExport)
		}
		if e.RotationPeriod != 0 && e.RotationPeriod != e.Old.RotationPeriod {
			return e.checkRotates()
		}
		return nil
	}}
}

// Delete removes a key that has no material left, and frees its name.
func Delete(etag string) Change {
	return Change{Action: ActionDelete, apply: func(_ context.Context, e *Edit) error {
		if err := e.checkETag(etag); err != nil {
			return err
		}
		for _, v := range e.versions {
			if v.State.Usable() || v.HasPrivate() {
				return fault.NotAllowed.Errorf("version %d of key %q is %s and still has its material; destroy every version, and wait until that is done",
					v.Number, e.Name, v.State)
			}
		}
		// What remains tells other replicas of the deletion.
		e.reset(e.Suite, Record{Spec: e.Spec, Policy: noPolicy, Born: e.Born, Deleted: true})
		return nil
	}}
}
