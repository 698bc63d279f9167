package pipeline

import (
	"context"

	"google.golang.org/grpc"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access/quota"
)

// callerLimit is the chain's [ratelimit.Limiter].
type callerLimit struct{}

// Limit keeps its refusal in the call, since the interceptor passes on only the
// text, and the caller is owed the reason and how long to wait.
func (callerLimit) Limit(ctx context.Context) error {
	c := CallOf(ctx)
	// GetLimits only comes before the call that the caller meant, and must not use up its turn.
	if !c.rateCharged && c.method.fullName != pb.SignetService_GetLimits_FullMethodName {
		c.rateRefusal = c.caller.Spend()
	}
	return c.rateRefusal
}

// countInFlight refuses a call beyond the caller's share. A batch counts as one.
func countInFlight(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	c := CallOf(ctx)
	if c.batch != nil {
		return next(ctx, req)
	}
	account := c.account()
	if err := account.Enter(); err != nil {
		return nil, err
	}
	defer account.Leave()
	return next(ctx, req)
}

func (c *Call) account() *quota.Account {
	if c.caller == nil {
		return c.method.publicAccount
	}
	return c.caller.Account
}
