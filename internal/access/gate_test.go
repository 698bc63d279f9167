package access_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

func keysOf(issuer *trusttest.Issuer) keycache.Set {
	return keycache.NewSet(jwa.Lookup("ES256"), expect.Must(jwk.ParsePublished(issuer.Set(), 8)), 0, 0)
}

func trusting(keys jwa.KeySet, audience string) *access.Policy {
	return &access.Policy{Issuers: []*access.Issuer{{Name: "i", Issuer: "iss", Audience: audience, Keys: keys}}}
}

// countedKeys counts the tokens that get as far as a key.
type countedKeys struct {
	jwa.KeySet
	checks int
}

func (k *countedKeys) Find(ctx context.Context, h jose.Header) ([]*jwa.Key, error) {
	k.checks++
	return k.KeySet.Find(ctx, h)
}

// TestABadCallerShutsOutNobodyElse sends 580 bad tokens a second for two seconds
// of the gate's clock, from the address that every caller behind a sidecar has.
func TestABadCallerShutsOutNobodyElse(t *testing.T) {
	issuer, stranger := trusttest.Start(t), trusttest.Start(t)
	genuine := func(claims string) string { return issuer.Sign(claims, nil) }
	unknown := func(claims string) string { return stranger.Sign(claims, nil) }
	token := func(sign func(string) string, subject any, expires, id int) string {
		return sign(fmt.Sprintf(`{"iss":"iss","aud":"signet","sub":"%v","exp":%d,"jti":"%d"}`, subject, expires, id))
	}
	cut := func(token string, signature int) string { return token[:strings.LastIndex(token, ".")+1+signature] }
	const future, attempts = 9999999999, 1160
	connection := func() access.Source { return access.Source{Connection: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 6)}} }
	expired, forged := token(genuine, "bad", 1, 0), token(issuer.Forge, "bad", future, 0)
	for name, c := range map[string]struct {
		token       func(i int) string
		reconnects  bool
		mostChecked int
		// Only a forger who changes subjects can keep out a new subject on its own connection.
		crowdsOut bool
	}{
		"no JWT":                   {token: func(int) string { return ".." }},
		"one expired":              {token: func(int) string { return expired }, mostChecked: 2},
		"many expired":             {token: func(i int) string { return token(genuine, "bad", 1, i) }, mostChecked: attempts},
		"unknown keys":             {token: func(i int) string { return token(unknown, i, future, i) }, mostChecked: attempts},
		"one forged":               {token: func(int) string { return forged }, mostChecked: 2},
		"many forged":              {token: func(i int) string { return token(issuer.Forge, "bad", future, i) }, mostChecked: 20},
		"cut short":                {token: func(i int) string { return cut(token(genuine, "new-0", future, i), 4) }, mostChecked: attempts},
		"no signature":             {token: func(i int) string { return cut(token(genuine, i, future, i), 0) }, mostChecked: attempts},
		"in the name of a regular": {token: func(i int) string { return token(issuer.Forge, "regular", future, i) }, mostChecked: attempts},
		"many subjects":            {token: func(i int) string { return token(issuer.Forge, i, future, i) }, mostChecked: 200, crowdsOut: true},
		"many connections of 100":  {token: func(i int) string { return token(issuer.Forge, i, future, i) }, reconnects: true, mostChecked: 812, crowdsOut: true},
	} {
		t.Run(name, func(t *testing.T) {
			keys := &countedKeys{KeySet: keysOf(issuer)}
			guard := access.NewGuard(quota.New(2, 0))
			guard.SetPolicy(trusting(keys, "signet"))
			now, shared := time.Now(), connection()
			bearer := func(token string, from access.Source) error {
				return expect.Err(guard.Bearer(t.Context(), token, from, now))
			}
			expect.OK(t, bearer(token(genuine, "regular", future, 0), shared))
			keys.checks = 0
			for i := range attempts {
				now = now.Add(time.Second / 580)
				if c.reconnects && i%100 == 0 {
					shared = connection()
				}
				if err := bearer(c.token(i), shared); !errors.Is(err, fault.Unauthenticated) && !errors.Is(err, fault.RateLimited) {
					t.Fatalf("attempt %d: %v", i, err)
				}
			}
			expect.Equal(t, fmt.Sprint(keys.checks, " checks are within the bound"), keys.checks <= c.mostChecked, true)
			for i := range 20 {
				expect.OK(t, bearer(token(genuine, "bad", future, -1-i), connection()))
				expect.OK(t, bearer(token(genuine, "regular", future, 1+i), shared))
				if !c.crowdsOut {
					expect.OK(t, bearer(token(genuine, fmt.Sprint("new-", i), future, 0), shared))
				}
			}
		})
	}
}

