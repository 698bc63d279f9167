// Package config holds the server's settings: defaults, then a YAML file, then
// flags and variables.
//
// A setting that is unknown, or of the wrong type, is an error that names its line.
// A [Config] does not change once it is loaded; a reload makes a new one.
package config

import (
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/netaddr"
)

// The addresses of a server with no settings.
const (
	DefaultListen     = "127.0.0.1:7600"
	DefaultHTTPListen = "127.0.0.1:7601"
)

// Off disables a listener.
const Off = "off"

// Config is every setting. docs/configuration.md describes each.
type Config struct {
	DataDir    datadir.Dir `yaml:"data_dir"`
	Listen     string      `yaml:"listen"`
	HTTPListen string      `yaml:"http_listen"`
	// HTTPAPI serves the RPCs on the HTTP listener too.
	HTTPAPI bool `yaml:"http_api"`
	// PublicURL is where verifiers reach the HTTP listener.
	PublicURL string `yaml:"public_url"`
	// Plaintext allows a listener without TLS on an address that is not loopback.
	Plaintext bool   `yaml:"allow_plaintext"`
	TLS       TLS    `yaml:"tls"`
	Access    Access `yaml:"access"`

	// Store is the URL of a PostgreSQL database, or empty for SQLite.
	Store           string              `yaml:"store"`
	RootKey         RootKey             `yaml:"root_key"`
	Providers       map[string]Provider `yaml:"providers"`
	DefaultProvider string              `yaml:"default_provider"`
	Libcrypto       bool                `yaml:"libcrypto"`

	MaxStale        time.Duration `yaml:"max_stale"`
	DestroyWait     time.Duration `yaml:"destroy_wait"`
	JWKSMaxAge      time.Duration `yaml:"jwks_max_age"`
	PublishAhead    time.Duration `yaml:"publish_ahead"` // see [Config.SignsAfter]
	ConnectionAge   time.Duration `yaml:"max_connection_age"`
	ConnectionGrace time.Duration `yaml:"max_connection_grace"`
	ShutdownDelay   time.Duration `yaml:"shutdown_delay"`
	ShutdownTimeout time.Duration `yaml:"shutdown_timeout"`

	Limits  Limits  `yaml:"limits"`
	Log     Log     `yaml:"log"`
	Audit   Audit   `yaml:"audit"`
	Tracing Tracing `yaml:"tracing"`

	source *decoder
}

// Says reports whether a setting was made, and not left to its default.
func (c *Config) Says(setting string) bool {
	_, made := c.source.lines[setting]
	return made
}

// SignsAfter returns how long a version is published before it signs. An operator who
// has set only jwks_max_age has chosen that.
func (c *Config) SignsAfter() time.Duration {
	if c.Says("jwks_max_age") && !c.Says("publish_ahead") {
		return c.JWKSMaxAge
	}
	return c.PublishAhead
}

// Fault reports a problem with what a setting names.
func (c *Config) Fault(setting string, err error) error {
	return fmt.Errorf("%s%s: %w", c.source.at(c.source.lineOf(setting)), setting, err)
}

// SameButForAccess reports whether a reload can make c of other.
func (c *Config) SameButForAccess(other *Config) bool {
	a, b := *c, *other
	a.Access, a.source, b.Access, b.source = Access{}, nil, Access{}, nil
	return reflect.DeepEqual(a, b)
}

// Audit says which calls go to the audit log.
type Audit struct {
	File       Path `yaml:"file"`
	Operations bool `yaml:"operations"`
	FailClosed bool `yaml:"fail_closed"`
}

// Tracing says where spans go.
type Tracing struct {
	Endpoint    string  `yaml:"endpoint"`
	SampleRatio float64 `yaml:"sample_ratio"`
}

// RootKey says what seals the store. After [Load], it is exactly one kind.
type RootKey struct {
	File           Path   `yaml:"file"`
	PassphraseFile Path   `yaml:"passphrase_file"`
	Provider       string `yaml:"provider"`
	Reference      string `yaml:"reference"`
}

// Log says what the server writes to standard error.
type Log struct {
	Level  slog.Level `yaml:"level"`
	Format string     `yaml:"format"`
}

