package server

import (
	"context"
	"strings"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/fault"
)

// identify goes by the call's bearer token if it has one, good or bad, and
// otherwise by the connection's certificate.
func (s *Server) identify(ctx context.Context, now time.Time) (access.Identity, error) {
	given := metadata.ValueFromIncomingContext(ctx, "authorization")
	if len(given) == 0 {
		return s.identifyConnection(ctx, now)
	}
	scheme, token, _ := strings.Cut(given[0], " ")
	if len(given) > 1 || !strings.EqualFold(scheme, "Bearer") {
		return access.Identity{}, fault.Unauthenticated.Errorf(`send the metadata "authorization" once, as "Bearer TOKEN"`)
	}
	return s.guard.Bearer(ctx, strings.TrimLeft(token, " "), sourceOf(ctx), now)
}

var errAnonymous = fault.Unauthenticated.Errorf(`the call has no credential; send the metadata "authorization: Bearer TOKEN", or a client certificate`)

func (s *Server) identifyConnection(ctx context.Context, now time.Time) (access.Identity, error) {
	current := s.credentials.Load()
	p, ok := peer.FromContext(ctx)
	if current == nil || !ok {
		return access.Identity{}, errAnonymous
	}
	info, _ := p.AuthInfo.(credentials.TLSInfo)
	if len(info.State.VerifiedChains) == 0 {
		return access.Identity{}, errAnonymous
	}
	chain := current.Clients.Trusted(info.State.VerifiedChains)
	if chain == nil {
		return access.Identity{}, fault.Unauthenticated.Errorf("the client certificate's CA is no longer trusted")
	}
	return s.guard.Certificate(chain, now)
}

// reidentify brings a call's caller up to date with the clock and the policy.
func (s *Server) reidentify(c *call, identity *access.Identity) error {
	if !s.guard.Holds(*identity) {
		fresh, err := s.identify(c, time.Now())
		if err != nil {
			return err
		}
		*identity = fresh
	}
	c.caller = identity.Caller
	return nil
}

func sourceOf(ctx context.Context) access.Source {
	p, ok := peer.FromContext(ctx)
	if !ok {
		return access.Source{}
	}
	return access.Source{Connection: p.Addr}
}
