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
	"regexp"
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/textfile"
)

var encryptedKey = regexp.MustCompile(`BEGIN ENCRYPTED PRIVATE KEY|Proc-Type: *4,ENCRYPTED`)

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
	if err != nil && encryptedKey.Match(key) {
		return pair, fmt.Errorf("%s is encrypted, and a TLS key cannot be: decrypt it with openssl pkey -in FILE -out NEW", keyFile)
	}
	if err != nil {
		return pair, fmt.Errorf("%s and %s: %w", certFile, keyFile, err)
	}
	return pair, nil
}

// Read reads PEM that holds certificates alone. Its error names the block and the
// cause, and is safe to show. Text with no PEM in it gives nothing, and no error.
func Read(text []byte) (all []*x509.Certificate, err error) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := jwk.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fault.Prefix(causeOf(block, err), "block %d", len(all)+1)
		}
		all = append(all, certificate)
	}
	return all, nil
}

// causeOf explains a block that is not a plain certificate.
func causeOf(block *pem.Block, err error) error {
	switch block.Type {
	case "CERTIFICATE":
		return err
	case "TRUSTED CERTIFICATE":
		return fault.Unsupported.Errorf("it has OpenSSL's trust settings, which would not be honoured: remove them with openssl x509 -in FILE")
	case "PKCS7":
		return fault.Unsupported.Errorf("it is a PKCS#7 bundle: convert with openssl pkcs7 -print_certs -in FILE")
	}
	return fault.Malformed.Errorf("it is of type %s", fault.Quote(block.Type))
}

// Pool returns a pool of the certificates.
func Pool(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, c := range certificates {
		pool.AddCert(c)
	}
	return pool
}

// Roots are trusted certificates. The zero value has none.
type Roots struct {
	Pool *x509.CertPool
	// domains holds the SPIFFE trust domains that each may vouch for, by its public key.
	domains map[string][]string
	raw     map[string]bool
}

// AnyName is in the place of a trust domain, for a root that may vouch for every name.
const AnyName = ""

// Add trusts the certificates in a file for a trust domain.
func (r *Roots) Add(file, domain string) error {
	all, err := readRoots(file)
	if err != nil {
		return err
	}
	if r.Pool == nil {
		*r = Roots{x509.NewCertPool(), map[string][]string{}, map[string]bool{}}
	}
	for _, c := range all {
		r.Pool.AddCert(c)
		key := string(c.RawSubjectPublicKeyInfo)
		r.raw[string(c.Raw)], r.domains[key] = true, append(r.domains[key], domain)
	}
	return nil
}

// ReadRoots trusts the certificates in a file for every name.
func ReadRoots(file string) (r Roots, err error) {
	err = r.Add(file, AnyName)
	return r, err
}

// readRoots reads PEM certificates. One that is damaged spoils the file, since
// to skip it would shut out its clients with no word of why.
func readRoots(file string) ([]*x509.Certificate, error) {
	text, err := textfile.Read(file)
	if err != nil {
		return nil, err
	}
	all, err := Read(text)
	if err != nil {
		return nil, fmt.Errorf("%s must hold whole PEM certificates, and no other block: %w", file, err)
	}
	if len(text) > 1 && text[0] == 0x30 && text[1] > 0x80 && len(all) == 0 {
		return nil, fmt.Errorf("%s is DER, not PEM: convert with openssl x509 -inform DER -in FILE", file)
	}
	if len(all) == 0 || len(all) != bytes.Count(text, []byte("-----BEGIN")) {
		return nil, fmt.Errorf("%s must hold whole PEM certificates, and no other block", file)
	}
	return all, nil
}

// Trusted returns a chain, of some that were verified earlier, whose root is still
// one of r and may vouch for its leaf.
func (r Roots) Trusted(chains [][]*x509.Certificate) ([]*x509.Certificate, error) {
	refusal := fault.Unauthenticated.Errorf("the client certificate's CA is no longer trusted")
	for _, chain := range chains {
		if !r.raw[string(chain[len(chain)-1].Raw)] {
			continue
		}
		forbidden := r.checkLimits(chain)
		if forbidden == nil {
			return chain, nil
		}
		refusal = forbidden
	}
	return nil, refusal
}

// checkLimits holds every listed CA of a chain to its domains. One that another root has
// signed must not get that root's reach.
func (r Roots) checkLimits(chain []*x509.Certificate) error {
	uris := chain[0].URIs
	for _, ca := range chain {
		domains := r.domains[string(ca.RawSubjectPublicKeyInfo)]
		inDomain := len(uris) == 1 && uris[0].Scheme == "spiffe" && uris[0].User == nil && slices.Contains(domains, uris[0].Host)
		if domains != nil && !inDomain && !slices.Contains(domains, AnyName) {
			return fault.Unauthenticated.Errorf("the client certificate's CA may vouch only for SPIFFE IDs in %s", strings.Join(domains, ", "))
		}
	}
	return nil
}
