package jwk

import (
	"crypto/sha1" //nolint:gosec // "x5t" is defined as a SHA-1 thumbprint.
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"net/url"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// This file reads the members that a key can do without. "alg", "use" and
// "key_ops" are not among them: to ignore one would widen what the key may do.

// Ignore notes a part of a key's file that is left out.
func (k *Key) Ignore(format string, args ...any) {
	k.Ignored = append(k.Ignored, fmt.Sprintf(format, args...))
}

// SetChain keeps a chain up to its first certificate with a negative serial
// number. A chain is stored and sent on, and Go programs refuse such a one.
func (k *Key) SetChain(chain []*x509.Certificate) {
	k.Chain = chain
	if i := slices.IndexFunc(chain, func(c *x509.Certificate) bool { return c.SerialNumber.Sign() < 0 }); i >= 0 {
		k.Chain = chain[:i]
		k.Ignore(`The certificate %s has a negative serial number, so it and its issuers are left out of "x5c".`,
			fault.Quote(chain[i].Subject.String()))
	}
}

// withoutNulls drops the members that some serializers write for what is absent.
func withoutNulls(o jose.Object) jose.Object {
	return slices.DeleteFunc(slices.Clone(o), func(m jose.Member) bool { return m.Value.Kind() == 'n' })
}

// readChain fails only if the certificate is for another key.
func (k *Key) readChain(o jose.Object) error {
	encoded, err := o.Strings("x5c")
	if err != nil {
		k.Ignore(`"x5c" is ignored: it is not an array of strings.`)
		return nil
	}
	var chain []*x509.Certificate
	for i, text := range encoded {
		certificate, err := decodeCertificate(text)
		if err != nil {
			k.Ignore(`"x5c" is ignored from certificate %d on: %v.`, i+1, err)
			break
		}
		chain = append(chain, certificate)
	}
	switch {
	case len(chain) == 0:
	case chain[0].PublicKey == nil:
		k.Ignore(`"x5c" is ignored: its first certificate has a type of key that cannot be compared.`)
	case !Equal(k.Public, chain[0].PublicKey):
		return fault.InvalidKey.Errorf(`the first certificate of "x5c" is for another key`)
	default:
		k.SetChain(chain)
	}
	return nil
}

func decodeCertificate(text string) (*x509.Certificate, error) {
	r := reader{tolerant: true}
	der := r.decode("x5c", text)
	if r.err != nil {
		return nil, fault.Malformed.Errorf("it is not base64")
	}
	return ParseCertificate(der)
}

// checkReferences reports the members that point to a certificate, if they are
// malformed. Nothing depends on them.
func (k *Key) checkReferences(o jose.Object) {
	for _, digest := range [...]struct {
		name string
		size int
	}{{"x5t", sha1.Size}, {"x5t#S256", sha256.Size}} {
		r := reader{object: o, tolerant: true}
		sum := r.decode(digest.name, r.text(digest.name))
		if r.err != nil || len(sum) != 0 && len(sum) != digest.size {
			k.Ignore("%q is ignored: it is not %d bytes in base64url.", digest.name, digest.size)
		}
	}
	address, notText := o.Text("x5u")
	if u, err := url.Parse(address); notText != nil || err != nil || address != "" && !u.IsAbs() {
		k.Ignore(`"x5u" is ignored: it is not a URL.`)
	}
}