// New returns the logger that l describes.
func (l Log) New() *slog.Logger {
	options := &slog.HandlerOptions{Level: l.Level}
	if l.Format == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

func defaults() *Config {
	l := key.DefaultLimits()
	return &Config{
		Listen:          DefaultListen,
		HTTPListen:      DefaultHTTPListen,
		Libcrypto:       true,
		DefaultProvider: "software",
		MaxStale:        5 * time.Minute,
		DestroyWait:     7 * 24 * time.Hour,
		JWKSMaxAge:      5 * time.Minute,
		PublishAhead:    30 * time.Minute, // istiod keeps a JWK Set for 20, and Envoy for 10, whatever its max-age.
		ConnectionAge:   5 * time.Minute,
		ShutdownTimeout: 20 * time.Second,
		Limits: Limits{
			Payload: Size(l.Payload), Header: Size(l.Header), JSONDepth: l.Depth, Signatures: l.Signatures,
			PBES2Iterations: l.Iterations, MinRSABits: l.MinRSABits, MaxRSABits: l.MaxRSABits, KeyFile: Size(l.KeyFile), MessagesPerVersion: int(l.Messages),
			Batch: 1000, Connections: 4096, StreamsPerConnection: 512, CallsInFlight: 2048, BytesInFlight: 96 << 20, StallTimeout: 30 * time.Second,
		},
		Log:     Log{Format: "text"},
		Access:  Access{AdminToken: true},
		Tracing: Tracing{SampleRatio: 1},
	}
}

// A problem is a setting that has the right type and is wrong all the same.
type problem struct{ setting, message string }

// A checker collects problems.
type checker []problem

func (c *checker) require(ok bool, setting, format string, args ...any) {
	if !ok {
		*c = append(*c, problem{setting, fmt.Sprintf(format, args...)})
	}
}

func (c *Config) check() checker {
	var k checker
	k.require(isAddress(c.Listen), "listen", "must be HOST:PORT or unix:PATH")
	for setting, address := range map[string]string{"listen": c.Listen, "http_listen": c.HTTPListen} {
		k.require(!isAddress(address) || netaddr.IsLocal(address) || c.TLS.On() || c.Plaintext, setting,
			"is not a loopback address, so its traffic would cross the network unprotected; set up tls, or behind a sidecar pass --allow-plaintext")
	}
	k.require(!c.HTTPAPI || c.HTTPListen != Off, "http_api", "needs the HTTP listener, but http_listen is off")
	k.require(c.HTTPListen == Off || isAddress(c.HTTPListen), "http_listen", "must be HOST:PORT or %q", Off)
	k.require(c.PublicURL == "" || netaddr.IsBaseURL(c.PublicURL), "public_url", "must be an http or https URL with no query")
	k.require(c.Store == "" || strings.HasPrefix(c.Store, "postgres://") || strings.HasPrefix(c.Store, "postgresql://"), "store",
		"must be a postgres:// URL; without one, the store is SQLite in the data directory")
	root := c.RootKey
	k.require((root.File == "" || root.PassphraseFile == "") && (root.Provider == "" || root.File+root.PassphraseFile == ""), "root_key",
		"takes only one of file, passphrase_file and provider")
	k.require((root.Provider == "") == (root.Reference == ""), "root_key", "needs provider and reference together")
	c.checkProviders(&k)
	k.require(c.MaxStale >= 3*time.Second, "max_stale", "must be at least 3s")
	k.require(c.DestroyWait >= time.Second, "destroy_wait", "must be at least 1s")
	k.require(c.JWKSMaxAge%time.Second == 0, "jwks_max_age", "must be whole seconds")
	k.require(c.SignsAfter() >= c.JWKSMaxAge, "publish_ahead", "must be at least jwks_max_age, which is %s", c.JWKSMaxAge)
	k.require(c.ConnectionAge == 0 || c.ConnectionAge >= time.Second, "max_connection_age", "must be at least 1s, or 0s for no limit")
	k.require(c.Log.Format == "text" || c.Log.Format == "json", "log.format", `must be "text" or "json"`)
	k.require(c.Audit.Operations || !c.Audit.FailClosed, "audit.fail_closed", "needs audit.operations, since a denied call is refused anyway")
	k.require(c.Tracing.Endpoint == "" || netaddr.IsBaseURL(c.Tracing.Endpoint), "tracing.endpoint", "must be an http or https URL")
	k.require(c.Tracing.SampleRatio <= 1, "tracing.sample_ratio", "must be between 0 and 1")
	c.TLS.check(&k)
	c.Access.check(&k)
	for i, p := range c.Access.Proxies {
		k.require(len(p.Principals) == 0 || c.TLS.HasClientCAs(), fmt.Sprintf("access.trusted_proxies[%d].principals", i), "needs tls.client_ca_file or tls.trust_domains")
	}
	c.Limits.check(&k)
	return k
}

func isAddress(address string) bool {
	_, _, ok := netaddr.Split(address)
	return ok
}
