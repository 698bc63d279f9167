package keyfile

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// A certificate comes with its key, since crypto/x509 reads fewer types of key.
type certificate struct {
	*x509.Certificate
	key jwk.Entry
}

var errCertificate = fault.Malformed.Errorf("it is not valid X.509")

func parseCertificate(der []byte) (c certificate, err error) {
	// OpenSSL may append trust settings.
	var outline signed
	var info publicKeyInfo
	if _, err := asn1.Unmarshal(der, &outline); err != nil {
		return c, errCertificate
	}
	if c.Certificate, err = jwk.ParseCertificate(outline.Raw); err != nil {
		return c, err
	}
	if !fits(c.RawSubjectPublicKeyInfo, &info) {
		return c, errCertificate
	}
	if c.key.Key, c.key.Err = parseSPKI(&info); c.key.Err != nil {
		c.key.Key = jwk.Key{}
	}
	return c, nil
}

func (r *reader) certificate(der []byte) error {
	c, err := parseCertificate(der)
	switch {
	case err != nil:
		return r.skipCertificate(err)
	case slices.ContainsFunc(r.certificates, func(have certificate) bool { return have.Equal(c.Certificate) }):
		r.position++
		return nil
	case len(r.certificates) == maxCertificates:
		return r.exceed("the file holds more certificates than the limit of %d", maxCertificates)
	}
	r.position++
	c.key = r.labelled(c.key)
	r.certificates = append(r.certificates, c)
	return nil
}

// skipCertificate notes a certificate that cannot be read. That refuses the file
// only if it has no key besides.
func (r *reader) skipCertificate(cause error) error {
	if len(r.unreadable) == maxCertificates {
		return r.exceed("the file holds more certificates than the limit of %d", maxCertificates)
	}
	r.position++
	r.unreadable = append(r.unreadable, fault.Prefix(cause, "certificate %d of the file cannot be read", r.position))
	return nil
}

// issued goes by names alone. It puts a chain in order; whoever receives the
// chain decides whether to trust it.
func issued(issuer, c *x509.Certificate) bool {
	return bytes.Equal(issuer.RawSubject, c.RawIssuer) &&
		(len(issuer.SubjectKeyId) == 0 || len(c.AuthorityKeyId) == 0 || bytes.Equal(issuer.SubjectKeyId, c.AuthorityKeyId))
}

// chainOf returns the certificate for public, then its issuers, or nil.
func chainOf(public crypto.PublicKey, all []certificate) []*x509.Certificate {
	i := slices.IndexFunc(all, func(c certificate) bool { return jwk.Equal(public, c.key.Public) })
	var chain []*x509.Certificate
	for all = slices.Clone(all); i >= 0; {
		last := all[i].Certificate
		chain = append(chain, last)
		if issued(last, last) {
			break
		}
		all = slices.Delete(all, i, i+1)
		i = slices.IndexFunc(all, func(c certificate) bool { return issued(c.Certificate, last) })
	}
	return chain
}

// entries joins what the file held into one entry for each key.
func (r *reader) entries() ([]jwk.Entry, error) {
	entries := r.keys
	if !r.set {
		entries = withoutPublicTwins(entries)
		if err := checkTogether(entries); err != nil {
			return nil, err
		}
	}
	if len(entries) == 0 {
		// The others may be its issuers, whose keys must not take its place.
		if len(r.unreadable) > 0 {
			return nil, r.unreadable[0]
		}
		entries = r.leaves()
	}
	switch {
	case len(entries) == 0 && r.hasRequest:
		return nil, fault.InvalidKey.Errorf(requestAdvice)
	case len(entries) == 0:
		return nil, fault.InvalidKey.Errorf("the file holds no key")
	case len(entries) == 1 && entries[0].Err != nil && !r.set:
		return nil, entries[0].Err
	}
	if first := slices.IndexFunc(entries, func(e jwk.Entry) bool { return e.Err == nil }); first >= 0 {
		if r.lostLabels {
			entries[first].Ignore("The file is not valid JSON, so the IDs, names and numbers that it gives its keys are ignored.")
		}
		for _, err := range r.unreadable {
			entries[first].Ignore("The key is used, but %v.", err)
		}
	}
	if len(r.certificates) == 0 {
		return entries, nil
	}
	used := map[*x509.Certificate]bool{}
	for i := range entries {
		chain := chainOf(entries[i].Public, r.certificates)
		entries[i].SetChain(chain)
		for _, c := range chain {
			used[c] = true
		}
	}
	// A spare certificate may be a CA's that the chain does not need, or belong
	// to a key that could not be read.
	stray := func(c certificate) bool {
		ownKey := slices.ContainsFunc(entries, func(e jwk.Entry) bool { return jwk.Equal(e.Public, c.key.Public) })
		return c.key.Err == nil && !ownKey && !used[c.Certificate] && (!c.IsCA || len(used)+len(r.unreadable) == 0)
	}
	if slices.ContainsFunc(r.certificates, stray) {
		return nil, fault.InvalidKey.Errorf("a certificate in the file is for another key")
	}
	return entries, nil
}

// checkTogether refuses a file that would otherwise import as something other
// than its owner thinks it holds.
func checkTogether(entries []jwk.Entry) error {
	var private, public bool
	for _, e := range entries {
		if errors.Is(e.Err, fault.WrongPassphrase) {
			return e.Err
		}
		private, public = private || e.Private != nil, public || e.Err == nil && e.Private == nil
	}
	if private && public {
		return fault.InvalidKey.Errorf("a public key in the file does not match its private key")
	}
	return nil
}

// withoutPublicTwins drops a public key whose private key is also there.
func withoutPublicTwins(entries []jwk.Entry) []jwk.Entry {
	return slices.DeleteFunc(slices.Clone(entries), func(e jwk.Entry) bool {
		return e.Private == nil && slices.ContainsFunc(entries, func(other jwk.Entry) bool {
			return other.Private != nil && jwk.Equal(e.Public, other.Public)
		})
	})
}

// leaves returns the keys of the certificates that issued no other. A CA's key
// never stands beside an end entity's, even if the link between them is missing.
func (r *reader) leaves() (entries []jwk.Entry) {
	hasEndEntity := slices.ContainsFunc(r.certificates, func(c certificate) bool { return !c.IsCA })
	for _, c := range r.certificates {
		if c.IsCA && hasEndEntity {
			continue
		}
		if !slices.ContainsFunc(r.certificates, func(other certificate) bool {
			return !issued(other.Certificate, other.Certificate) && issued(c.Certificate, other.Certificate)
		}) {
			entries = append(entries, r.checked(c.key))
		}
	}
	return entries
}
