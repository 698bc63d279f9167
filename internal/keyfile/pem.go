package keyfile

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"regexp"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// encoding/pem needs the line structure, which is the first thing that an
// environment variable loses. These patterns need only the markers.
var (
	pemBegin = regexp.MustCompile(`-----BEGIN[\s\p{Zs}]+([A-Z0-9][A-Z0-9#.\s\p{Zs}]{0,40})-----`)
	pemEnd   = regexp.MustCompile(`-----END[\s\p{Zs}]+([A-Z0-9][A-Z0-9#.\s\p{Zs}]{0,40})-----`)
	// The IV has a fixed length, so it can be told from the base64 that follows.
	pemHeaders = regexp.MustCompile(`^Proc-Type:4,ENCRYPTEDDEK-Info:(DES[A-Z3-]+,[[:xdigit:]]{16}|[A-Z0-9-]+,[[:xdigit:]]{32})`)
	// pemNoise is escaped white space, a line continuation or a quote.
	pemNoise = regexp.MustCompile(`\\+(?:[nrt]|u000[aAdD])?|["']`)
	// No key's base64 begins with an n.
	lostBackslashes = regexp.MustCompile(`^\s*n[Mb]`)
	// JSON writers escape these characters of base64.
	jsonEscapes = strings.NewReplacer(`\u002B`, "+", `\u002b`, "+", `\u002F`, "/", `\u002f`, "/", `\u003D`, "=", `\u003d`, "=")
)

var errCutShort = fault.Malformed.Errorf("a PEM block has no END line, or a damaged one: the file may be cut short")

func (r *reader) pem(text []byte) error {
	outer := r.label
	for r.stopped() == nil {
		begin := pemBegin.FindSubmatchIndex(text)
		if begin == nil {
			break
		}
		blockType := string(bytes.Join(bytes.Fields(text[begin[2]:begin[3]]), []byte(" ")))
		caption := outer.withCaption(text[:begin[0]])
		text = text[begin[1]:]
		end := pemEnd.FindIndex(text)
		if end == nil || pemBegin.Match(text[:end[0]]) {
			// The text may have gone on to keys, unless it has brought one already.
			if blockType != "CERTIFICATE" || len(r.keys) == 0 {
				return errCutShort
			}
			_ = r.skipCertificate(errCutShort) // The loop ends at a limit.
			continue
		}
		var body []byte
		r.label, body = caption.withHeaders(text[:end[0]])
		if err := r.pemBlock(blockType, body); err != nil {
			return err
		}
		text = text[end[1]:]
	}
	return nil
}

func (r *reader) pemBlock(blockType string, body []byte) error {
	switch blockType {
	case "CERTIFICATE", "X509 CERTIFICATE", "TRUSTED CERTIFICATE":
		der, err := r.pemContent(body)
		if err != nil {
			return r.skipCertificate(err)
		}
		return r.certificate(der)
	case "PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY", "ENCRYPTED PRIVATE KEY", "OPENSSH PRIVATE KEY",
		"PUBLIC KEY", "RSA PUBLIC KEY", "EC PUBLIC KEY":
		r.add(r.pemKey(body))
	case "CERTIFICATE REQUEST", "NEW CERTIFICATE REQUEST":
		r.hasRequest = true
	case "EC PARAMETERS", "DH PARAMETERS", "X509 CRL":
		// These travel with keys, and are not keys.
	default:
		r.add(jwk.Key{}, foreignBlock(blockType))
	}
	return nil
}

// pemKey goes by the content, since people paste keys between the wrong markers.
func (r *reader) pemKey(body []byte) (jwk.Key, error) {
	if lostBackslashes.Match(body) {
		return jwk.Key{}, fault.Malformed.Errorf(`the PEM block has the letter n where its lines should end: a shell or a .env file took the \ from each \n`)
	}
	der, err := r.pemContent(body)
	if err != nil {
		return jwk.Key{}, err
	}
	if parse := r.detectKey(der); parse != nil {
		return parse()
	}
	return jwk.Key{}, fault.Malformed.Errorf("the PEM block does not hold a key: part of it may be missing")
}

func (r *reader) pemContent(body []byte) ([]byte, error) {
	body = withoutSpace(pemNoise.ReplaceAll([]byte(jsonEscapes.Replace(string(body))), nil))
	headers := pemHeaders.FindSubmatch(body)
	if headers != nil {
		body = body[len(headers[0]):]
	}
	content, ok := decodeBase64(body)
	switch {
	case !ok:
		return nil, fault.Malformed.Errorf("a PEM block is not valid base64")
	case headers == nil:
		return content, nil
	}
	return r.decryptPEM(string(headers[1]), content)
}

// decryptPEM opens OpenSSL's traditional encryption, whose key derivation has
// no cost to bound.
func (r *reader) decryptPEM(info string, content []byte) ([]byte, error) {
	switch name, _, _ := strings.Cut(info, ","); name {
	case "AES-128-CBC", "AES-192-CBC", "AES-256-CBC", "DES-EDE3-CBC", "DES-CBC":
	default:
		return nil, errCipher
	}
	if len(r.Passphrase) == 0 {
		return nil, errNoPassphrase
	}
	block := &pem.Block{Headers: map[string]string{"DEK-Info": info}, Bytes: content}
	der, err := x509.DecryptPEMBlock(block, r.Passphrase) //nolint:staticcheck // The form is weak, but people have keys in it.
	// One wrong passphrase in 256 gives valid padding.
	if err != nil || r.detectKey(der) == nil {
		return nil, errWrongPassphrase
	}
	return der, nil
}
