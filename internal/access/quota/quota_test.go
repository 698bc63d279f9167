package quota

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestOneBacklogHoldsUpNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := New(2, 0)
		greedy, modest := pool.NewAccount(), pool.NewAccount()
		for range pool.maxHeavy / 2 {
			expect.Must(greedy.Heavy(t.Context()))
		}
		ctx, cancel := context.WithCancel(t.Context())
		for range heavyQueue {
			go func() { expect.Refused(t, expect.Err(greedy.Heavy(ctx)), context.Canceled) }()
		}
		synctest.Wait()
		expect.Refused(t, expect.Err(greedy.Heavy(ctx)), fault.Overloaded, "slow work")
		expect.Must(modest.Heavy(t.Context()))()
		cancel()
	})
}
