package server

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/keyring"
	"github.com/signet-kms/signet/internal/metrics"
)

// A method is an RPC as one server runs it.
type method struct {
	rule
	name    string
	metrics metrics.Method
}

// A call is one request on its way through the server, and its context.
type call struct {
	context.Context
	method   *method
	began    time.Time
	identity access.Identity
	caller   *access.Caller // nil until it is authenticated

	prepaid     bool // its next item needs nothing from the rate limit
	key         string
	otherKeys   []string
	destination string // of a rewrap
	named       bool   // key is set
	denial      error
}

type callKey struct{}

func (c *call) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return c.Context.Value(key)
}

func callOf(ctx context.Context) *call {
	c, _ := ctx.Value(callKey{}).(*call)
	return c
}

// callerOf returns nil for work that the server does by itself.
func callerOf(ctx context.Context) *access.Caller {
	if c := callOf(ctx); c != nil {
		return c.caller
	}
	return nil
}

// need denies the call unless the caller has one of the actions on each key.
func (c *call) need(actions access.Action, key string, more ...string) {
	const mostNoted = 32
	switch {
	case c.denial != nil:
		return
	case !c.named:
		c.key, c.named = key, true
	case key != c.key && len(c.otherKeys) < mostNoted && !slices.Contains(c.otherKeys, key):
		c.otherKeys = append(c.otherKeys, key)
	}
	if !c.caller.May(actions, key) {
		c.denial = fault.PermissionDenied.Errorf("%s has no grant of %q on the key %s", fault.Quote(c.caller.Name), actions, fault.Quote(key))
	}
	for _, key := range more {
		c.need(actions, key)
	}
}

func (c *call) needIfNamed(actions access.Action, key string) {
	if key != "" {
		c.need(actions, key)
	}
}

// unary serves one RPC. Nothing of the request is read until the caller is
// known and within its limits.
func (s *Server) unary(ctx context.Context, m *method, decode func(any) error) (any, error) {
	c := &call{Context: ctx, method: m, began: time.Now()}
	defer func() { m.metrics.Took(time.Since(c.began)) }()
	if err := s.admit(c); err != nil {
		return nil, statusOf(ctx, s.conclude(c, nil, err))
	}
	defer c.caller.Leave()

	var resp proto.Message
	var large bool
	req := m.newRequest()
	held, err := s.receive(ctx, c.caller.Account, req, decode, quota.Briefly)
	defer held.end()
	if err == nil {
		err = s.reidentify(c, &c.identity) // The request may have been held back.
	}
	if err == nil {
		resp, err = s.perform(c, req)
	}
	if err == nil && !m.changes { // A change that was made must be reported.
		large, err = held.cover(c, proto.Size(resp))
	}
	if refusal := s.conclude(c, resp, err); refusal != nil {
		return nil, statusOf(ctx, refusal)
	}
	return held.reply(ctx, resp, large), nil
}

// admit identifies the caller and counts the call. Unless it fails, the caller
// must leave.
func (s *Server) admit(c *call) (err error) {
	if c.identity, err = s.identify(c, c.began); err != nil {
		return err
	}
	c.caller = c.identity.Caller
	if err := c.caller.Spend(); err != nil {
		return err
	}
	return c.caller.Enter()
}

// perform authorizes a request and carries it out.
func (s *Server) perform(c *call, req proto.Message) (resp proto.Message, err error) {
	defer func() {
		// The panic's value might be part of a request, so only its type is logged.
		if value := recover(); value != nil {
			s.log.Error("panic", "type", fmt.Sprintf("%T", value), "stack", string(debug.Stack()))
			resp, err = nil, fault.Internal
		}
	}()
	if c.method.authorize(c, req); c.denial != nil {
		return nil, c.denial
	}
	if err := c.Err(); err != nil {
		return nil, err
	}
	return keyring.Confirmed(c, s.ring, c.began, func() (proto.Message, error) { return c.method.serve(s.service, c, req) })
}

// heavy implements [keyring.Options.Heavy].
func (s *Server) heavy(ctx context.Context) (release func(), err error) {
	if caller := callerOf(ctx); caller != nil {
		return caller.Heavy(ctx)
	}
	return s.own.Heavy(ctx)
}
