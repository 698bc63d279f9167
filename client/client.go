// Package client is the Go client of Signet.
//
// Make one [Client] and share it. Each operation takes a key's name, the bytes,
// and options that may be nil:
//
//	jws, err := c.Sign(ctx, "orders", payload, nil)
//
// A refusal is an [*Error], whose reason [errors.Is] can test:
//
//	if errors.Is(err, client.ErrSignatureInvalid) { ... }
//
// It can also test the reason's [Kind], which is enough for most callers:
//
//	if errors.Is(err, client.KindInvalidObject) { ... }
//
// A call that finds the server unavailable is tried again, a few times and
// within its context. That is always safe: operations change nothing, and each
// change carries a request ID that the server carries out once. An operation
// whose context has no deadline gets one of 30 seconds.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/textfile"
)

// A Client talks to one Signet service. It is safe for concurrent use.
type Client struct {
	conn *grpc.ClientConn
	rpc  pb.SignetServiceClient
}

// An Option configures a [Client].
type Option func(*options)

type options struct {
	token     bearer
	tls       *tls.Config
	plaintext bool
	attempts  int
	retryTime time.Duration
	timeout   time.Duration
	dial      []grpc.DialOption
}

// WithToken authenticates with an API token or a JWT. White space around it,
// such as a file's last newline, is ignored.
func WithToken(token string) Option {
	return WithTokenFunc(func(context.Context) (string, error) { return token, nil })
}

// WithTokenFunc is like [WithToken] for a token that changes. It is called for
// every call.
func WithTokenFunc(token func(context.Context) (string, error)) Option {
	return func(o *options) { o.token = token }
}

// WithTokenFile is like [WithToken] for a token in a file, such as Kubernetes
// projects. It is read again for every call.
func WithTokenFile(path string) Option {
	return WithTokenFunc(func(context.Context) (string, error) {
		text, err := textfile.Read(path)
		if failed, ok := errors.AsType[*fs.PathError](err); ok { // A token is easily given in the path's place.
			err = fmt.Errorf("its file cannot be read: %w", failed.Err)
		}
		return string(text), err
	})
}

// WithTLS connects over TLS, with a private CA or a client certificate.
func WithTLS(config *tls.Config) Option { return func(o *options) { o.tls = config } }

// WithPlaintext connects without TLS to an address that is not local, as when
// a sidecar encrypts the traffic.
func WithPlaintext() Option { return func(o *options) { o.plaintext = true } }

// WithAttempts sets how often a call is tried while the server is unavailable.
// The default is 5; 1 turns retries off.
func WithAttempts(n int) Option { return func(o *options) { o.attempts = n } }

// WithRetryTime tries a call again for this long while the server is unavailable,
// however many attempts that takes, unless a later [WithAttempts] limits them too.
func WithRetryTime(d time.Duration) Option {
	return func(o *options) { o.retryTime, o.attempts = d, math.MaxInt }
}

// WithTimeout sets the deadline of an operation whose context has none. The default
// is 30 seconds, and 0 means none. Changes to keys, which may take minutes, and
// streams have only their context's.
func WithTimeout(d time.Duration) Option { return func(o *options) { o.timeout = d } }

// WithDialOptions passes options to gRPC, such as interceptors or a balancer.
func WithDialOptions(dial ...grpc.DialOption) Option {
	return func(o *options) { o.dial = append(o.dial, dial...) }
}

// New returns a client of the server at HOST:PORT, unix:PATH or any gRPC
// target. Calls are spread over all the addresses of a name, or over a list of
// HOST:PORT with commas between. It connects on first use: in plaintext to loopback and Unix sockets,
// and otherwise over TLS with the system's roots.
func New(address string, opts ...Option) (*Client, error) {
	o := options{attempts: 5, retryTime: math.MaxInt64, timeout: 30 * time.Second}
	for _, apply := range opts {
		apply(&o)
	}
	if err := refuseURL(address); err != nil {
		return nil, err
	}
	transport := credentials.NewTLS(o.tls)
	switch {
	case o.tls != nil && o.plaintext:
		return nil, errors.New("signet: TLS and plaintext were both asked for")
	case o.tls == nil && (o.plaintext || isLocal(address)):
		transport = insecure.NewCredentials()
	}
	target, dial := targetOf(address)
	dial = append(dial,
		grpc.WithTransportCredentials(transport),
		grpc.WithUnaryInterceptor(o.invoke),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		// gRPC's default would wait up to two minutes for a server that is back.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: firstRetry, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 2 * time.Second},
			MinConnectTimeout: 5 * time.Second,
		}),
	)
	if o.token != nil {
		dial = append(dial, grpc.WithPerRPCCredentials(o.token))
	}
	conn, err := grpc.NewClient(target, append(dial, o.dial...)...)
	if err != nil {
		return nil, fmt.Errorf("signet: %w", err)
	}
	return &Client{conn: conn, rpc: pb.NewSignetServiceClient(conn)}, nil
}

// Close ends the connection, and any call under way.
func (c *Client) Close() error { return c.conn.Close() }

// bearer sends a token with each call.
type bearer func(context.Context) (string, error)

func (b bearer) GetRequestMetadata(ctx context.Context, _ ...string) (map[string]string, error) {
	token, err := b(ctx)
	token = strings.TrimSpace(token)
	if err == nil && strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		err = errors.New("it contains a space or a character that is not printable ASCII")
	}
	if err != nil {
		return nil, status.Errorf(codes.Unauthenticated, "the token is not usable: %v", err)
	}
	return map[string]string{"authorization": "Bearer " + token}, nil
}

// RequireTransportSecurity is false because [New] has chosen the transport.
func (bearer) RequireTransportSecurity() bool { return false }
