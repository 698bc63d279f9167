package config

import "context"

type contextKey struct{}

// NewContext hands settings to server.New. The command has read them already, to make
// its providers, and a pipe cannot be read again. An option would make [Config] public.
func NewContext(ctx context.Context, c *Config) context.Context {
	return context.WithValue(ctx, contextKey{}, c)
}

// FromContext returns the settings in ctx, or nil.
func FromContext(ctx context.Context) *Config {
	c, _ := ctx.Value(contextKey{}).(*Config)
	return c
}
