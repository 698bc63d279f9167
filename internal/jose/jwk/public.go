package jwk

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"math/big"
	"slices"
	"strings"

	"github.com/cloudflare/circl/sign"
	"github.com/cloudflare/circl/sign/mldsa/mldsa44"
	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/cloudflare/circl/sign/mldsa/mldsa87"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// maxModulusBits bounds arithmetic on an RSA key before any policy has seen it.
const maxModulusBits = 16384

// Curve returns the NIST curve with the given JOSE name, or nil.
func Curve(name string) elliptic.Curve {
	switch name {
	case "P-256":
		return elliptic.P256()
	case "P-384":
		return elliptic.P384()
	case "P-521":
		return elliptic.P521()
	}
	return nil
}

// Scheme returns the ML-DSA parameter set with the given JOSE name, or nil.
func Scheme(name string) sign.Scheme {
	switch name {
	case "ML-DSA-44":
		return mldsa44.Scheme()
	case "ML-DSA-65":
		return mldsa65.Scheme()
	case "ML-DSA-87":
		return mldsa87.Scheme()
	}
	return nil
}

// Alternative returns the end of a sentence that refuses a well-known curve or
// type of key, or "" for another name.
func Alternative(name string) string {
	const advice = ", and no conversion keeps such a key: create a new one for "
	switch name {
	case "Ed448":
		return advice + "EdDSA, which uses Ed25519"
	case "X448":
		return advice + "ECDH-ES on X25519"
	case "DSA", "ssh-dss", "secp256k1", "P-256K", "P-192", "P-224", "SM2", "brainpoolP256r1", "brainpoolP384r1", "brainpoolP512r1":
		return advice + "ES256, which uses P-256"
	}
	return ""
}

// CoordinateSize returns the bytes in a coordinate or scalar of the curve.
func CoordinateSize(curve elliptic.Curve) int { return (curve.Params().BitSize + 7) / 8 }

// PublicMembers returns the members that define a public key, and no others.
func PublicMembers(public crypto.PublicKey) (jose.Object, error) {
	switch k := public.(type) {
	case *rsa.PublicKey:
		return members("RSA", binary("n", k.N.Bytes()), binary("e", big.NewInt(int64(k.E)).Bytes())), nil
	case *ecdsa.PublicKey:
		point, err := k.Bytes()
		if err != nil || Curve(k.Params().Name) == nil {
			return nil, fault.Unsupported.Errorf("the elliptic curve is not P-256, P-384 or P-521")
		}
		return pointMembers(k.Params().Name, point), nil
	case *ecdh.PublicKey:
		if k.Curve() == ecdh.X25519() {
			return members("OKP", text("crv", "X25519"), binary("x", k.Bytes())), nil
		}
		return pointMembers(k.Curve().(interface{ String() string }).String(), k.Bytes()), nil
	case ed25519.PublicKey:
		return members("OKP", text("crv", "Ed25519"), binary("x", k)), nil
	case sign.PublicKey:
		encoded, err := k.MarshalBinary()
		return members("AKP", text("alg", k.Scheme().Name()), binary("pub", encoded)), err
	}
	return nil, fault.Unsupported.Errorf("JOSE has no key type for a %T", public)
}

// pointMembers takes an uncompressed point (SEC 1 §2.3.3).
func pointMembers(curve string, point []byte) jose.Object {
	size := len(point) / 2
	return members("EC", text("crv", curve), binary("x", point[1:1+size]), binary("y", point[1+size:]))
}

func members(keyType string, rest ...jose.Member) jose.Object {
	return append(jose.Object{text("kty", keyType)}, rest...)
}

func text(name, s string) jose.Member { return jose.Member{Name: name, Value: jose.String(s)} }

func binary(name string, b []byte) jose.Member { return jose.Member{Name: name, Value: jose.Bytes(b)} }

// Thumbprint returns the base64url SHA-256 thumbprint of RFC 7638.
func Thumbprint(public crypto.PublicKey) (string, error) {
	o, err := PublicMembers(public)
	if err != nil {
		return "", err
	}
	slices.SortFunc(o, func(a, b jose.Member) int { return strings.Compare(a.Name, b.Name) })
	sum := sha256.Sum256(o.JSON())
	return string(jose.Encode(nil, sum[:])), nil
}

// Equal reports whether a and b are the same public key.
func Equal(a, b crypto.PublicKey) bool {
	k, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && k.Equal(b)
}

// ParsePublic reads the public key in o. Unlike [Parse], it accepts only
// canonical members.
func ParsePublic(o jose.Object) (crypto.PublicKey, error) {
	r := reader{object: o}
	public := r.public()
	return public, r.err
}

func (r *reader) public() crypto.PublicKey {
	switch keyType := r.text("kty"); keyType {
	case "RSA":
		return r.rsaPublic()
	case "EC":
		return r.ecPublic()
	case "OKP":
		return r.okpPublic()
	case "AKP":
		return r.akpPublic()
	case "":
		r.fail(fault.InvalidKey, `the JWK has no "kty"`)
	default:
		r.fail(fault.Unsupported, "the key type %s is not supported%s", fault.Quote(keyType), Alternative(keyType))
	}
	return nil
}

func (r *reader) rsaPublic() crypto.PublicKey {
	n, e := r.integer("n"), r.integer("e")
	switch {
	case r.err != nil:
	case n.Bit(0) == 0:
		r.fail(fault.InvalidKey, "the RSA modulus is even")
	case e.BitLen() < 2 || e.BitLen() > 31 || e.Bit(0) == 0:
		r.fail(fault.InvalidKey, "the RSA exponent must be odd and between 3 and 2^31-1")
	default:
		return &rsa.PublicKey{N: n, E: int(e.Int64())}
	}
	return nil
}

func (r *reader) ecPublic() crypto.PublicKey {
	name := r.text("crv")
	curve := Curve(name)
	if curve == nil {
		r.fail(fault.Unsupported, "the curve %s is not supported%s", fault.Quote(name), Alternative(name))
		return nil
	}
	size := CoordinateSize(curve)
	point := slices.Concat([]byte{4}, r.fixed("x", size), r.fixed("y", size))
	public, err := ecdsa.ParseUncompressedPublicKey(curve, point)
	if err != nil {
		r.fail(fault.InvalidKey, "the point is not on the curve %s", name)
		return nil
	}
	return public
}

func (r *reader) okpPublic() crypto.PublicKey {
	switch name := r.text("crv"); name {
	case "Ed25519":
		return ed25519.PublicKey(r.exact("x", ed25519.PublicKeySize))
	case "X25519":
		if public, err := ecdh.X25519().NewPublicKey(r.exact("x", 32)); err == nil {
			return public
		}
		r.fail(fault.InvalidKey, "the X25519 key is not usable")
	default:
		r.fail(fault.Unsupported, "the curve %s is not supported%s", fault.Quote(name), Alternative(name))
	}
	return nil
}

func (r *reader) akpPublic() crypto.PublicKey {
	name := r.text("alg")
	scheme := Scheme(name)
	if scheme == nil {
		r.fail(fault.Unsupported, "the AKP algorithm %s is not supported", fault.Quote(name))
		return nil
	}
	public, err := scheme.UnmarshalBinaryPublicKey(r.exact("pub", scheme.PublicKeySize()))
	if err != nil {
		r.fail(fault.InvalidKey, "the %s public key is not usable", name)
	}
	return public
}
