package keycache_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

// An owner answers each fetch after a delay.
type owner struct {
	*keycache.Cache[keycache.Set]
	set        keycache.Set
	fetches    int
	age, delay time.Duration
	err        error
}

func newOwner() *owner {
	o := &owner{age: time.Minute, delay: 100 * time.Millisecond}
	o.Cache = keycache.New(keycache.Options[keycache.Set]{MaxStale: time.Hour, Fetch: func(context.Context) (keycache.Set, time.Duration, error) {
		o.fetches++
		time.Sleep(o.delay)
		return o.set, o.age, o.err
	}})
	return o
}

func TestCallersShareAFetchThatOutlivesThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newOwner()
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		expect.Refused(t, expect.Err(o.Get(impatient)), context.DeadlineExceeded)
		var callers sync.WaitGroup
		for range 10 {
			callers.Go(func() { expect.Equal(t, "error", expect.Err(o.Get(t.Context())), nil) })
		}
		callers.Wait()
		expect.Equal(t, "fetches", o.fetches, 1)
	})
}

func TestAKnownOutageDelaysNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newOwner()
		expect.Must(o.Get(t.Context()))
		o.err = errors.New("down")
		time.Sleep(time.Minute)
		expect.Must(o.Get(t.Context()))
		began := time.Now()
		for range 500 {
			expect.Must(o.Get(t.Context()))
			time.Sleep(10 * time.Millisecond)
		}
		expect.Equal(t, "time on the fake clock", time.Since(began), 5*time.Second)
		time.Sleep(time.Hour)
		synctest.Wait()
		expect.Equal(t, "fetches", o.fetches, 2+4)
		expect.Refused(t, expect.Err(o.Get(t.Context())), o.err)
	})
}

func TestAFinalFailureDropsTheSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, gone := newOwner(), errors.New("gone")
		o.age = 1000 * time.Hour // It is capped at one.
		expect.Must(o.Get(t.Context()))
		o.err = keycache.Final(gone)
		time.Sleep(time.Hour)
		expect.Refused(t, expect.Err(o.Get(t.Context())), gone)
		expect.Refused(t, expect.Err(o.Get(t.Context())), gone)
	})
}

func TestASlowOwnerDelaysCallersOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newOwner()
		expect.Must(o.Get(t.Context()))
		o.delay = 4 * time.Second
		time.Sleep(time.Minute)
		began := time.Now()
		expect.Must(o.Get(t.Context()))
		expect.Must(o.Get(t.Context()))
		expect.Equal(t, "time on the fake clock", time.Since(began), 500*time.Millisecond)
		time.Sleep(o.delay)
	})
}

func TestAnOldOutageExtendsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, gone := newOwner(), errors.New("gone")
		expect.Must(o.Get(t.Context()))
		o.err = errors.New("down")
		time.Sleep(time.Minute)
		expect.Must(o.Get(t.Context()))
		o.err = keycache.Final(gone)
		time.Sleep(time.Minute)
		expect.Refused(t, expect.Err(o.Get(t.Context())), gone)
		time.Sleep(o.delay)
	})
}

func TestAFinalFailureOfARefetchIsReturned(t *testing.T) {
	// A key that has no kid is a guess, which the cache could fall back on.
	for _, kid := range []string{"known", ""} {
		synctest.Test(t, func(t *testing.T) {
			o, gone := newOwner(), errors.New("gone")
			o.set = setOf(kid)
			expect.Must(o.Get(t.Context()))
			o.err = keycache.Final(gone)
			expect.Refused(t, expect.Err(o.Find(t.Context(), headerWith("new"))), gone)
			expect.Refused(t, expect.Err(o.Find(t.Context(), headerWith(kid))), gone)
		})
	}
}
