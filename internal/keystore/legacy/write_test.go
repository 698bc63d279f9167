package legacy

import (
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore/stored"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// Each refusal comes before anything is sealed or written, so there is no store here.
func TestWhatThePreviousReleaseDoesNotKnowNamesTheUpgrade(t *testing.T) {
	putKey := func(algorithm string, origin key.Origin, allow ...string) error {
		k := &key.Key{Record: key.Record{Spec: key.Spec{Algorithm: algorithm}, Policy: &key.Policy{Allow: allow}}}
		return format{}.PutKey(nil, nil, k, []*key.Version{{VersionRecord: key.VersionRecord{Origin: origin}}})
	}
	newer := map[string]any{"policy": map[string]any{"allow": []string{"digest"}, "profile": map[string]string{"issuer": "x", "novelty": "y"}}}
	for _, err := range []error{
		putKey("novelty", key.Generated), putKey("ES256", "novelty"), putKey("ES256", key.Generated, "novelty"),
		put(nil, new(stored.State), store.Record{}, newer, keyMembers),
	} {
		expect.Refused(t, err, fault.NotAllowed, `"novelty"`, "signet store upgrade")
	}
}
