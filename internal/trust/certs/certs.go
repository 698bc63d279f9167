// Package certs reads PEM certificates, and TLS credentials from files.
//
// It takes all the certificates of a file or none, so damage never narrows a trust in silence.
package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"

	"github.com/signet-kms/signet/internal/textfile"
)

// Pair reads a PEM chain and its private key.
func Pair(certFile, keyFile string) (tls.Certificate, error) {
	chain, err := textfile.Read(certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := textfile.Read(keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return pair, fmt.Errorf("%s and %s: %w", certFile, keyFile, err)
	}
	return pair, nil
}

// Parse reads PEM, and returns nil unless it holds certificates alone.
func Parse(text []byte) (all []*x509.Certificate) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil
		}
		all = append(all, certificate)
	}
	return all
}

// Pool returns a pool of the certificates.
func Pool(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, c := range certificates {
		pool.AddCert(c)
	}
	return pool
}

// Roots are trusted certificates.
type Roots struct {
	Pool *x509.CertPool
	raw  map[string]bool
}

// ReadRoots reads PEM certificates. One that is damaged spoils the file, since
// to skip it would shut out its clients with no word of why.
func ReadRoots(file string) (Roots, error) {
	text, err := textfile.Read(file)
	if err != nil {
		return Roots{}, err
	}
	all := Parse(text)
	if len(all) == 0 || len(all) != bytes.Count(text, []byte("-----BEGIN")) {
		return Roots{}, fmt.Errorf("%s must hold whole PEM certificates, and no other block", file)
	}
	r := Roots{Pool(all), map[string]bool{}}
	for _, c := range all {
		r.raw[string(c.Raw)] = true
	}
	return r, nil
}

// Trusted returns a chain, of some that were verified earlier, whose root is
// still one of r. It returns nil if there is none.
func (r Roots) Trusted(chains [][]*x509.Certificate) []*x509.Certificate {
	for _, chain := range chains {
		if r.raw[string(chain[len(chain)-1].Raw)] {
			return chain
		}
	}
	return nil
}
