package key

import "slices"

// This file decides whether lost material that the store lacks comes back. It does, unless
// the store had as much of it, and chose to destroy that.

// wasRestored reports whether the lost history called off a destruction that both had scheduled.
func (m *merge) wasRestored(v *Version) bool {
	return v.Seq > m.Known && m.Shared[v.Number] == DestroyScheduled && v.DestroyAt.IsZero()
}

// comesBack reports whether the store should have v, or the private half of it that it lacks.
func (m *merge) comesBack(v *Version) bool {
	switch {
	case m.wasRestored(v):
		return true
	case v.State == Destroyed || v.Seq <= m.Known || m.storeHad(v):
		return false
	case m.storeDestroyedACopyOf(v):
		m.warn("Version %d of the lost history is left out, since its material has been destroyed in this key.", v.Number)
		return false
	}
	return true
}

// storeHad reports whether the store is known to have had v with all its material, and so has let it go.
func (m *merge) storeHad(v *Version) bool {
	mayHaveGainedItsHalf := v.Public != nil && v.HasPrivate() && v.Origin != Generated
	if _, shared := m.Shared[v.Number]; shared && !mayHaveGainedItsHalf {
		return true
	}
	return m.Old != nil && slices.ContainsFunc(m.Old.versions, func(mine *Version) bool {
		return mine.is(v) && (mine.HadPrivate() || !v.HasPrivate())
	})
}

// storeDestroyedACopyOf reports whether the store destroyed as much of v's material as v has,
// in this key, and without the lost history knowing.
func (m *merge) storeDestroyedACopyOf(v *Version) bool {
	isEnough := func(private bool) bool { return private || !v.HasPrivate() }
	if m.hasTwin(v, func(mine *Version) bool {
		return mine.State == Destroyed && isEnough(mine.HadPrivate()) && !m.Doomed[mine.Number] && !m.lostHasDoomed(mine)
	}) {
		return true
	}
	// What a deleted key had destroyed does not say when.
	onlyHere := map[string]bool{}
	for _, k := range m.Namesakes {
		for _, past := range k.Past {
			onlyHere[past.Fingerprint] = onlyHere[past.Fingerprint] || past.Destroyed && isEnough(past.Private)
		}
	}
	if len(onlyHere) == 0 {
		return false
	}
	for past := range m.lost.EndedMaterial {
		if past.Destroyed && isEnough(past.Private) {
			delete(onlyHere, past.Fingerprint)
		}
	}
	return slices.ContainsFunc(m.fingerprintsOf(m.ctx, m.lost, v), func(fingerprint string) bool { return onlyHere[fingerprint] })
}

// lostHasDoomed reports whether the lost history may have set out to destroy as much of mine as the store had.
func (m *merge) lostHasDoomed(mine *Version) bool {
	isEnough := func(private bool) bool { return private || !mine.HadPrivate() }
	isMine := func(past PastMaterial) bool {
		return past.Destroyed && past.Fingerprint == mine.Identity() && isEnough(past.Private)
	}
	if slices.ContainsFunc(m.lost.Past, isMine) && !slices.ContainsFunc(m.Old.Past, isMine) { // It has deleted such a key since.
		return true
	}
	return slices.ContainsFunc(m.lost.versions, func(v *Version) bool {
		return v.State.Doomed() && v.is(mine) && isEnough(v.HadPrivate())
	})
}
