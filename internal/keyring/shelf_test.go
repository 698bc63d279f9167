package keyring

import (
	"encoding/hex"
	"fmt"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestTheOldestReadyKeyIsPackedAndComesBackWhole(t *testing.T) {
	var s shelf
	for i := range readyKeys + 1 {
		k := &Key{Name: fmt.Sprint(i), Seq: int64(1 + i), annex: noAnnex, keyRecord: keyRecord{Spec: Spec{Algorithm: "HS256"}, Policy: &Policy{Allow: []string{"padded"}}, Primary: 1}}
		k.suite, k.versions = expect.Must(k.resolve()), []*Version{{Number: 1, Seq: k.Seq, versionRecord: versionRecord{ID: "kid", Handle: []byte{0xff}}}}
		s.put(k, true)
	}
	ready := func(name string) bool { return s.slot(name).ready.Load() != nil }
	expect.Equal(t, "ready", [2]bool{ready("0"), ready("1")}, [2]bool{false, true})
	k := s.lookup("0")
	expect.Equal(t, "key", fmt.Sprintln(k.Seq, k.alg.Name, k.Allow, hex.EncodeToString(k.withID("kid").Handle), s.holds("0", k)), "1 HS256 [padded] ff true\n")
	expect.Equal(t, "ready", [2]bool{ready("0"), ready("1")}, [2]bool{true, false})
}
