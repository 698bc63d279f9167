package pipeline

import (
	"context"
	"crypto/x509"
	"strings"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/fault"
)

// authenticate is the chain's [auth.AuthFunc]. It is also run again wherever a
// call may have waited, and then costs little unless the policy has changed.
func (p *Pipeline) authenticate(ctx context.Context) (context.Context, error) {
	c := CallOf(ctx)
	if c.outer == nil && c.caller == nil {
		var err error
		if c.firstIdentity, err = p.identify(c, c.began); err != nil {
			return nil, err
		}
		c.identity.Store(&c.firstIdentity)
		c.caller = c.firstIdentity.Caller
		return ctx, nil
	}
	caller, err := c.currentCaller()
	if err != nil {
		return nil, err
	}
	c.caller = caller
	return ctx, nil
}

// currentCaller brings an authenticated call's caller up to date with the clock
// and the policy. It is safe for concurrent use.
func (c *Call) currentCaller() (*access.Caller, error) {
	if c.outer != nil {
		c = c.outer
	}
	p := c.method.pipeline
	if identity := c.identity.Load(); p.Guard.Holds(*identity) {
		return identity.Caller, nil
	}
	fresh, err := p.identify(c, time.Now())
	if err != nil {
		return nil, err
	}
	c.identity.Store(&fresh)
	return fresh.Caller, nil
}

// CheckCredential refuses a stream whose credential no longer holds.
func (c *Call) CheckCredential() error {
	_, err := c.currentCaller()
	return err
}

// identify goes by the call's bearer token if it has one, good or bad, and
// otherwise by the connection's certificate.
func (p *Pipeline) identify(ctx context.Context, now time.Time) (access.Identity, error) {
	from, ok := peer.FromContext(ctx)
	if !ok {
		from = new(peer.Peer)
	}
	if current := p.Credentials.Load(); current != nil && current.RequireClientCert && len(chainsOf(from)) == 0 {
		return access.Identity{}, fault.Unauthenticated.Errorf("the server requires a client certificate")
	}
	given := metadata.ValueFromIncomingContext(ctx, "authorization")
	if len(given) == 0 {
		return p.identifyConnection(from, now)
	}
	scheme, token, _ := strings.Cut(given[0], " ")
	if len(given) > 1 || !strings.EqualFold(scheme, "Bearer") {
		return access.Identity{}, fault.Unauthenticated.Errorf(`send the header "authorization" once, as "Bearer TOKEN"`)
	}
	return p.Guard.Bearer(ctx, strings.TrimLeft(token, " "), access.Source{Connection: from.Addr}, now)
}

var errAnonymous = fault.Unauthenticated.Errorf(`the call has no credential; send the header "authorization: Bearer TOKEN", or a client certificate`)

func (p *Pipeline) identifyConnection(from *peer.Peer, now time.Time) (access.Identity, error) {
	current := p.Credentials.Load()
	if current == nil || len(chainsOf(from)) == 0 {
		return access.Identity{}, errAnonymous
	}
	chain := current.Clients.Trusted(chainsOf(from))
	if chain == nil {
		return access.Identity{}, fault.Unauthenticated.Errorf("the client certificate's CA is no longer trusted")
	}
	return p.Guard.Certificate(chain, now)
}

func chainsOf(from *peer.Peer) [][]*x509.Certificate {
	info, _ := from.AuthInfo.(credentials.TLSInfo)
	return info.State.VerifiedChains
}
