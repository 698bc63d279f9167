package server

import (
	"context"
	"log/slog"

	"google.golang.org/grpc"

	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/pipeline"
	"github.com/signet-kms/signet/server/provider"
)

// An Option configures a [Server].
type Option func(*options)

type options struct {
	configFile string
	settings   map[string]string
	providers  map[string]provider.Provider
	log        *slog.Logger

	unaryInterceptors  []grpc.UnaryServerInterceptor
	streamInterceptors []grpc.StreamServerInterceptor
}

// WithConfigFile reads settings from a YAML file.
func WithConfigFile(path string) Option { return func(o *options) { o.configFile = path } }

func (o *options) config(ctx context.Context) (*config.Config, error) {
	if loaded := config.FromContext(ctx); loaded != nil {
		return loaded, nil
	}
	return config.Load(o.configFile, o.settings)
}

// WithSetting sets one setting of the config file by its dotted name, such as
// "limits.payload". It takes precedence over the file.
func WithSetting(name, value string) Option { return func(o *options) { o.settings[name] = value } }

// WithDataDir sets the directory that holds the store, the root key and the
// admin token.
func WithDataDir(path string) Option { return WithSetting("data_dir", path) }

// WithListen sets the gRPC address. Port 0 picks a free port; see [Server.Addr].
func WithListen(address string) Option { return WithSetting("listen", address) }

// WithHTTPListen sets the HTTP address, or turns HTTP "off".
func WithHTTPListen(address string) Option { return WithSetting("http_listen", address) }

// WithProvider offers a key provider under a name, which keys choose when they
// are created. The provider "software" is always present. The config file's
// providers are made by `signet serve`; a program that embeds the server makes its own.
func WithProvider(name string, p provider.Provider) Option {
	return func(o *options) { o.providers[name] = p }
}

// WithLogger sends the log to l instead of standard error.
func WithLogger(l *slog.Logger) Option { return func(o *options) { o.log = l } }

// WithUnaryInterceptors adds interceptors to Signet's own RPCs, the first outermost.
//
// They run once the caller is authenticated, within its limits and authorized, and
// [PrincipalFromContext] says who it is. They cannot bypass a grant: a request that they
// change is authorized again. Each item of a batch or stream passes through them
// too, under the name of its own RPC. A status that they return reaches the caller,
// and any other error, even one that wraps a status, becomes INTERNAL. An item of a
// stream whose large response has to wait for memory passes through them again.
func WithUnaryInterceptors(interceptors ...grpc.UnaryServerInterceptor) Option {
	return func(o *options) { o.unaryInterceptors = append(o.unaryInterceptors, interceptors...) }
}

// WithStreamInterceptors is like [WithUnaryInterceptors], for the Stream RPC as a
// whole. Its items are authorized after these have seen them.
func WithStreamInterceptors(interceptors ...grpc.StreamServerInterceptor) Option {
	return func(o *options) { o.streamInterceptors = append(o.streamInterceptors, interceptors...) }
}

// PrincipalFromContext returns the name of the caller, as grants spell it, in the context
// of an interceptor or a key provider. It reports false for work that the server
// does by itself.
func PrincipalFromContext(ctx context.Context) (name string, ok bool) {
	if caller := pipeline.CallerOf(ctx); caller != nil {
		return caller.Name, true
	}
	return "", false
}
