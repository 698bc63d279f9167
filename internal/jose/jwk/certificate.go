package jwk

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"math/big"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
)

// ParseCertificate is [x509.ParseCertificate], but copes with a negative serial
// number, as RFC 5280 §4.1.2.2 asks. GODEBUG could do that only for a whole
// program, and Signet is also a library. Its error names the cause.
func ParseCertificate(der []byte) (*x509.Certificate, error) {
	c, err := x509.ParseCertificate(der)
	if err == nil {
		return c, nil
	}
	var outline struct {
		Body struct {
			Version int `asn1:"optional,explicit,tag:0"`
			Serial  asn1.RawValue
		}
	}
	var serial *big.Int
	own := bytes.Clone(der)
	if _, bad := asn1.Unmarshal(own, &outline); bad != nil {
		return nil, unreadable(err)
	}
	if _, bad := asn1.Unmarshal(outline.Body.Serial.FullBytes, &serial); bad != nil || serial.Sign() >= 0 {
		return nil, unreadable(err)
	}
	// The parsed certificate shares its bytes with own, so putting the serial
	// back also restores what its signature covers.
	digits := outline.Body.Serial.Bytes
	first := digits[0]
	digits[0] = 1
	c, err = x509.ParseCertificate(own)
	digits[0] = first
	if err != nil {
		return nil, unreadable(err)
	}
	c.SerialNumber = serial
	return c, nil
}

// unreadable quotes the parser's words, which may repeat part of the certificate.
func unreadable(err error) error {
	return fault.Malformed.Errorf("it is not valid X.509: %s", fault.Quote(strings.TrimPrefix(err.Error(), "x509: ")))
}
