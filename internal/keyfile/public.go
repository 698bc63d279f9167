package keyfile

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// keyTypes and curves name object identifiers, also some that are only refused.
var (
	keyTypes = map[string]string{
		"1.2.840.113549.1.1.1": "RSA", "1.2.840.10045.2.1": "EC", "1.3.101.110": "X25519", "1.3.101.112": "Ed25519",
		"2.16.840.1.101.3.4.3.17": "ML-DSA-44", "2.16.840.1.101.3.4.3.18": "ML-DSA-65", "2.16.840.1.101.3.4.3.19": "ML-DSA-87",
		"1.3.101.111": "X448", "1.3.101.113": "Ed448", "1.2.840.10040.4.1": "DSA", "1.2.840.113549.1.1.10": "RSA-PSS",
	}
	curves = map[string]string{
		"1.2.840.10045.3.1.7": "P-256", "1.3.132.0.34": "P-384", "1.3.132.0.35": "P-521",
		"1.3.132.0.33": "P-224", "1.3.132.0.10": "secp256k1", "1.2.840.10045.3.1.1": "P-192", "1.2.156.10197.1.301": "SM2",
		"1.3.36.3.3.2.8.1.1.7": "brainpoolP256r1", "1.3.36.3.3.2.8.1.1.11": "brainpoolP384r1", "1.3.36.3.3.2.8.1.1.13": "brainpoolP512r1",
	}
)

func nameOf(oid asn1.ObjectIdentifier, names map[string]string) string {
	if name, ok := names[oid.String()]; ok {
		return name
	}
	return oid.String()
}

func unsupportedType(name string) error {
	if name == "RSA-PSS" {
		return fault.Unsupported.Errorf(`the key type "RSA-PSS" is not supported: make it plain RSA with ` +
			"openssl rsa -traditional -outform DER -in FILE, or for a public key openssl rsa -pubin -RSAPublicKey_out -outform DER -in FILE")
	}
	return fault.Unsupported.Errorf("the key type %s is not supported%s", fault.Quote(name), jwk.Alternative(name))
}

func damaged(form string) error { return fault.Malformed.Errorf("the %s is damaged", form) }

// A publicKeyInfo is a SubjectPublicKeyInfo (RFC 5280 §4.1).
type publicKeyInfo struct {
	Algorithm pkix.AlgorithmIdentifier
	Key       asn1.BitString
}

func parseSPKI(info *publicKeyInfo) (jwk.Key, error) {
	var public crypto.PublicKey
	var err error
	switch name, raw := nameOf(info.Algorithm.Algorithm, keyTypes), info.Key.Bytes; {
	case name == "RSA":
		if k := new(rsaPublicKey); fits(raw, k) {
			return k.key()
		}
	case name == "EC":
		curve, err := parseCurve(info.Algorithm.Parameters.FullBytes)
		if err != nil {
			return jwk.Key{}, err
		}
		return parsePoint(curve, raw)
	case name == "Ed25519":
		public = ed25519.PublicKey(raw)
	case name == "X25519":
		public, err = ecdh.X25519().NewPublicKey(raw)
	case jwk.Scheme(name) != nil:
		public, err = jwk.Scheme(name).UnmarshalBinaryPublicKey(raw)
	default:
		return jwk.Key{}, unsupportedType(name)
	}
	if public == nil || err != nil {
		return jwk.Key{}, damaged("public key")
	}
	return publicKey(public)
}

// publicKey holds a key to the rules for a JWK, whatever form it came in.
func publicKey(public crypto.PublicKey) (jwk.Key, error) {
	members, err := jwk.PublicMembers(public)
	if err == nil {
		public, err = jwk.ParsePublic(members)
	}
	return jwk.Key{Public: public}, err
}

// An rsaPublicKey is an RSAPublicKey (RFC 8017 A.1.1).
type rsaPublicKey struct{ N, E *big.Int }

func (k rsaPublicKey) key() (jwk.Key, error) {
	switch {
	case k.N.BitLen() > maxRSABits:
		return jwk.Key{}, errRSASize
	case k.N.Sign() <= 0 || k.E.Sign() <= 0 || k.E.BitLen() > 31:
		return jwk.Key{}, fault.InvalidKey.Errorf("the RSA modulus or exponent is out of range")
	}
	return publicKey(&rsa.PublicKey{N: k.N, E: int(k.E.Int64())})
}

func parseCurve(parameters []byte) (elliptic.Curve, error) {
	var oid asn1.ObjectIdentifier
	if !fits(parameters, &oid) {
		return nil, fault.Unsupported.Errorf("the key does not name its curve: convert it with openssl ec -param_enc named_curve")
	}
	name := nameOf(oid, curves)
	if curve := jwk.Curve(name); curve != nil {
		return curve, nil
	}
	return nil, fault.Unsupported.Errorf("the curve %s is not supported%s", fault.Quote(name), jwk.Alternative(name))
}

// parsePoint reads a point, compressed or not (SEC 1 §2.3.4).
func parsePoint(curve elliptic.Curve, point []byte) (jwk.Key, error) {
	if x, y := elliptic.UnmarshalCompressed(curve, point); x != nil {
		point = slices.Concat([]byte{4}, point[1:], y.FillBytes(make([]byte, jwk.CoordinateSize(curve))))
	}
	public, err := ecdsa.ParseUncompressedPublicKey(curve, point)
	if err != nil {
		return jwk.Key{}, fault.InvalidKey.Errorf("the point is not on the curve %s", curve.Params().Name)
	}
	return jwk.Key{Public: public}, nil
}
