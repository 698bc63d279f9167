package config

import (
	"crypto/tls"

	"github.com/signet-kms/signet/internal/trust/certs"
)

// TLS is the server's certificate, and the roots of its clients'.
type TLS struct {
	CertFile          Path `yaml:"cert_file"`
	KeyFile           Path `yaml:"key_file"`
	ClientCAFile      Path `yaml:"client_ca_file"`
	RequireClientCert bool `yaml:"require_client_cert"`
}

// On reports whether the listeners speak TLS.
func (t TLS) On() bool { return t.CertFile != "" }

func (t TLS) check(k *checker) {
	k.require(t.On() == (t.KeyFile != ""), "tls", "needs both a cert_file and a key_file")
	k.require(t.On() || t.ClientCAFile == "", "tls.client_ca_file", "needs a cert_file and a key_file")
	k.require(!t.RequireClientCert || t.ClientCAFile != "", "tls.require_client_cert", "needs a client_ca_file")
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
	if c.TLS.ClientCAFile == "" {
		return loaded, nil
	}
	if loaded.Clients, err = certs.ReadRoots(string(c.TLS.ClientCAFile)); err != nil {
		return nil, c.Fault("tls.client_ca_file", err)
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
