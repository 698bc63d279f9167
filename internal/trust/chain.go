package trust

import (
	"bytes"
	"context"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/trust/certs"
)

const maxChain = 10

// A chain is certificates that have not been judged yet, the leaf first.
type chain struct {
	*Source
	certificates []*x509.Certificate
}

func (s *Source) embeddedChain(h jose.Header) (jwa.KeySet, error) {
	encoded, err := h.Part("x5c").Strings("x5c")
	switch {
	case err != nil:
		return nil, err
	case len(encoded) == 0:
		return nil, fault.Malformed.Errorf(`"x5c" is empty`)
	case len(encoded) > maxChain:
		return nil, fault.LimitExceeded.Errorf(`"x5c" is over the limit of %d certificates`, maxChain)
	}
	c := chain{Source: s}
	for i, text := range encoded {
		der, err := base64.StdEncoding.DecodeString(text)
		if err != nil {
			return nil, fault.Malformed.Errorf(`entry %d of "x5c" is not a certificate in base64`, i+1)
		}
		certificate, err := jwk.ParseCertificate(der)
		if err != nil {
			return nil, fault.Prefix(err, `entry %d of "x5c" is not a certificate in base64`, i+1)
		}
		c.certificates = append(c.certificates, certificate)
	}
	return c, nil
}

// Find returns the leaf's key if the chain holds now.
func (c chain) Find(_ context.Context, h jose.Header) ([]*jwa.Key, error) {
	leaf := c.certificates[0]
	if err := c.checkLeaf(leaf, h); err != nil {
		return nil, err
	}
	// The sender chooses these keys, and a huge one is slow to verify with.
	for _, certificate := range c.certificates {
		if shape := jwa.ShapeOf(certificate.PublicKey); shape.Type == jwa.RSA && (shape.Bits < c.MinRSABits || shape.Bits > c.MaxRSABits) {
			return nil, fault.Untrusted.Errorf("the chain has an RSA key outside the limits of %d to %d bits", c.MinRSABits, c.MaxRSABits)
		}
	}
	verified, err := leaf.Verify(x509.VerifyOptions{
		Roots: c.roots, Intermediates: certs.Pool(c.certificates[1:]), CurrentTime: c.Now(),
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}, // None is defined for JWS.
	})
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return nil, fault.Untrusted.Errorf("a certificate of the chain has expired or is not valid yet")
	}
	if err != nil {
		return nil, fault.Untrusted.Errorf("the certificate chain does not lead to a root that the key trusts")
	}
	// crypto/x509 holds only alternative names to a CA's constraints.
	constrained := func(ca *x509.Certificate) bool { return hasExtension(ca, oidNameConstraints) }
	if !hasExtension(leaf, oidAlternativeName) && slices.ContainsFunc(slices.Concat(verified...), constrained) {
		return nil, fault.Untrusted.Errorf("a CA of the chain has name constraints, so the certificate needs an alternative name")
	}
	// The sender also chooses the "kid", so the key goes by its thumbprint.
	id, err := jwk.Thumbprint(leaf.PublicKey)
	return []*jwa.Key{{ID: id, Algorithm: c.algorithm, Public: leaf.PublicKey}}, err
}

func (c chain) checkLeaf(leaf *x509.Certificate, h jose.Header) error {
	switch {
	case !hasAnyName(leaf, c.config.Names):
		return fault.Untrusted.Errorf("the certificate has none of the names that the key trusts")
	case leaf.IsCA || leaf.KeyUsage != 0 && leaf.KeyUsage&(x509.KeyUsageDigitalSignature|x509.KeyUsageContentCommitment) == 0:
		return fault.Untrusted.Errorf("the certificate is a CA's, or is not for signatures")
	case !c.algorithm.Takes(jwa.ShapeOf(leaf.PublicKey)):
		return fault.Untrusted.Errorf("the certificate's key is not one for %s", c.algorithm.Name)
	case !h.Has("x5t") && !h.Has("x5t#S256"):
		return nil
	}
	actual := jwk.ChainMembers(c.certificates[:1])
	for _, name := range [...]string{"x5t", "x5t#S256"} {
		given, err := h.Part(name).Raw(name)
		if want, _ := actual.Raw(name); err != nil || given != nil && !bytes.Equal(given, want) {
			return fault.Untrusted.Errorf("the header's %q is not that of the certificate", name)
		}
	}
	return nil
}

// namesOf falls back on the common name only if there is no alternative name
// (RFC 6125 §6.4.4).
func namesOf(c *x509.Certificate) []string {
	names := slices.Concat(c.DNSNames, c.EmailAddresses)
	for _, uri := range c.URIs {
		names = append(names, uri.String())
	}
	if !hasExtension(c, oidAlternativeName) {
		return []string{c.Subject.CommonName}
	}
	return names
}

// hasAnyName ignores case only in a DNS name (RFC 5280 §7.2).
func hasAnyName(c *x509.Certificate, trusted []string) bool {
	names := namesOf(c)
	return slices.ContainsFunc(trusted, func(name string) bool {
		return slices.Contains(names, name) || slices.ContainsFunc(c.DNSNames, func(dns string) bool { return strings.EqualFold(dns, name) })
	})
}

var (
	oidAlternativeName = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidNameConstraints = asn1.ObjectIdentifier{2, 5, 29, 30}
)

func hasExtension(c *x509.Certificate, id asn1.ObjectIdentifier) bool {
	return slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(id) })
}
