package keystore

import (
	"context"
	"sync"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/usage"
)

// Maintain carries out the changes that are due.
func (r *Keystore) Maintain(ctx context.Context) {
	var chores sync.WaitGroup
	r.scheduler.startDue(ctx, &chores)
	chores.Wait()
}

// HasRead reports whether the ring holds all of the store that has this head.
func (r *Keystore) HasRead(head store.Head) bool {
	return sameHead(head, r.state.Row) && !r.partial && r.doubt.Load() == nil
}

// AuditChain returns what someone with the root key and a copy of the store would have.
func (r *Keystore) AuditChain() audit.Chain { return r.state.Audit }

// Tick is one second of the background work on usage.
func (r *Keystore) Tick(ctx context.Context) { r.meter.tick(ctx) }

// StopCounting is what a server does last.
func (r *Keystore) StopCounting(ctx context.Context) error { return r.meter.Close(ctx) }

// AddWrites charges the primary of k with writes that a process made before it crashed.
func (r *Keystore) AddWrites(ctx context.Context, k *key.Key, writes uint64) {
	options := r.meter.Options
	options.Reserve = writes
	crashed := usage.NewLedger(options)
	crashed.Count(new(usage.Counter), usage.Write, k.UsageID(k.Primary), true)
	_ = crashed.Save(ctx) // The test fails without it.
}

// IsWhole reports whether the ring holds exactly the keys of one durable write.
func (r *Keystore) IsWhole() bool { return !r.partial }

// HistoryID names the history that the ring holds, or is empty if it holds none.
func (r *Keystore) HistoryID() string { return r.state.HistoryID() }

// HasCompared reports whether a forked ring has looked at the store that has this head.
func (r *Keystore) HasCompared(head store.Head) bool { return sameHead(head, r.fork.Load().head) }

// MarkAgain is what a server does after some of its polls.
func (r *Keystore) MarkAgain(ctx context.Context) { r.markAgain(ctx) }

// Stop is what a server does as it shuts down.
func (r *Keystore) Stop(ctx context.Context) { r.saveIfCutOff(ctx) }

// SawLeak reports whether the ring has stopped for a leak that it has not taken in.
func (r *Keystore) SawLeak() bool { return r.leak.Load() != nil }
