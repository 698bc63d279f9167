// Package certtest makes real certificates for tests.
package certtest

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A Cert is a certificate with its key and its issuer.
type Cert struct {
	*x509.Certificate
	Key    crypto.Signer
	issuer *Cert
}

// NewCA returns a root.
func NewCA() *Cert { return (*Cert)(nil).Issue("CA "+rand.Text(), AsCA) }

// AsCA makes a certificate that can issue others.
func AsCA(c *x509.Certificate) {
	c.IsCA, c.BasicConstraintsValid, c.KeyUsage, c.DNSNames = true, true, x509.KeyUsageCertSign, nil
}

// Issue certifies a new P-256 key for a DNS name, an IP address or a URI.
func (c *Cert) Issue(name string, adjust ...func(*x509.Certificate)) *Cert {
	return c.IssueFor(expect.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), name, adjust...)
}

// IssueFor is [Cert.Issue] for a given key.
func (c *Cert) IssueFor(key crypto.Signer, name string, adjust ...func(*x509.Certificate)) *Cert {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, KeyUsage: x509.KeyUsageDigitalSignature,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	switch ip := net.ParseIP(name); {
	case ip != nil:
		template.IPAddresses = []net.IP{ip}
	case strings.Contains(name, "://"):
		template.URIs = []*url.URL{expect.Must(url.Parse(name))}
	default:
		template.DNSNames = []string{name}
	}
	for _, change := range adjust {
		change(template)
	}
	signer := &Cert{Certificate: template, Key: key}
	if c != nil {
		signer = c
	}
	der := expect.Must(x509.CreateCertificate(rand.Reader, template, signer.Certificate, key.Public(), signer.Key))
	return &Cert{expect.Must(x509.ParseCertificate(der)), key, c}
}

// WithSerial returns c's certificate signed again with any serial number, which
// crypto/x509 does not allow. The signer's key must be on P-256.
func (c *Cert) WithSerial(serial int64) []byte {
	var outline struct {
		Body      []asn1.RawValue
		Algorithm asn1.RawValue
		Signature asn1.BitString
	}
	expect.Must(asn1.Unmarshal(c.Raw, &outline))
	outline.Body[1] = asn1.RawValue{FullBytes: expect.Must(asn1.Marshal(serial))}
	signature := expect.Must(crypto.SignMessage(cmp.Or(c.issuer, c).Key, rand.Reader, expect.Must(asn1.Marshal(outline.Body)), crypto.SHA256))
	outline.Signature = asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}
	return expect.Must(asn1.Marshal(outline))
}

// Block returns a certificate as PEM.
func Block(der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}

// Chain returns c and its issuers, without the root unless that is c.
func (c *Cert) Chain() [][]byte {
	chain := [][]byte{c.Raw}
	for c = c.issuer; c != nil && c.issuer != nil; c = c.issuer {
		chain = append(chain, c.Raw)
	}
	return chain
}

// PEM returns the chain as text.
func (c *Cert) PEM() (text string) {
	for _, der := range c.Chain() {
		text += Block(der)
	}
	return text
}

// KeyPEM returns the private key as text.
func (c *Cert) KeyPEM() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: expect.Must(x509.MarshalPKCS8PrivateKey(c.Key))}))
}

// TLS returns c as crypto/tls takes it.
func (c *Cert) TLS() []tls.Certificate {
	return []tls.Certificate{{Certificate: c.Chain(), PrivateKey: c.Key}}
}

// Pool returns a pool of c alone.
func (c *Cert) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(c.Certificate)
	return pool
}
