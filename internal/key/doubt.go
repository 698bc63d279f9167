package key

// WithoutNewPrimary returns k as it can be used while its last write, a scheduled one,
// may yet be lost. If that write made the primary, the version only reads, and the one
// that it took over from goes on writing. A version that was published ahead is older than
// its promotion, so it is safe either way.
func (k *Key) WithoutNewPrimary() *Key {
	primary, before := k.Version(k.Primary), k.Version(k.LastPrimary)
	tookOver := before != nil && before.Seq == k.Seq && before.State == Retired
	if primary == nil || primary.Seq != k.Seq || tookOver && k.PublishesAhead() {
		return k
	}
	safe := newKey(k.Record)
	safe.Name, safe.Seq, safe.Suite, safe.Primary = k.Name, k.Seq, k.Suite, 0
	copy(safe.versions, k.versions)
	setState := func(v *Version, state State) {
		safe.versions[v.Number-1] = &Version{Number: v.Number, Seq: v.Seq, VersionRecord: v.VersionRecord}
		safe.versions[v.Number-1].State = state
	}
	setState(primary, Retired)
	if tookOver {
		setState(before, Primary)
		safe.Primary = before.Number
	}
	safe.index(0)
	return safe
}
