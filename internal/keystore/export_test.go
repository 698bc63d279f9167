package keystore

import (
	"context"
	"sync"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/store"
)

// Maintain carries out the changes that are due.
func (r *Keystore) Maintain(ctx context.Context) {
	var chores sync.WaitGroup
	r.scheduler.startDue(ctx, &chores)
	chores.Wait()
}

// EncodeResult is the form in which a result is kept.
var EncodeResult = encodeResult

// HasRead reports whether the ring holds all of the store that has this head.
func (r *Keystore) HasRead(head store.Head) bool {
	return sameHead(head, r.state.row) && !r.state.partial && r.unconfirmed.Load() == nil
}

// AuditChain returns what someone with the root key and a copy of the store would have.
func (r *Keystore) AuditChain() audit.Chain { return r.state.head.Audit }
