package keystore

import (
	"encoding/hex"
	"fmt"
	"testing"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestTheOldestReadyKeyIsPackedAndComesBackWhole(t *testing.T) {
	var s keyCache
	for i := range readyKeys + 1 {
		seq := int64(1 + i)
		k := expect.Must(key.Assemble(key.Parts{
			Name: fmt.Sprint(i), Seq: seq,
			Record:   key.Record{Spec: key.Spec{Algorithm: "HS256"}, Policy: &key.Policy{Allow: []string{"padded"}}, Primary: 1, Count: 1, Sum: seq},
			Versions: []*key.Version{{Number: 1, Seq: seq, VersionRecord: key.VersionRecord{ID: "kid", Handle: []byte{0xff}}}},
		}, nil))
		s.put(k, true)
	}
	ready := func(name string) bool { return s.entry(name).ready.Load() != nil }
	expect.Equal(t, "ready", [2]bool{ready("0"), ready("1")}, [2]bool{false, true})
	k := s.lookup("0")
	expect.Equal(t, "key", fmt.Sprintln(k.Seq, k.Alg.Name, k.Allow, hex.EncodeToString(k.Version(1).Handle), s.isCurrent("0", k)), "1 HS256 [padded] ff true\n")
	expect.Equal(t, "ready", [2]bool{ready("0"), ready("1")}, [2]bool{true, false})
}
