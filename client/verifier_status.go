package client

import "time"

// A VerifierStatus says how current the public set of a [Verifier] is.
type VerifierStatus struct {
	// FetchedAt is when the server last gave the set.
	FetchedAt time.Time
	// Stale is true once the set is past its max-age, or a refusal has ended it.
	Stale bool
	// StaleSince is when that happened. It is zero unless the set is stale.
	StaleSince time.Time
	// Usable is false once a refusal has ended the set, or it is older than
	// [WithMaxStale] allows. No token passes until a fetch succeeds.
	Usable bool
	// Err is why the latest fetch failed, or nil if it did not. A set that is
	// stale with no Err, as after a time without tokens, is being fetched.
	Err error
}

// Status is for health checks and metrics, and never waits. It starts a fetch
// if one is due, so a verifier that gets no tokens recovers too.
func (v *Verifier) Status() VerifierStatus {
	s := v.keys.Status()
	return VerifierStatus{FetchedAt: s.FetchedAt, Stale: !s.StaleSince.IsZero(), StaleSince: s.StaleSince, Usable: s.Usable, Err: s.Failure}
}
