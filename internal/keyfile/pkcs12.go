package keyfile

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"strings"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/signet-kms/signet/internal/fault"
)

// The structures of RFC 7292 §4. They are walked here because go-pkcs12 runs
// any number of iterations, some of them named only inside encrypted parts.
type (
	pfx struct {
		Raw      asn1.RawContent
		Version  int
		Contents tagged
		MAC      macData `asn1:"optional"`
	}
	// A tagged is a ContentInfo, a SafeBag or a CertBag, which begin alike.
	tagged struct {
		Type  asn1.ObjectIdentifier
		Value asn1.RawValue `asn1:"explicit,tag:0"`
	}
	safeBag struct {
		Type       asn1.ObjectIdentifier
		Value      asn1.RawValue `asn1:"explicit,tag:0"`
		Attributes asn1.RawValue `asn1:"optional"`
	}
	macData struct {
		Digest     digestInfo
		Salt       []byte
		Iterations int `asn1:"optional,default:1"`
	}
	digestInfo struct {
		Algorithm pkix.AlgorithmIdentifier
		Sum       []byte
	}
	encryptedData struct {
		Version int
		Content struct {
			Type      asn1.ObjectIdentifier
			Algorithm pkix.AlgorithmIdentifier
			Data      []byte `asn1:"tag:0"`
		}
	}
)

var (
	oidData           = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 1}
	oidEncryptedData  = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 6}
	oidKeyBag         = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 12, 10, 1, 1}
	oidShroudedKeyBag = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 12, 10, 1, 2}
	oidCertBag        = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 12, 10, 1, 3}
	oidFriendlyName   = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 20}
	oidPBMAC1         = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 5, 14}

	errPKCS12 = damaged("PKCS#12 file")
)

func (r *reader) pkcs12(p *pfx) error {
	var contents []byte
	var parts []tagged
	if p.Version != 3 || !p.Contents.Type.Equal(oidData) {
		return fault.Unsupported.Errorf("only PKCS#12 files of version 3 that a passphrase protects are supported")
	}
	if !fits(p.Contents.Value.Bytes, &contents) || !fits(contents, &parts) {
		return errPKCS12
	}
	if len(parts) > maxCertificates {
		return r.exceed("the PKCS#12 file has more parts than the limit of %d", maxCertificates)
	}
	// Checking the MAC may also decrypt a part.
	for _, part := range parts {
		if err := r.affordPart(part); err != nil {
			return err
		}
	}
	if err := r.checkMAC(p); err != nil {
		return err
	}
	for _, part := range parts {
		if err := r.pkcs12Part(part); err != nil {
			return err
		}
	}
	return nil
}

// affordPart checks that a part's cost is within what is left, without spending it.
func (r *reader) affordPart(part tagged) error {
	var e encryptedData
	if !part.Type.Equal(oidEncryptedData) {
		return nil
	}
	if !fits(part.Value.Bytes, &e) {
		return errPKCS12
	}
	n, err := iterationsOf(e.Content.Algorithm)
	if err != nil {
		return err
	}
	defer func(spent int) { r.iterations = spent }(r.iterations)
	return r.spendIterations(n)
}

// iterationsOf reads the cost of an encryption or a MAC in a PKCS#12 file.
func iterationsOf(a pkix.AlgorithmIdentifier) (int, error) {
	var outer pbes2Parameters
	var p pbkdf2Parameters // The legacy parameters begin in the same way.
	switch oid := a.Algorithm.String(); {
	case strings.HasPrefix(oid, "1.2.840.113549.1.12.1.") && fits(a.Parameters.FullBytes, &p):
	case (oid == oidPBES2 || a.Algorithm.Equal(oidPBMAC1)) && fits(a.Parameters.FullBytes, &outer) &&
		outer.KDF.Algorithm.String() == oidPBKDF2 && fits(outer.KDF.Parameters.FullBytes, &p):
	default:
		return 0, errCipher
	}
	return p.Iterations, nil
}

func (r *reader) checkMAC(p *pfx) (err error) {
	algorithm, iterations := p.MAC.Digest.Algorithm, p.MAC.Iterations
	if algorithm.Algorithm == nil {
		return nil
	}
	if algorithm.Algorithm.Equal(oidPBMAC1) {
		if iterations, err = iterationsOf(algorithm); err != nil {
			return err
		}
	}
	if err := r.spendIterations(iterations); err != nil {
		return err
	}
	// This call checks the MAC first, and never opens a key. What it says about
	// the rest of the file is of no interest.
	_, err = pkcs12.DecodeTrustStore(p.Raw, string(r.Passphrase))
	switch {
	case err == nil:
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return r.wrongPassphrase()
	case strings.Contains(err.Error(), "MAC"):
		return fault.Unsupported.Errorf("the MAC of the PKCS#12 file is not supported: it must use SHA-1, SHA-256 or SHA-512")
	case strings.Contains(err.Error(), "UCS-2"):
		return fault.Unsupported.Errorf("a PKCS#12 passphrase with characters beyond U+FFFF is not supported")
	}
	return nil
}

func (r *reader) pkcs12Part(part tagged) (err error) {
	var content []byte
	var e encryptedData
	var bags []safeBag
	switch {
	case part.Type.Equal(oidData):
		if !fits(part.Value.Bytes, &content) || !fits(content, &bags) {
			return errPKCS12
		}
	case !part.Type.Equal(oidEncryptedData) || !fits(part.Value.Bytes, &e):
		return errCipher
	case e.Content.Algorithm.Algorithm.String() != oidPBES2:
		r.label = label{}
		return r.legacyCertificates(part, e.Content.Algorithm)
	default:
		if content, err = r.decryptPBES2(e.Content.Algorithm, e.Content.Data); err != nil {
			return err
		}
		if !fits(content, &bags) {
			return r.wrongPassphrase()
		}
	}
	for _, bag := range bags {
		if err := r.pkcs12Bag(bag); err != nil {
			return err
		}
	}
	return nil
}

// friendlyName returns the bag's alias, or "" if it has none that can be read.
func (b safeBag) friendlyName() string {
	for rest := b.Attributes.Bytes; len(rest) > 0; {
		var attribute struct {
			Type   asn1.ObjectIdentifier
			Values asn1.RawValue
		}
		var name string
		var err error
		if rest, err = asn1.Unmarshal(rest, &attribute); err != nil {
			break
		}
		if attribute.Type.Equal(oidFriendlyName) && fits(attribute.Values.Bytes, &name) {
			return name
		}
	}
	return ""
}

func (r *reader) pkcs12Bag(bag safeBag) error {
	r.label = label{name: bag.friendlyName()}
	switch {
	case bag.Type.Equal(oidKeyBag) || bag.Type.Equal(oidShroudedKeyBag):
		parse := r.detectKey(bag.Value.Bytes)
		if parse == nil {
			return errPKCS12
		}
		r.add(parse())
	case bag.Type.Equal(oidCertBag):
		var inner tagged
		var der []byte
		if !fits(bag.Value.Bytes, &inner) || !fits(inner.Value.Bytes, &der) {
			return r.skipCertificate(errCertificate)
		}
		return r.certificate(der)
	}
	return r.stopped()
}
