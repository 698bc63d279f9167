package config

import (
	"crypto/tls"
	"maps"
	"regexp"
	"slices"

	"github.com/signet-kms/signet/internal/trust/certs"
)

// TLS is the server's certificate, and the roots of its clients'.
type TLS struct {
	CertFile     Path `yaml:"cert_file"`
	KeyFile      Path `yaml:"key_file"`
	ClientCAFile Path `yaml:"client_ca_file"`
	// TrustDomains holds roots that may vouch only for the SPIFFE IDs of one domain.
	TrustDomains      map[string]Path `yaml:"trust_domains"`
	RequireClientCert bool            `yaml:"require_client_cert"`
}

// On reports whether the listeners speak TLS.
func (t TLS) On() bool { return t.CertFile != "" }

// HasClientCAs reports whether any client certificate can be trusted.
func (t TLS) HasClientCAs() bool { return t.ClientCAFile != "" || len(t.TrustDomains) > 0 }

var trustDomain = regexp.MustCompile(`^[a-z0-9._-]+$`)

func (t TLS) check(k *checker) {
	k.require(t.On() == (t.KeyFile != ""), "tls", "needs both a cert_file and a key_file")
	k.require(t.On() || t.ClientCAFile == "", "tls.client_ca_file", "needs a cert_file and a key_file")
	k.require(!t.RequireClientCert || t.HasClientCAs(), "tls.require_client_cert", "needs a client_ca_file or trust_domains")
	for _, domain := range slices.Sorted(maps.Keys(t.TrustDomains)) {
		at := "tls.trust_domains." + domain
		k.require(t.On(), at, "needs a cert_file and a key_file")
		k.require(trustDomain.MatchString(domain), at, "must be named as a trust domain is, such as example.org, in lower case and with no spiffe://")
		k.require(t.TrustDomains[domain] != "", at, "needs a file of its roots")
	}
}

// Credentials are the content of the TLS files.
type Credentials struct {
	GRPC, HTTP *tls.Config
	Clients    certs.Roots
	// RequireClientCert is for the pipeline to enforce: HTTP's handshake cannot, as
	// probes and verifiers share its listener.
	RequireClientCert bool
}

// Credentials reads the TLS files. It returns nil if TLS is off.
func (c *Config) Credentials() (*Credentials, error) {
	if !c.TLS.On() {
		return nil, nil
	}
	pair, err := certs.Pair(string(c.TLS.CertFile), string(c.TLS.KeyFile))
	if err != nil {
		return nil, c.Fault("tls", err)
	}
	// A resumed session would skip the check of the client's chain.
	base := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true}
	loaded := &Credentials{GRPC: base.Clone(), HTTP: base, RequireClientCert: c.TLS.RequireClientCert}
	if !c.TLS.HasClientCAs() {
		return loaded, nil
	}
	if file := c.TLS.ClientCAFile; file != "" {
		if err := loaded.Clients.Add(string(file), certs.AnyName); err != nil {
			return nil, c.Fault("tls.client_ca_file", err)
		}
	}
	for _, domain := range slices.Sorted(maps.Keys(c.TLS.TrustDomains)) {
		if err := loaded.Clients.Add(string(c.TLS.TrustDomains[domain]), domain); err != nil {
			return nil, c.Fault("tls.trust_domains."+domain, err)
		}
	}
	loaded.GRPC.ClientCAs, loaded.GRPC.ClientAuth = loaded.Clients.Pool, tls.VerifyClientCertIfGiven
	if c.HTTPAPI {
		loaded.HTTP = loaded.GRPC.Clone()
	}
	if c.TLS.RequireClientCert {
		loaded.GRPC.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return loaded, nil
}
