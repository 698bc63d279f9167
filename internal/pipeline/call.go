package pipeline

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/fault"
)

// A Call is one request on its way through the chain, and is its context.
type Call struct {
	context.Context
	method   *Method
	began    time.Time
	receiver Receiver
	outer    *Call // the batch or stream, if this is an item

	// identity is nil until the caller is authenticated. Items share their outer
	// call's, which a change of policy replaces.
	identity      atomic.Pointer[access.Identity]
	firstIdentity access.Identity
	caller        *access.Caller // as of this request
	rateCharged   bool
	rateRefusal   error
	denial        error

	own    Reservation
	memory *Reservation      // own, or that of a stream's item
	batch  *BatchReservation // in place of memory, for a batch's item

	record callRecord
}

// A callRecord is what the audit log says of a call.
type callRecord struct {
	key, destinationKey string
	hasKey              bool
	otherKeys           []string

	version, destinationVersion uint32
	outcome                     fault.Reason // empty for success
}

// Begin starts a call of m.
func (m *Method) Begin(ctx context.Context) *Call {
	c := &Call{Context: ctx, method: m, began: time.Now()}
	c.own.call, c.memory = c, &c.own
	return c
}

type callKey struct{}

// Value implements [context.Context].
func (c *Call) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// CallOf returns the call that ctx belongs to, or nil for work that the server
// does by itself.
func CallOf(ctx context.Context) *Call {
	c, _ := ctx.Value(callKey{}).(*Call)
	return c
}

// CallerOf returns the caller of ctx's call, or nil if there is none.
func CallerOf(ctx context.Context) *access.Caller {
	if c := CallOf(ctx); c != nil {
		return c.caller
	}
	return nil
}

// Proxy returns the trusted proxy that the call came through, or "".
func (c *Call) Proxy() string { return cmp.Or(c.outer, c).firstIdentity.Proxy }

// Began returns when the request came.
func (c *Call) Began() time.Time { return c.began }
