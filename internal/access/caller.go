package access

import (
	"cmp"
	"math"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
)

// A Caller is an authenticated principal under one policy.
type Caller struct {
	Name string
	*quota.Account
	Denials *audit.Throttle

	own    *quota.Account
	policy policySerial
	grants []grant
	rate   *rate.Limiter // nil for no limit
}

type grant struct {
	keys    []KeyPattern
	actions Action
}

// newCaller carries over what the caller has used under an earlier policy.
func newCaller(p *Policy, names []string, earlier *Caller, g *Guard) *Caller {
	if earlier == nil {
		earlier = &Caller{own: g.pool.NewAccount(), Denials: audit.NewThrottle()}
	}
	c := &Caller{Name: names[0], Account: earlier.own, own: earlier.own, Denials: earlier.Denials, policy: p.serial}
	if c.Name == Admin {
		c.grants = []grant{{[]KeyPattern{"*"}, everything}}
	}
	for _, given := range p.Grants {
		if matchAny(given.Principals, names...) {
			c.grants = append(c.grants, grant{given.Keys, given.actions()})
		}
	}
	if len(c.grants) == 0 {
		c.Account = g.grantless
	}
	if i := slices.IndexFunc(p.RateLimits, func(l RateLimit) bool { return matchAny(l.Principals, names...) }); i >= 0 {
		l := p.RateLimits[i]
		limit, burst := rate.Limit(l.PerSecond), cmp.Or(l.Burst, int(math.Ceil(min(l.PerSecond, 1e9))))
		c.rate = earlier.rate
		if c.rate == nil || c.rate.Limit() != limit || c.rate.Burst() != burst {
			c.rate = rate.NewLimiter(limit, burst)
		}
	}
	return c
}

// May reports whether the caller has any of the actions on a key. It goes by
// the name alone, so the answer says nothing of whether the key exists.
func (c *Caller) May(actions Action, key string) bool {
	for _, g := range c.grants {
		if g.actions&actions != 0 && matchAny(g.keys, key) {
			return true
		}
	}
	return false
}

// MayAnywhere reports whether the caller has the action on some key.
func (c *Caller) MayAnywhere(action Action) bool {
	return slices.ContainsFunc(c.grants, func(g grant) bool { return g.actions&action != 0 })
}

// Spend counts one operation against the caller's rate limit.
func (c *Caller) Spend() error {
	if c.rate == nil || c.rate.Allow() {
		return nil
	}
	wait := time.Duration((1 - c.rate.Tokens()) / float64(c.rate.Limit()) * float64(time.Second))
	return fault.RateLimited.After(max(wait, time.Millisecond), "the caller is over its rate limit of %v operations a second", c.rate.Limit())
}

// forgettable reports whether a new Caller would be no different.
func (c *Caller) forgettable() bool {
	return c.own.Idle() && (c.rate == nil || c.rate.Tokens() >= float64(c.rate.Burst()))
}
