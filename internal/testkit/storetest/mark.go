package storetest

import (
	"fmt"
	"testing"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func testMark(t *testing.T, s store.Store, _ Database) {
	marked := func(want store.Head) {
		t.Helper()
		expect.OK(t, s.View(t.Context(), func(tx store.Reader) error {
			got, err := tx.DurableHead()
			expect.Equal(t, "the durable head", fmt.Sprint(got), fmt.Sprint(store.Head{Seq: want.Seq, Sealed: want.Sealed}))
			return err
		}))
	}
	advance := func(seq int64) store.Head {
		head := store.Head{Seq: seq, Envelope: []byte("envelope"), Sealed: fmt.Append(nil, "head\xff", seq)}
		expect.OK(t, s.Update(t.Context(), func(tx store.Writer) error { return tx.SetHead(head) }))
		return head
	}
	first := advance(1)
	marked(store.Head{})
	shared, ok := s.(store.Shared)
	if !ok {
		return
	}
	expect.OK(t, shared.MarkDurable(t.Context(), first))
	marked(first)

	second, third := advance(2), advance(3)
	marked(first)
	expect.OK(t, shared.MarkDurable(t.Context(), second))
	marked(first)
	expect.OK(t, shared.MarkDurable(t.Context(), store.Head{Seq: 3, Sealed: []byte("of another history")}))
	marked(first)
	expect.OK(t, shared.MarkDurable(t.Context(), third))
	marked(third)

	// The mark is not a record.
	holds(t, s, 0, "3 []")
}
