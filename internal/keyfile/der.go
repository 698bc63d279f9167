package keyfile

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// fits reports whether der is one value of the given shape, and fills it in.
// A line ending may follow, as echo leaves one.
func fits(der []byte, shape any) bool {
	rest, err := asn1.Unmarshal(der, shape)
	return err == nil && len(bytes.TrimSpace(rest)) == 0
}

// A signed is the outline of a certificate.
type signed struct {
	Raw       asn1.RawContent
	Body      asn1.RawValue
	Algorithm pkix.AlgorithmIdentifier
	Signature asn1.BitString
}

func (r *reader) detectDER(der []byte) func() error {
	if parse := r.detectKey(der); parse != nil {
		return func() error {
			r.add(parse())
			return nil
		}
	}
	// Some writers leave the rest of their buffer after the file.
	p := new(pfx)
	if rest, err := asn1.Unmarshal(der, p); err == nil && len(bytes.Trim(rest, "\x00 \t\r\n")) == 0 {
		return func() error { return r.pkcs12(p) }
	}
	if _, err := x509.ParseCertificateRequest(der); err == nil {
		return func() error { return fault.InvalidKey.Errorf("%s -inform DER", requestAdvice) }
	}
	if _, err := asn1.Unmarshal(der, new(signed)); err == nil {
		return func() error { return r.derCertificates(der) }
	}
	return nil
}

// detectKey returns the parser for one binary key, or nil.
func (r *reader) detectKey(der []byte) func() (jwk.Key, error) {
	if bytes.HasPrefix(der, []byte(sshMagic)) {
		return func() (jwk.Key, error) { return r.sshPrivate(der) }
	}
	if k := new(privateKeyInfo); fits(der, k) {
		return func() (jwk.Key, error) { return r.pkcs8(k) }
	}
	if k := new(encryptedKeyInfo); fits(der, k) {
		return func() (jwk.Key, error) { return r.encryptedPKCS8(k) }
	}
	if k := new(publicKeyInfo); fits(der, k) {
		return func() (jwk.Key, error) { return parseSPKI(k) }
	}
	if k := new(ecPrivateKey); fits(der, k) {
		return func() (jwk.Key, error) { return parseSEC1(k, k.Parameters.Bytes) }
	}
	if k := new(rsaPrivateKey); fits(der, k) {
		return func() (jwk.Key, error) { return r.pkcs1(k) }
	}
	// Short random data could pass for two integers, but not with a modulus.
	if k := new(rsaPublicKey); fits(der, k) && k.N.BitLen() >= 256 {
		return func() (jwk.Key, error) { return k.key() }
	}
	return nil
}

func (r *reader) derCertificates(der []byte) (err error) {
	for len(bytes.TrimSpace(der)) > 0 {
		var c signed
		if der, err = asn1.Unmarshal(der, &c); err != nil {
			return fault.Malformed.Errorf("the file has other data after its certificate")
		}
		if err := r.certificate(c.Raw); err != nil {
			return err
		}
	}
	return nil
}
