package key

import (
	"cmp"
	"time"

	"github.com/signet-kms/signet/internal/duration"
	"github.com/signet-kms/signet/internal/fault"
)

// This file keeps a retired version published while a token that it signed can
// live, whatever becomes of the policy.

// TokenBound returns the longest that a token can live under p, or 0 for ever.
func (p *Policy) TokenBound() time.Duration { return cmp.Or(p.Profile.MaxLifetime, p.Retention) }

// CheckLifetime refuses a token that could outlive its version's publication.
func (k *Key) CheckLifetime(lifetime time.Duration) error {
	if bound := k.TokenBound(); bound != 0 && lifetime > bound {
		return fault.ClaimMismatch.Errorf("the token would outlive the key's retention, %s", duration.Format(bound))
	}
	return nil
}

// stampTokens notes how long the tokens that v has signed so far can live.
func (e *Edit) stampTokens(v *Version) {
	if !e.PublishesAhead() {
		return
	}
	end := e.now().Add(e.TokenBound() + e.env.SignsOnFor)
	if e.TokenBound() == 0 {
		v.Unbounded = true
	} else if end.After(v.TokensEnd) {
		v.TokensEnd = end
	}
}

// PublishedUntil returns when v leaves the JWK Set, or zero if that is not due.
func (k *Key) PublishedUntil(v *Version) time.Time {
	if v.State != Retired || k.Retention == 0 || v.Unbounded || v.Origin != Generated {
		return time.Time{} // Nothing bounds what an imported version signed elsewhere.
	}
	if end := v.Retired.Add(k.Retention); end.After(v.TokensEnd) {
		return end
	}
	return v.TokensEnd
}
