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
	if identity := c.identity.Load(); p.Guard.Holds(c, *identity) {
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

// identify goes by the call's bearer token if it has one, good or bad. Otherwise it
// goes by what a trusted proxy says, or on any other connection by its certificate.
func (p *Pipeline) identify(ctx context.Context, now time.Time) (identity access.Identity, err error) {
	from, ok := peer.FromContext(ctx)
	if !ok {
		from = new(peer.Peer)
	}
	if current := p.Credentials.Load(); current != nil && current.RequireClientCert {
		if len(chainsOf(from)) == 0 {
			return identity, fault.Unauthenticated.Errorf("the server requires a client certificate")
		}
		if _, err := p.trustedChain(from); err != nil {
			return identity, err
		}
	}
	var header access.ProxyHeader
	var proxy string
	if p.Guard.HasProxies() {
		chain, _ := p.trustedChain(from) // An address may be enough.
		header, proxy = p.Guard.ProxyAt(from.Addr, chain, now)
	}
	switch given := metadata.ValueFromIncomingContext(ctx, "authorization"); {
	case len(given) > 0:
		identity, err = p.identifyBearer(ctx, given, from, now)
	case header != "":
		identity, err = p.Guard.Forwarded(header, metadata.ValueFromIncomingContext(ctx, string(header)), now)
	default:
		identity, err = p.identifyConnection(ctx, from, now)
	}
	identity.Proxy = proxy
	return identity, err
}

func (p *Pipeline) identifyBearer(ctx context.Context, given []string, from *peer.Peer, now time.Time) (access.Identity, error) {
	scheme, token, _ := strings.Cut(given[0], " ")
	if len(given) > 1 || !strings.EqualFold(scheme, "Bearer") {
		return access.Identity{}, fault.Unauthenticated.Errorf(`send the header "authorization" once, as "Bearer TOKEN"`)
	}
	return p.Guard.Bearer(ctx, strings.TrimLeft(token, " "), access.Source{Connection: from.Addr}, now)
}

var errAnonymous = fault.Unauthenticated.Errorf(`the call has no credential; send the header "authorization: Bearer TOKEN", or a client certificate`)

func (p *Pipeline) identifyConnection(ctx context.Context, from *peer.Peer, now time.Time) (access.Identity, error) {
	chain, err := p.trustedChain(from)
	if err == nil {
		return p.Guard.Certificate(chain, now)
	}
	for _, header := range access.ProxyHeaders {
		if len(metadata.ValueFromIncomingContext(ctx, string(header))) > 0 {
			return access.Identity{}, fault.Suffix(err, "%s is ignored, since the connection is not one of access.trusted_proxies", header)
		}
	}
	return access.Identity{}, err
}

func (p *Pipeline) trustedChain(from *peer.Peer) ([]*x509.Certificate, error) {
	current := p.Credentials.Load()
	if current == nil || len(chainsOf(from)) == 0 {
		return nil, errAnonymous
	}
	return current.Clients.Trusted(chainsOf(from))
}

func chainsOf(from *peer.Peer) [][]*x509.Certificate {
	info, _ := from.AuthInfo.(credentials.TLSInfo)
	return info.State.VerifiedChains
}
