package quota

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestOneBacklogHoldsUpNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := New(2, 0)
		greedy, modest := pool.NewAccount(), pool.NewAccount()
		for range pool.maxSlow / 2 {
			expect.Must(greedy.WaitForSlowWork(t.Context()))
		}
		ctx, cancel := context.WithCancel(t.Context())
		for range slowQueue {
			go func() { expect.Refused(t, expect.Err(greedy.WaitForSlowWork(ctx)), context.Canceled) }()
		}
		synctest.Wait()
		expect.Refused(t, expect.Err(greedy.WaitForSlowWork(ctx)), fault.Overloaded, "slow work")
		expect.Must(modest.WaitForSlowWork(t.Context()))()
		cancel()
	})
}

func TestGreedyCallersLeaveRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := New(64, 64)
		var calls, bytes []int
		var held []*Memory
		for range 3 {
			a, entered, reserved := pool.NewAccount(), 0, 0
			for a.Enter() == nil {
				entered++
			}
			for m := new(Memory); a.Reserve(t.Context(), m, 1, Briefly) == nil; m = new(Memory) {
				reserved, held = reserved+1, append(held, m)
			}
			calls, bytes = append(calls, entered), append(bytes, reserved)
		}
		expect.Equal(t, "shares", fmt.Sprint(calls, bytes), "[32 16 8] [32 16 8]")

		// One that waits for much holds up nobody who needs little.
		var large, small Memory
		done := make(chan error)
		go func() { done <- pool.NewAccount().Reserve(t.Context(), &large, 9, ForEver) }()
		synctest.Wait()
		expect.OK(t, pool.NewAccount().Reserve(t.Context(), &small, 1, NotAtAll))
		for _, m := range held {
			m.Release()
			m.Release()
		}
		expect.OK(t, <-done)
		_, inUse := pool.InUse()
		expect.Equal(t, "in use", inUse, 10)
	})
}
