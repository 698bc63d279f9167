package jwt

import (
	"cmp"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/duration"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// DefaultLifetime is that of a token when nothing says otherwise.
const DefaultLifetime = 5 * time.Minute

// A Profile restricts the tokens that a key signs. The zero value does not.
type Profile struct {
	Issuer          string        `json:"issuer,omitzero"`
	Audiences       []string      `json:"audiences,omitempty"`
	DefaultLifetime time.Duration `json:"default_lifetime,omitzero"`
	MaxLifetime     time.Duration `json:"max_lifetime,omitzero"`
	Type            string        `json:"typ,omitzero"`
	Required        []string      `json:"required,omitempty"`
	Forbidden       []string      `json:"forbidden,omitempty"`
}

// IsZero reports whether p restricts nothing.
func (p Profile) IsZero() bool { return p.Equal(Profile{}) }

// Equal reports whether two profiles are the same.
func (p Profile) Equal(q Profile) bool {
	return p.Issuer == q.Issuer && p.Type == q.Type && p.DefaultLifetime == q.DefaultLifetime && p.MaxLifetime == q.MaxLifetime &&
		slices.Equal(p.Audiences, q.Audiences) && slices.Equal(p.Required, q.Required) && slices.Equal(p.Forbidden, q.Forbidden)
}

// Validate refuses a profile that no token could meet.
func (p Profile) Validate() error {
	const most, longest = 256, 2048
	names := slices.Concat(p.Audiences, p.Required, p.Forbidden)
	switch {
	case len(names) > most || slices.ContainsFunc(append(names, p.Issuer, p.Type), func(s string) bool { return len(s) > longest }):
		return fault.LimitExceeded.Errorf("the profile is over the limit of %d names, each of %d bytes", most, longest)
	case slices.Contains(names, ""):
		return fault.InvalidRequest.Errorf("the profile lists an empty audience or claim")
	case !wholeSeconds(p.DefaultLifetime) || !wholeSeconds(p.MaxLifetime):
		return fault.InvalidRequest.Errorf("the profile's lifetimes must be whole seconds")
	case p.MaxLifetime != 0 && p.DefaultLifetime > p.MaxLifetime:
		return fault.InvalidRequest.Errorf("the profile's default lifetime is longer than its longest")
	}
	for _, name := range p.Forbidden {
		if name == "exp" || name == "iss" && p.Issuer != "" || name == "aud" && len(p.Audiences) > 0 || containsFold(p.Required, name) {
			return fault.InvalidRequest.Errorf("the profile forbids the claim %s, which its tokens must have", fault.Quote(name))
		}
	}
	return nil
}

func wholeSeconds(d time.Duration) bool { return d >= 0 && d%time.Second == 0 }

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

// Complete checks the caller's claims against p, and adds those that it left
// out. Lifetime is that of a token with no "exp"; zero means the default.
func (p Profile) Complete(text []byte, lifetime time.Duration, now time.Time, depth int) (Claims, error) {
	c, err := parseClaims(text, depth)
	if err != nil {
		return c, err
	}
	switch {
	case lifetime < 0 || lifetime > 0 && lifetime < time.Second:
		return c, fault.InvalidRequest.Errorf("the ttl must be at least a second")
	case lifetime != 0 && c.Has("exp"):
		return c, fault.InvalidRequest.Errorf(`a ttl was given, but the claims have their own "exp"`)
	case c.Has("aud") && len(c.Audience) == 0:
		return c, fault.Malformed.Errorf(`"aud" must not be an empty array`)
	case slices.ContainsFunc([]time.Time{c.Expires, c.NotBefore, c.IssuedAt}, func(t time.Time) bool { return !t.Before(endOfTime) }):
		return c, fault.Malformed.Errorf(`"exp", "nbf" or "iat" is after the year 9999; they are seconds, not milliseconds`)
	}
	if lifetime == 0 {
		lifetime = cmp.Or(p.DefaultLifetime, min(DefaultLifetime, cmp.Or(p.MaxLifetime, DefaultLifetime)))
	}
	p.fill(&c, now.Truncate(time.Second), lifetime.Truncate(time.Second))
	if p.IsZero() {
		return c, nil
	}
	return c, p.check(c, now)
}

func (p Profile) fill(c *Claims, now time.Time, lifetime time.Duration) {
	absent := func(name string) bool { return !c.Has(name) && !containsFold(p.Forbidden, name) }
	add := func(name string, value jose.Value) {
		c.Object = append(c.Object, jose.Member{Name: name, Value: value})
	}
	if p.Issuer != "" && !c.Has("iss") {
		c.Issuer = p.Issuer
		add("iss", jose.String(c.Issuer))
	}
	if len(p.Audiences) == 1 && !c.Has("aud") {
		c.Audience = p.Audiences
		add("aud", jose.String(p.Audiences[0]))
	}
	if absent("iat") {
		c.IssuedAt = now
		add("iat", jose.Int(now.Unix()))
	}
	if !c.Has("exp") {
		c.Expires = now.Add(lifetime)
		add("exp", jose.Int(c.Expires.Unix()))
	}
	if absent("jti") {
		c.ID = rand.Text()
		add("jti", jose.String(c.ID))
	}
}

func (p Profile) check(c Claims, now time.Time) error {
	switch {
	case p.Issuer != "" && c.Issuer != p.Issuer:
		return fault.ClaimMismatch.Errorf(`the key's profile fixes "iss" as %s`, fault.Quote(p.Issuer))
	case len(p.Audiences) > 0 && !c.Has("aud"):
		return fault.ClaimMismatch.Errorf(`the key's profile requires "aud"`)
	case len(p.Audiences) > 0 && slices.ContainsFunc(c.Audience, func(a string) bool { return !slices.Contains(p.Audiences, a) }):
		return fault.ClaimMismatch.Errorf(`"aud" has an audience that the key's profile does not allow`)
	// The lifetime runs from now, since the caller chooses "iat".
	case p.MaxLifetime != 0 && c.Expires.Sub(now) > p.MaxLifetime:
		return fault.ClaimMismatch.Errorf("the token would outlive the key's longest lifetime, %s", duration.Format(p.MaxLifetime))
	}
	for _, name := range p.Required {
		switch v := c.Get(name); {
		case v == nil || v.Kind() == 'n':
			return fault.ClaimMismatch.Errorf("the key's profile requires the claim %s", fault.Quote(name))
		case string(v) == `""`:
			return fault.ClaimMismatch.Errorf("the key's profile requires the claim %s, and it is an empty string", fault.Quote(name))
		}
	}
	for _, m := range c.Object {
		if containsFold(p.Forbidden, m.Name) {
			return fault.ClaimMismatch.Errorf("the key's profile forbids the claim %s", fault.Quote(m.Name))
		}
		if Mimics(m.Name) {
			return fault.ClaimMismatch.Errorf("the claim %s differs from a registered one only in case", fault.Quote(m.Name))
		}
	}
	return nil
}

// DefaultType returns the "typ" of a token whose caller gives none.
func (p Profile) DefaultType() string { return cmp.Or(p.Type, "JWT") }

// Header returns the caller's header with the token's "typ".
func (p Profile) Header(h jose.Object) (jose.Object, error) {
	given, err := h.Text("typ")
	switch {
	case err != nil:
		return nil, err
	case p.Type != "" && h.Has("typ") && !sameType(given, p.Type):
		return nil, fault.ClaimMismatch.Errorf(`the key's profile fixes "typ" as %s`, fault.Quote(p.Type))
	}
	return h.With("typ", jose.String(cmp.Or(p.Type, given, p.DefaultType()))), nil
}

// sameType compares media types as RFC 7515 §4.1.9 says to.
func sameType(a, b string) bool {
	short := func(s string) string {
		return strings.TrimPrefix(strings.Map(func(r rune) rune {
			if 'A' <= r && r <= 'Z' {
				return r + 'a' - 'A'
			}
			return r
		}, s), "application/")
	}
	return short(a) == short(b)
}