func TestForgeriesOfAKnownSubjectWaitTheirTurn(t *testing.T) {
	issuer := trusttest.Start(t)
	keys := keysOf(issuer)
	guard := access.NewGuard(quota.New(2, 0))
	guard.SetPolicy(trusting(keys, "signet"))
	claims := func(id int) string {
		return fmt.Sprintf(`{"iss":"iss","aud":"signet","sub":"s","exp":9999999999,"jti":"%d"}`, id)
	}
	synctest.Test(t, func(t *testing.T) {
		from, began := access.Source{Connection: &net.TCPAddr{}}, time.Now()
		expect.Must(guard.Bearer(t.Context(), issuer.Sign(claims(0), nil), from, began))
		checked := 0
		for ; errors.Is(expect.Err(guard.Bearer(t.Context(), issuer.Forge(claims(checked)), from, began)), fault.Unauthenticated); checked++ {
			if checked > 2000 {
				t.Fatal("forgeries that come at once are not bounded")
			}
		}
		expect.Equal(t, "they were delayed", time.Since(began) > time.Second, true)
		expect.Must(guard.Bearer(t.Context(), issuer.Sign(claims(1), nil), from, began.Add(10*time.Millisecond)))
	})
}

func TestACredentialIsRememberedOnlyWhileItHolds(t *testing.T) {
	issuer, now := trusttest.Start(t), time.Now()
	for end, phrase := range map[string]string{"expiry": "expired", "withdrawal": "not valid", "policy": "audience"} {
		synctest.Test(t, func(t *testing.T) {
			set := keysOf(issuer)
			keys, guard := &countedKeys{KeySet: set}, access.NewGuard(quota.New(2, 0))
			trust := func(audience string) {
				guard.SetPolicy(trusting(keys, audience))
			}
			trust("signet")
			token := issuer.Sign(fmt.Sprintf(`{"iss":"iss","aud":"signet","sub":"s","exp":%d}`, now.Add(time.Hour).Unix()), nil)
			bearer := func() error { return expect.Err(guard.Bearer(t.Context(), token, access.Source{}, time.Now())) }
			time.Sleep(time.Until(now))
			expect.OK(t, bearer())
			// With no public key left to check it by, only memory lets the token pass.
			expect.Must(set.Find(t.Context(), jose.Header{Protected: jose.Object{{Name: "alg", Value: jose.String("ES256")}}}))[0].Public = nil
			expect.OK(t, bearer())
			keys.KeySet = keysOf(issuer)
			ofStream := expect.Must(guard.Bearer(t.Context(), token, access.Source{}, time.Now()))
			expect.Equal(t, "a stream's identity holds", guard.Holds(t.Context(), ofStream), true)
			switch end {
			case "expiry":
				time.Sleep(time.Hour + 11*time.Second)
			case "withdrawal":
				keys.KeySet = keycache.NewSet(jwa.Lookup("ES256"), nil, 0, 0)
			case "policy":
				trust("another")
			}
			expect.Equal(t, "a stream's identity outlasts the "+end, guard.Holds(t.Context(), ofStream), false)
			expect.Refused(t, bearer(), fault.Unauthenticated, phrase)
		})
	}
}

func TestATokenInUseOutlastsManyOtherCallers(t *testing.T) {
	expect.Long(t)
	issuer, now := trusttest.Start(t), time.Now()
	keys := keysOf(issuer)
	guard, shared := access.NewGuard(quota.New(2, 0)), access.Source{Connection: &net.TCPAddr{}}
	guard.SetPolicy(trusting(keys, "signet"))
	claims := func(subject any, id int) string {
		return fmt.Sprintf(`{"iss":"iss","aud":"signet","sub":"%v","exp":9999999999,"jti":"%d"}`, subject, id)
	}
	bearer := func(token string) error { return expect.Err(guard.Bearer(t.Context(), token, shared, now)) }
	regular := issuer.Sign(claims("regular", 0), nil)
	for i := range 20_000 {
		if i%1000 == 0 {
			expect.OK(t, bearer(regular))
		}
		expect.OK(t, bearer(issuer.Sign(claims(i, 0), nil)))
	}
	for i := range 200 {
		expect.Fails(t, bearer(issuer.Forge(claims(-1-i, 0))))
	}
	expect.Refused(t, bearer(issuer.Sign(claims("new", 0), nil)), fault.RateLimited)
	expect.OK(t, bearer(regular))
	expect.OK(t, bearer(issuer.Sign(claims("regular", 1), nil)))
}

func TestNoCallerKeepsAnOldPolicyInMemory(t *testing.T) {
	issuer, guard := trusttest.Start(t), access.NewGuard(quota.New(2, 0))
	keys := keysOf(issuer)
	var policies []weak.Pointer[access.Policy]
	for i := range 2 {
		p := trusting(keys, "signet")
		guard.SetPolicy(p)
		policies = append(policies, weak.Make(p))
		for expires, passes := range map[int]bool{1: false, 9999999999: true} {
			token := issuer.Sign(fmt.Sprintf(`{"iss":"iss","aud":"signet","sub":"%d","exp":%d}`, i, expires), nil)
			expect.Equal(t, "it passes", expect.Err(guard.Bearer(t.Context(), token, access.Source{}, time.Now())) == nil, passes)
		}
	}
	runtime.GC()
	expect.Equal(t, "which are in memory", [2]bool{policies[0].Value() != nil, policies[1].Value() != nil}, [2]bool{false, true})
	runtime.KeepAlive(guard)
}
