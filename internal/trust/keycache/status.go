package keycache

import "time"

// A Status says how current a cache's set is.
type Status struct {
	FetchedAt  time.Time // of the last good set
	StaleSince time.Time // when that expired or was ended; zero while it is fresh
	Usable     bool      // it is fresh, or within MaxStale and not ended
	Failure    error     // of the latest fetch
}

// Status starts a fetch if one is due, and does not wait for it. A program that
// takes no work while the set is stale would otherwise never see it recover.
func (c *Cache[T]) Status() Status {
	_, _, _ = c.refresh()
	c.mu.Lock()
	defer c.mu.Unlock()
	s := Status{FetchedAt: c.fetchedAt, Usable: c.usable() != nil, Failure: c.failure}
	if !c.options.Now().Before(c.freshUntil) {
		s.StaleSince = c.freshUntil
	}
	return s
}
