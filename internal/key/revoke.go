package key

import (
	"context"
	"slices"
	"time"
)

// A revoked version is a disabled one whose material has leaked. The mark stays
// for life, and so does a ban on taking that material in again.

// Revoke disables versions as leaked, with any others that have the same
// material, and replaces the primary and the next version if they are among them.
func Revoke(t Target) Change {
	return Change{Action: ActionRevoke, Withdraws: true, apply: func(ctx context.Context, e *Edit) error {
		chosen, err := e.choose(t)
		if err != nil {
			return err
		}
		e.revoke(ctx, chosen)
		if err := e.replaceRevoked(ctx); err != nil {
			return err
		}
		// That all were revoked also holds for those that a failover has lost.
		e.Idle = len(e.Touched) == 0 && !t.All
		if !t.All {
			e.warnOfUsable()
		}
		return nil
	}}
}

// revokeInService is a rotation that treats the primary and the next version as leaked.
func (e *Edit) revokeInService(ctx context.Context) error {
	if err := e.checkRotates(); err != nil {
		return err
	}
	e.Detail = DetailRevoke
	e.revoke(ctx, e.inService())
	e.warnOfUsable()
	return e.replacePrimary(ctx)
}

// WasRevoked reports whether v was ever revoked.
func (v *VersionRecord) WasRevoked() bool { return !v.Revoked.IsZero() }

// fingerprintPatience is how long a provider may hold up a revocation, for all its versions together.
const fingerprintPatience = 2 * time.Second

// revoke marks versions and their twins, and bans their material. It goes on
// when the provider cannot fingerprint one: nothing may hold up a revocation.
func (e *Edit) revoke(ctx context.Context, leaked []*Version) {
	ctx, cancel := context.WithTimeout(ctx, fingerprintPatience)
	defer cancel()
	unknown := e.fingerprintTwinsOf(ctx, leaked)
	var twins []uint32
	banned := map[string]bool{}
	for _, v := range leaked {
		e.markRevoked(v.Number, e.now())
		banned[e.Version(v.Number).Identity()] = true
	}
	delete(banned, "")
	for _, v := range e.versions {
		if banned[v.Identity()] && (v.State.Usable() || !v.WasRevoked()) {
			e.markRevoked(v.Number, e.now())
			twins = append(twins, v.Number)
		}
	}
	if len(twins) > 0 {
		e.warn("Also revoked, for having the same material: %s.", listVersions(twins))
	}
	e.warnOfOtherKeys(ctx, leaked)
	if len(unknown) > 0 {
		e.warn("The provider could not open %s, so a version with the same material may still be in use. Revoke again once it can.", listVersions(unknown))
	}
}

// warnOfOtherKeys does not name them, since the caller may have no grant on them.
func (e *Edit) warnOfOtherKeys(ctx context.Context, leaked []*Version) {
	if e.env.InUseElsewhere == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, fingerprintPatience/8)
	defer cancel()
	fingerprints := map[string]bool{}
	for _, v := range leaked {
		for _, fingerprint := range e.fingerprintsOf(ctx, e.Key, e.Version(v.Number)) {
			fingerprints[fingerprint] = true
		}
	}
	if count := e.env.InUseElsewhere(e.Name, fingerprints); count > 0 {
		e.warn("The same material is still in use in %d other keys, which the server's log names. Revoke it there too.", count)
	}
}

// fingerprintTwinsOf takes the fingerprints that show which versions have the same
// material as these. It returns the versions that the provider could not open.
func (e *Edit) fingerprintTwinsOf(ctx context.Context, versions []*Version) (unknown []uint32) {
	if slices.ContainsFunc(e.versions, func(v *Version) bool { return v.Origin != Generated }) {
		versions = e.versions
	}
	for _, v := range versions {
		if _, err := e.takeFingerprint(ctx, e.Version(v.Number)); err != nil {
			unknown = append(unknown, v.Number)
		}
	}
	return unknown
}

// inService returns the primary and the next version. If the key was taken out of
// use first, as is natural in a leak, it returns those that it had last.
func (k *Key) inService() (versions []*Version) {
	for _, v := range k.versions {
		wasNext := v.Number > k.LastPrimary && v.Origin == Generated && v.Promoted.IsZero() && !v.State.Usable()
		if v.Number == k.Primary || v.Number == k.Next || k.Primary == 0 && (v.Number == k.LastPrimary || wasNext) {
			versions = append(versions, v)
		}
	}
	return versions
}

// markRevoked takes version n out of use, as leaked.
func (e *Edit) markRevoked(n uint32, at time.Time) {
	if e.Version(n).State.Usable() {
		e.withdraw(n, Disabled)
	}
	if !e.Version(n).WasRevoked() {
		e.ownVersion(n).Revoked = at
	}
}

// replaceRevoked gives the key back the primary or next version that it has just lost.
func (e *Edit) replaceRevoked(ctx context.Context) error {
	if (e.Old.Primary != 0 || e.Old.AwaitsPrimary()) && e.Primary == 0 && e.checkRotates() == nil {
		return e.replacePrimary(ctx)
	}
	return e.replaceNext(ctx)
}

// warnOfUsable names the versions from before a revocation that are still in use.
func (e *Edit) warnOfUsable() {
	var usable []uint32
	for _, v := range e.versions[:len(e.Old.versions)] {
		if v.State.Usable() {
			usable = append(usable, v.Number)
		}
	}
	if len(usable) == 0 {
		return
	}
	use := "decrypting"
	if e.Enc == nil {
		use = "verifying"
	}
	e.warn("Still in use for %s: %s. If the leak was of the whole key, revoke all versions (signet key revoke %s --all).", use, listVersions(usable), e.Name)
}
