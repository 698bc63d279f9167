package access

import (
	"context"
	"crypto/sha256"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/signet-kms/signet/internal/fault"
)

// A jwtGate bounds the signatures that strangers can make the server check, at
// the cost of the stranger and not of the callers beside it.
//
// Only a bad signature is charged. A token that fails before its signature is
// checked has cost nothing, and one that fails afterwards cost what a good one
// does. A token that is sent again gets its refusal from memory.
//
// Behind a sidecar all callers have one address, and many share a connection. So
// a forgery is charged first to the subject that it claims on its connection.
// Only a forger who keeps changing that uses up the connection's allowance, and
// only one who also changes connections the address's. Even then, the gate checks
// the tokens of subjects that it has seen, and those of a connection with no forgery.
type jwtGate struct {
	mu       sync.Mutex
	passed   recent[TokenHash, struct{}]
	refused  recent[TokenHash, pastRefusal]
	subjects recent[subjectID, struct{}]
	forged   recent[culprit, *rate.Limiter]
}

// A Source is where a call came from.
type Source struct {
	// Connection is the peer's address. It must be the same value for the calls of
	// one connection, and for no others.
	Connection net.Addr
}

func (s Source) host() string {
	if s.Connection == nil {
		return ""
	}
	host, _, _ := net.SplitHostPort(s.Connection.String()) // A Unix socket has none.
	return host
}

type subjectID [sha256.Size]byte

// A culprit is what a forgery is charged to. Each level sets some of the fields.
type culprit struct {
	subject    subjectID
	connection net.Addr
	host       string
}

type pastRefusal struct {
	err    error
	policy *Policy
	until  time.Time
}

// A refusal is not remembered for long, as the issuer's keys may change.
const refusalMemory = 2 * time.Second

// Forgeries a second, for each level. The burst is twice that.
const (
	subjectAllowance    = 5
	connectionAllowance = 50
	hostAllowance       = 200
)

// An attempt is a token with the levels that it is charged to.
type attempt struct {
	hash                                        TokenHash
	subjectHere, subjectAnywhere, conn, address culprit
}

func (g *jwtGate) verify(ctx context.Context, p *Policy, token string, hash TokenHash, from Source, now time.Time) (principal string, expires time.Time, err error) {
	claimed := parseClaimed(token)
	subject := sha256.Sum256([]byte(claimed.issuer + "\xff" + claimed.subject))
	a := attempt{hash, culprit{subject: subject, connection: from.Connection}, culprit{subject: subject}, culprit{connection: from.Connection}, culprit{host: "@" + from.host()}}
	if err := g.admit(a, p, now); err != nil {
		return "", expires, err
	}
	principal, expires, err = claimed.verify(ctx, p.Issuers)
	if ctx.Err() != nil && err != nil && fault.ReasonOf(err) != fault.SignatureInvalid {
		return "", expires, ctx.Err()
	}
	g.note(a, p, err, now)
	if err != nil {
		return "", expires, forStranger(err)
	}
	return principal, expires, nil
}

// admit returns nil if the token is to be checked.
func (g *jwtGate) admit(a attempt, p *Policy, now time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if past, _ := g.refused.get(a.hash); past.policy == p && now.Before(past.until) {
		return past.err
	}
	if _, passed := g.passed.get(a.hash); passed {
		return nil
	}
	spent := func(c culprit) bool {
		allowance, charged := g.forged.get(c)
		return charged && allowance.TokensAt(now) < 1
	}
	_, connectionForged := g.forged.get(a.conn)
	_, subjectSeen := g.subjects.get(a.subjectAnywhere.subject)
	crowded := spent(a.conn) || connectionForged && spent(a.address)
	if spent(a.subjectHere) || crowded && (!subjectSeen || spent(a.subjectAnywhere)) {
		return fault.RateLimited.After(time.Second, "too many JWTs from this source have had a bad signature; try again shortly")
	}
	return nil
}

// note remembers the outcome of a check.
func (g *jwtGate) note(a attempt, p *Policy, refusal error, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if refusal == nil {
		g.passed.put(a.hash, struct{}{})
		g.subjects.put(a.subjectAnywhere.subject, struct{}{})
		return
	}
	g.passed.remove(a.hash)
	switch fault.ReasonOf(refusal) {
	case fault.SignatureInvalid:
		g.charge(a.subjectHere, subjectAllowance, now)
		g.charge(a.subjectAnywhere, subjectAllowance, now)
		g.charge(a.conn, connectionAllowance, now)
		g.charge(a.address, hostAllowance, now)
		fallthrough
	case fault.TokenExpired, fault.ClaimMismatch:
		g.refused.put(a.hash, pastRefusal{forStranger(refusal), p, now.Add(refusalMemory)})
	}
}

func (g *jwtGate) charge(c culprit, perSecond int, now time.Time) {
	allowance, charged := g.forged.get(c)
	if !charged {
		allowance = rate.NewLimiter(rate.Limit(perSecond), 2*perSecond)
	}
	allowance.AllowN(now, 1)
	g.forged.put(c, allowance)
}

// A recent is a map that forgets what has not been put for a long time.
type recent[K comparable, V any] struct{ newer, older map[K]V }

func (r *recent[K, V]) get(key K) (V, bool) {
	if value, ok := r.newer[key]; ok {
		return value, true
	}
	value, ok := r.older[key]
	return value, ok
}

func (r *recent[K, V]) put(key K, value V) {
	if r.newer == nil || len(r.newer) >= manyCallers {
		r.newer, r.older = map[K]V{}, r.newer
	}
	r.newer[key] = value
}

func (r *recent[K, V]) remove(key K) {
	delete(r.newer, key)
	delete(r.older, key)
}
