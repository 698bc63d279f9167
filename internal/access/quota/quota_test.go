package quota

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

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

func TestReservationsThatGrowDoNotDeadlock(t *testing.T) {
	for _, accounts := range []int{1, 8} {
		synctest.Test(t, func(t *testing.T) {
			pool := New(0, 64)
			var all []*Account
			for range accounts {
				all = append(all, pool.NewAccount())
			}
			var calls sync.WaitGroup
			for i := range 32 {
				calls.Go(func() {
					var m Memory
					defer m.Release()
					for _, size := range []int{8, 24} {
						expect.OK(t, all[i%accounts].Reserve(t.Context(), &m, size, ForEver))
						_, inUse := pool.InUse()
						expect.Equal(t, "at most one message over the limit", inUse <= 64+24, true)
						time.Sleep(time.Second)
					}
				})
			}
			calls.Wait()
		})
	}
}

func TestStalledMemoryIsWantedOnlyByThoseWhoUseLess(t *testing.T) {
	for name, c := range map[string]struct {
		stalled, used int
		same, wanted  bool
		patience      time.Duration
	}{
		"another caller, with nothing":       {stalled: 32, patience: Briefly, wanted: true},
		"another caller's stream":            {stalled: 32, used: 8, patience: ForEver, wanted: true},
		"another caller, at its own share":   {stalled: 1, used: 31, patience: Briefly},
		"a call of the same caller":          {stalled: 32, same: true, patience: Briefly, wanted: true},
		"the same caller, at its own share":  {stalled: 1, used: 31, same: true, patience: Briefly},
		"a stream that waits for its reader": {stalled: 32, same: true, patience: ForEver},
	} {
		for _, stallsFirst := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				pool := New(0, 64)
				slow, needy := pool.NewAccount(), pool.NewAccount()
				if c.same {
					needy = slow
				}
				var stalled, used, more Memory
				expect.OK(t, slow.Reserve(t.Context(), &stalled, c.stalled, NotAtAll))
				if c.used > 0 {
					expect.OK(t, needy.Reserve(t.Context(), &used, c.used, NotAtAll))
				}
				expect.OK(t, pool.NewAccount().Reserve(t.Context(), new(Memory), 1, NotAtAll))
				var wanted <-chan struct{}
				if stallsFirst {
					wanted = stalled.Stalled()
				}
				go func() { _ = needy.Reserve(t.Context(), &more, 32, c.patience) }()
				synctest.Wait()
				if !stallsFirst {
					wanted = stalled.Stalled()
				}
				select {
				case <-wanted:
					expect.Equal(t, name, true, c.wanted)
				default:
					expect.Equal(t, name, false, c.wanted)
				}
			})
		}
	}
}
