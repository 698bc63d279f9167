package client_test

import (
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/josetest"
)

// hasStatus lets the fetch that a first look starts come to its end.
func (s *standIn) hasStatus(t *testing.T, want client.VerifierStatus) {
	t.Helper()
	s.Status()
	synctest.Wait()
	got := s.Status()
	if want.Err != nil {
		expect.Refused(t, got.Err, want.Err)
		got.Err = want.Err
	}
	expect.Equal(t, "status", got, want)
}

func TestStatusFollowsAnOutageWithoutTokens(t *testing.T) {
	withStandIn(t, func(t *testing.T, s *standIn, _ string) {
		fetched := time.Now()
		s.hasStatus(t, client.VerifierStatus{FetchedAt: fetched, Usable: true})

		s.code = codes.Unavailable
		time.Sleep(2 * setAge)
		stale := client.VerifierStatus{FetchedAt: fetched, Stale: true, StaleSince: fetched.Add(setAge), Usable: true, Err: client.ErrUnavailable}
		s.hasStatus(t, stale)
		time.Sleep(time.Hour)
		stale.Usable = false
		s.hasStatus(t, stale)

		s.code = codes.OK
		time.Sleep(time.Second)
		s.hasStatus(t, client.VerifierStatus{FetchedAt: time.Now(), Usable: true})
	})
}

func TestStatusSaysWhenARefusalEndedAFreshSet(t *testing.T) {
	withStandIn(t, func(t *testing.T, s *standIn, _ string) {
		fetched := time.Now()
		s.code = codes.PermissionDenied
		time.Sleep(time.Second)
		unknownKid := josetest.B64(`{"alg":"ES256","kid":"new"}`) + ".e30.AAAA"
		expect.Refused(t, expect.Err(s.Verify(t.Context(), unknownKid, nil)), client.ErrPermissionDenied)
		ended := time.Now()
		time.Sleep(time.Hour)
		s.hasStatus(t, client.VerifierStatus{FetchedAt: fetched, Stale: true, StaleSince: ended, Err: client.ErrPermissionDenied})
	})
}
