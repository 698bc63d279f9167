package keycache_test

import (
	"fmt"
	"testing"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/josetest"
	"github.com/signet-kms/signet/internal/trust/keycache"
)

func setOf(kids ...string) keycache.Set {
	var entries []jwk.Entry
	for _, kid := range kids {
		entries = append(entries, jwk.Entry{Key: jwk.Key{ID: kid, Public: josetest.NewKey("EdDSA", "").Public}})
	}
	return keycache.NewSet(jwa.Lookup("EdDSA"), entries, 0, 0)
}

func headerWith(kid string) jose.Header {
	return jose.Header{Protected: josetest.Object(fmt.Sprintf(`{"alg":"EdDSA","kid":%q}`, kid))}
}

func TestASetOffersEveryCandidate(t *testing.T) {
	set := setOf(make([]string, 100)...)
	for _, kid := range []string{"", "foreign"} {
		expect.Equal(t, "candidates", len(expect.Must(set.Find(t.Context(), headerWith(kid)))), 100)
	}
}
