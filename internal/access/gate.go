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

// A jwtGate remembers the tokens that have passed, so that a caller's signature is
// checked once and not on each call. It also bounds the signatures that strangers can
// make the server check, at the cost of the stranger and not of the callers beside it.
//
// Only a signature that was checked and found bad is charged. A token that fails
// before that has cost nothing, and one that fails afterwards cost what a good one
// does. One that can never pass gets its refusal from memory when it is sent again.
//
// Behind a sidecar all callers have one address, and many share a connection. So
// a forgery is charged first to the subject that it claims on its connection.
// Only a forger who keeps changing that uses up the connection's allowance, and
// only one who also changes connections the address's. Past an allowance, the token
// of a subject that the gate has seen is not refused, but waits for its turn: the
// forger may have taken the name of the caller beside it.
type jwtGate struct {
	mu       sync.Mutex
	passed   recent[TokenHash, *credential]
	refused  recent[TokenHash, pastRefusal]
	subjects recent[subjectID, struct{}]
	forged   recent[payer, *rate.Limiter]
	turns    *rate.Limiter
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

// A payer is what a forgery is charged to. Each level sets some of the fields.
type payer struct {
	subject    subjectID
	connection net.Addr
	host       string
}

type pastRefusal struct {
	err    error
	policy policySerial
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

// The checks a second that seen subjects share past their allowances, and how long
// one may wait.
const turnsPerSecond, longestWait = 1000, time.Second

// An attempt is a token with the levels that it is charged to.
type attempt struct {
	hash                                        TokenHash
	subjectHere, subjectAnywhere, conn, address payer
}

func (g *jwtGate) verify(ctx context.Context, p *Policy, token string, hash TokenHash, from Source, now time.Time) (*credential, error) {
	if known := g.recall(hash); known != nil && known.holds(ctx, p, now) {
		return known, nil
	}
	claimed := parseClaimed(token)
	subject := claimed.subjectID()
	a := attempt{hash, payer{subject: subject, connection: from.Connection}, payer{subject: subject}, payer{connection: from.Connection}, payer{host: "@" + from.host()}}
	turn, err := g.admit(a, p, now)
	if err != nil {
		return nil, err
	}
	if turn != nil {
		select {
		case <-time.After(turn.DelayFrom(now)):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	passed, err := claimed.verify(ctx, p)
	if ctx.Err() != nil && err != nil && fault.ReasonOf(err) != fault.SignatureInvalid {
		return nil, ctx.Err()
	}
	g.note(a, p, passed, err, claimed.costly && turn == nil, now) // A turn has paid for it.
	if err != nil {
		return nil, forStranger(err)
	}
	return passed, nil
}

// recall returns what is known of a token, or nil. A token in use is not forgotten, nor is its subject.
func (g *jwtGate) recall(hash TokenHash) *credential {
	g.mu.Lock()
	defer g.mu.Unlock()
	known, _ := g.passed.get(hash)
	if known != nil {
		g.passed.renew(hash, known)
		g.subjects.renew(known.subject, struct{}{})
	}
	return known
}

// admit refuses a token that is not to be checked. It returns the turn that any other
// must wait for, or nil.
func (g *jwtGate) admit(a attempt, p *Policy, now time.Time) (*rate.Reservation, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if past, _ := g.refused.get(a.hash); past.policy == p.serial && now.Before(past.until) {
		return nil, past.err
	}
	if _, passed := g.passed.get(a.hash); passed {
		return nil, nil
	}
	spent := func(c payer) bool {
		allowance, charged := g.forged.get(c)
		return charged && allowance.TokensAt(now) < 1
	}
	_, connectionForged := g.forged.get(a.conn)
	_, subjectSeen := g.subjects.get(a.subjectAnywhere.subject)
	sourceSpent := spent(a.conn) || connectionForged && spent(a.address)
	if !spent(a.subjectHere) && (!sourceSpent || subjectSeen && !spent(a.subjectAnywhere)) {
		return nil, nil
	}
	if g.turns == nil {
		g.turns = rate.NewLimiter(turnsPerSecond, 1)
	}
	if subjectSeen && g.turns.TokensAt(now) > -turnsPerSecond*longestWait.Seconds() {
		return g.turns.ReserveN(now, 1), nil
	}
	return nil, fault.RateLimited.After(time.Second, "too many JWTs from this source have had a bad signature; try again shortly")
}

// note remembers the outcome of a check.
func (g *jwtGate) note(a attempt, p *Policy, passed *credential, refusal error, chargeable bool, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if refusal == nil {
		g.passed.put(a.hash, passed)
		g.subjects.put(a.subjectAnywhere.subject, struct{}{})
		return
	}
	g.passed.remove(a.hash)
	reason := fault.ReasonOf(refusal)
	if chargeable && reason == fault.SignatureInvalid {
		g.charge(a.subjectHere, subjectAllowance, now)
		g.charge(a.subjectAnywhere, subjectAllowance, now)
		g.charge(a.conn, connectionAllowance, now)
		g.charge(a.address, hostAllowance, now)
	}
	if reason == fault.SignatureInvalid || reason == fault.TokenExpired || reason == fault.ClaimMismatch {
		g.refused.put(a.hash, pastRefusal{forStranger(refusal), p.serial, now.Add(refusalMemory)})
	}
}

func (g *jwtGate) charge(c payer, perSecond int, now time.Time) {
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

// renew is a put that costs only a lookup while the key is in no danger.
func (r *recent[K, V]) renew(key K, value V) {
	if _, safe := r.newer[key]; !safe {
		r.put(key, value)
	}
}

func (r *recent[K, V]) remove(key K) {
	delete(r.newer, key)
	delete(r.older, key)
}
