// Package access decides who a caller is and what it may do.
//
// A caller is known by an API token, a JWT or a client certificate, its own or as a
// trusted proxy reports it. It may do only what a [Grant] says.
package access

import (
	"context"
	"crypto/x509"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
)

// A Guard applies the current policy.
type Guard struct {
	pool *quota.Pool
	// Callers with no grant share this, since anyone in the mesh can be one.
	grantless *quota.Account
	policy    atomic.Pointer[Policy]
	jwts      *jwtGate

	mu      sync.RWMutex
	callers map[string]*Caller
	sweepAt int
}

// NewGuard returns a guard that admits nobody.
func NewGuard(pool *quota.Pool) *Guard {
	g := &Guard{pool: pool, grantless: quota.New(512, 8<<20).NewAccount(), jwts: new(jwtGate), callers: map[string]*Caller{}}
	g.policy.Store(new(Policy))
	return g
}

// SetPolicy puts p in force, and must not run twice at once. An issuer that has
// not changed keeps its keys, and so its grace in an outage.
func (g *Guard) SetPolicy(p *Policy) {
	old := g.policy.Load()
	for i, issuer := range p.Issuers {
		if kept := slices.IndexFunc(old.Issuers, issuer.same); kept >= 0 {
			p.Issuers[i] = old.Issuers[kept]
		}
	}
	p.serial = old.serial + 1
	g.policy.Store(p)
	// A server sets the same grants again and again, such as for each new certificate.
	if p.Log != nil && !reflect.DeepEqual(p.Grants, old.Grants) {
		for _, warning := range p.Warnings() {
			p.Log.Warn("grants may give more than they say", "warning", warning)
		}
	}
}

// An Identity is a credential that was good, with what could end that.
type Identity struct {
	*Caller
	Proxy   string // the trusted proxy that the call came through, if any
	expires time.Time
	jwt     *credential // nil for any other kind
}

// Holds reports whether the identity need not be established again.
func (g *Guard) Holds(ctx context.Context, i Identity) bool {
	p := g.policy.Load()
	return i.Caller != nil && i.policy == p.serial &&
		(i.expires.IsZero() || time.Now().Before(i.expires)) &&
		(i.jwt == nil || i.jwt.holds(ctx, p, time.Now()))
}

var errToken = fault.Unauthenticated.Errorf("the token is not valid")

// Bearer identifies the holder of an API token or a JWT.
func (g *Guard) Bearer(ctx context.Context, token string, from Source, now time.Time) (Identity, error) {
	p, hash := g.policy.Load(), HashToken(token)
	switch t, known := p.Tokens[hash]; {
	case known && !t.Expires.IsZero() && !now.Before(t.Expires):
		return Identity{}, fault.Unauthenticated.Errorf("the token has expired")
	case known:
		return Identity{Caller: g.caller(p, t.Principal), expires: t.Expires}, nil
	case len(p.Issuers) == 0 || strings.Count(token, ".") != 2:
		return Identity{}, errToken
	}
	passed, err := g.jwts.verify(ctx, p, token, hash, from, now)
	if err != nil {
		return Identity{}, err
	}
	// An open stream comes back each minute, so that the gate does not forget its token.
	return Identity{Caller: g.caller(p, passed.principal), expires: now.Add(time.Minute), jwt: passed}, nil
}

// Certificate identifies the holder of a chain that TLS has verified: by its
// SPIFFE ID if it has one, and otherwise by each of its DNS names.
func (g *Guard) Certificate(chain []*x509.Certificate, now time.Time) (Identity, error) {
	names, expires, err := namesOfChain(chain, now)
	if err != nil {
		return Identity{}, err
	}
	return Identity{Caller: g.caller(g.policy.Load(), names...), expires: expires}, nil
}

func namesOfChain(chain []*x509.Certificate, now time.Time) (names []string, expires time.Time, err error) {
	leaf, expires := chain[0], chain[0].NotAfter
	for _, c := range chain {
		if c.NotAfter.Before(expires) {
			expires = c.NotAfter
		}
	}
	switch spiffe := slices.ContainsFunc(leaf.URIs, func(u *url.URL) bool { return u.Scheme == "spiffe" }); {
	case now.After(expires): // A connection can outlive its certificate.
		return nil, expires, fault.Unauthenticated.Errorf("the client certificate has expired; connect again")
	case spiffe && (len(leaf.URIs) > 1 || leaf.IsCA):
		return nil, expires, fault.Unauthenticated.Errorf("the client certificate is not an X.509-SVID: it has several URIs, or is a CA's")
	case spiffe:
		names = []string{leaf.URIs[0].String()}
	case len(leaf.DNSNames) == 0:
		return nil, expires, fault.Unauthenticated.Errorf("the client certificate has no SPIFFE ID or DNS name")
	default:
		for _, name := range leaf.DNSNames {
			names = append(names, "dns:"+strings.ToLower(name))
		}
	}
	return names, expires, nil
}

func (g *Guard) caller(p *Policy, names ...string) *Caller {
	id := strings.Join(names, "\xff") // No name has that byte.
	g.mu.RLock()
	c := g.callers[id]
	g.mu.RUnlock()
	if c != nil && c.policy == p.serial {
		return c
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.callers) >= g.sweepAt {
		maps.DeleteFunc(g.callers, func(_ string, c *Caller) bool { return len(g.callers) > manyCallers/2 && c.forgettable() })
		g.sweepAt = max(manyCallers, 2*len(g.callers))
	}
	c = g.callers[id]
	if c == nil || c.policy != p.serial {
		c = newCaller(p, names, c, g)
		g.callers[id] = c
	}
	return c
}

// manyCallers is when the guard starts to forget some.
const manyCallers = 10_000
