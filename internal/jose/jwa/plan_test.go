package jwa_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/testkit/expect"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// An offer is a header, and the kids of its candidates.
type offer struct{ header, kids string }

// search fails each try with the given error, and lists the tries as ENTRY:KID.
func search(ctx context.Context, b jwa.Budget, algorithm string, failure error, offers ...offer) (string, error) {
	var tried []string
	_, err := b.Search(ctx, len(offers), jwa.ErrSignature, func(i int) (jose.Header, []*jwa.Key, error) {
		var keys []*jwa.Key
		for kid := range strings.FieldsSeq(offers[i].kids) {
			keys = append(keys, &jwa.Key{ID: kid, Algorithm: jwa.Lookup(algorithm)})
		}
		return jose.Header{Protected: Object(offers[i].header)}, keys, nil
	}, func(t jwa.Try) error {
		tried = append(tried, fmt.Sprint(t.Entry, ":", t.Key.ID))
		return failure
	})
	return strings.Join(tried, " "), err
}

func TestNamedKeysComeFirstAndThenBreadth(t *testing.T) {
	tried, err := search(ctx, jwa.NewBudget(small, 0), "HS256", jwa.ErrSignature,
		offer{`{}`, "a b c"}, offer{`{"kid":"x"}`, "a"}, offer{`{"kid":"b"}`, "a b"}, offer{`{"kid":"c"}`, "c"})
	expect.Equal(t, "tries", tried, "3:c 2:b 0:a 1:a 2:a 0:b 0:c")
	expect.Equal(t, "error", err, jwa.ErrSignature)
}

func TestABadIterationCountCostsNothing(t *testing.T) {
	tried, err := search(ctx, jwa.NewBudget(small, 0), pbes2, jwa.ErrDecryption, offer{`{"p2c":-500}`, "a"}, offer{`{"p2c":500}`, "a b"})
	expect.Equal(t, "tries", tried, "1:a")
	expectBound(t, err, fault.DecryptionFailed, 1)
}

func TestTheBoundKeepsOtherReasons(t *testing.T) {
	for _, reason := range []fault.Reason{fault.ProviderUnavailable, fault.Malformed} {
		_, err := search(ctx, jwa.Budget{}, "HS256", reason.Errorf("the cause"), offer{`{}`, "a b c"})
		expectBound(t, err, reason, 2)
		expect.Fails(t, err, "the cause")
	}
}

func TestACancelledSearchTriesNothing(t *testing.T) {
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	tried, err := search(cancelled, jwa.Budget{}, "HS256", nil, offer{`{}`, "a"})
	expect.Equal(t, "tries", tried, "")
	expect.Refused(t, err, context.Canceled)
}

func TestASearchOfOneKeyDoesNotAllocate(t *testing.T) {
	h, keys := jose.Header{Protected: Object(`{"kid":"a"}`)}, []*jwa.Key{{ID: "a", Algorithm: jwa.Direct}}
	allocations := testing.AllocsPerRun(10, func() {
		b := jwa.NewBudget(small, 0)
		Must(b.Search(ctx, 1, nil, func(int) (jose.Header, []*jwa.Key, error) { return h, keys, nil }, func(jwa.Try) error { return nil }))
	})
	expect.Equal(t, "allocations", allocations, 0)
}
