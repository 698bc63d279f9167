//go:build cgo

package pkcs11

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"math/big"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

var errNoPublicKey = fault.ProviderUnavailable.Errorf(
	"the PKCS#11 token has the private key, and must also have exactly one public key object with the same ID")

// publicOf returns the public half of a private object, or nil for a secret.
func (s session) publicOf(n name, k kind, private p11.ObjectHandle) (crypto.PublicKey, error) {
	if k.secret() {
		return nil, nil
	}
	if k.keyType == p11.CKK_RSA {
		if public, err := s.readRSA(private); !errors.Is(err, errNoPublicKey) {
			return public, err
		}
	}
	if len(n.ID) > 0 {
		n.Label = "" // The halves of a pair share their ID, and need not share a label.
	}
	object, err := s.findOne(n, p11.CKO_PUBLIC_KEY, k.keyType)
	switch {
	case errors.Is(err, errNoKey):
		return s.readPublicKeyInfo(k, private)
	case err != nil:
		return nil, err
	case k.keyType == p11.CKK_RSA:
		return s.readRSA(object)
	}
	return s.readPoint(k, object)
}

// readRSA can fail on a private object, which need not have the public exponent
// before PKCS#11 2.40.
func (s session) readRSA(object p11.ObjectHandle) (crypto.PublicKey, error) {
	modulus, err := s.readOptional(object, p11.CKA_MODULUS)
	exponent, exponentErr := s.readOptional(object, p11.CKA_PUBLIC_EXPONENT)
	if err := errors.Join(err, exponentErr); err != nil {
		return nil, err
	}
	if len(modulus) == 0 || len(exponent) == 0 {
		return nil, errNoPublicKey
	}
	return &rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: int(new(big.Int).SetBytes(exponent).Int64())}, nil
}

func (s session) readPublicKeyInfo(k kind, private p11.ObjectHandle) (crypto.PublicKey, error) {
	info, err := s.readOptional(private, p11.CKA_PUBLIC_KEY_INFO)
	if err != nil {
		return nil, err
	}
	public, _ := x509.ParsePKIXPublicKey(info)
	_, isRSA := public.(*rsa.PublicKey)
	_, isEC := public.(*ecdsa.PublicKey)
	_, isEdwards := public.(ed25519.PublicKey)
	if isRSA && k.keyType == p11.CKK_RSA || isEC && k.keyType == p11.CKK_EC || isEdwards && k.keyType == ckkEdwards {
		return public, nil
	}
	return nil, errNoPublicKey
}

func (s session) readPoint(k kind, object p11.ObjectHandle) (crypto.PublicKey, error) {
	parameters, err := s.read(object, p11.CKA_EC_PARAMS)
	point, pointErr := s.read(object, p11.CKA_EC_POINT)
	if err := errors.Join(err, pointErr); err != nil {
		return nil, err
	}
	// The standard wraps the point in an OCTET STRING, and some tokens do not.
	var unwrapped []byte
	_, _ = asn1.Unmarshal(point, &unwrapped)
	for _, candidate := range [][]byte{point, unwrapped} {
		if public := parsePoint(k, parameters, candidate); public != nil {
			return public, nil
		}
	}
	return nil, fault.Unsupported.Errorf("the token's key is not on P-256, P-384, P-521 or Ed25519")
}

func parsePoint(k kind, parameters, point []byte) crypto.PublicKey {
	if k.keyType == ckkEdwards && len(point) == ed25519.PublicKeySize {
		return ed25519.PublicKey(point)
	}
	for curve, id := range curves {
		if encoded, _ := asn1.Marshal(id); bytes.Equal(encoded, parameters) && jwk.Curve(curve) != nil {
			if public, err := ecdsa.ParseUncompressedPublicKey(jwk.Curve(curve), point); err == nil {
				return public
			}
		}
	}
	return nil
}
