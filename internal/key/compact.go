package key

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"math/big"
	"math/bits"
	"slices"
	"strings"
)

// Every key of a store stays in memory, and each cycle of the garbage collector visits
// every object of every key. With a key for each tenant, that is what a call costs
// beyond its own work. So this file lays a key out in few objects. It changes no value.

// newKey returns a key with this record, and room for its versions.
func newKey(record Record) *Key {
	whole := new(struct {
		Key
		derived  derived
		versions [2]*Version
		requests [1]PastRequest
	})
	k := &whole.Key
	k.Record, k.derived = record, &whole.derived
	k.Requests = slices.Clip(append(whole.requests[:0], record.Requests...))
	k.versions = slices.Clip(slices.Grow(whole.versions[:0], int(record.Count))[:record.Count])
	return k
}

// compact joins the text of parts into one string, and the bytes of each version into
// one slice. Those stay apart, so that nothing keeps destroyed material in memory.
func (p *Parts) compact() {
	texts := []*string{&p.Name}
	for i := range p.Record.Requests {
		texts = append(texts, &p.Record.Requests[i].ID, &p.Record.Requests[i].Digest)
	}
	for _, v := range p.Versions {
		texts = append(texts, &v.ID, &v.Label, &v.Fingerprint)
		if n := len(v.Handle); n > 0 && len(v.Public) > 0 {
			both := slices.Concat(v.Handle, v.Public)
			v.Handle, v.Public = both[:n:n], slices.Clip(both[n:])
		}
	}
	pieces := make([]string, len(texts))
	for i, text := range texts {
		pieces[i] = *text
	}
	joined := strings.Join(pieces, "")
	for _, text := range texts {
		*text, joined = joined[:len(*text)], joined[len(*text):]
	}
}

// compactPublic returns a P-256 key as one object in place of five, and any other as it is.
func compactPublic(public crypto.PublicKey) crypto.PublicKey {
	k, ok := public.(*ecdsa.PublicKey)
	if !ok || k.Curve != elliptic.P256() {
		return public
	}
	whole := new(struct {
		ecdsa.PublicKey
		numbers [2]big.Int
		words   [2][256 / bits.UintSize]big.Word
	})
	whole.Curve = k.Curve
	whole.X = whole.numbers[0].SetBits(append(whole.words[0][:0], k.X.Bits()...)) //nolint:staticcheck // It is only copied.
	whole.Y = whole.numbers[1].SetBits(append(whole.words[1][:0], k.Y.Bits()...)) //nolint:staticcheck // It is only copied.
	return &whole.PublicKey
}
