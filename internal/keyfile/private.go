package keyfile

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"

	"github.com/cloudflare/circl/sign"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// These structures are read here because crypto/x509 ignores the public key
// that they embed, and does arithmetic on RSA numbers of any size.
type (
	// RFC 5958 §2.
	privateKeyInfo struct {
		Version    int
		Algorithm  pkix.AlgorithmIdentifier
		Key        []byte
		Attributes asn1.RawValue  `asn1:"optional,tag:0"`
		Public     asn1.BitString `asn1:"optional,tag:1"`
	}
	// RFC 5915 §3.
	ecPrivateKey struct {
		Version    int
		Scalar     []byte
		Parameters asn1.RawValue  `asn1:"optional,explicit,tag:0"`
		Public     asn1.BitString `asn1:"optional,explicit,tag:1"`
	}
	// RFC 8017 A.1.2.
	rsaPrivateKey struct {
		Version       int
		N, E, D, P, Q *big.Int
	}
)

var (
	errHalves = fault.InvalidKey.Errorf("the private half of the key does not match its public half")
	errPrimes = fault.Unsupported.Errorf("RSA keys with more than two primes are not supported")
)

// privateKey pairs a private key with the public half that follows from it.
func privateKey(private crypto.PrivateKey) (jwk.Key, error) {
	k, err := publicKey(jwk.PublicOf(private))
	k.Private = private
	return k, err
}

func (r *reader) pkcs8(info *privateKeyInfo) (jwk.Key, error) {
	k, err := r.pkcs8Key(info)
	if err != nil || info.Public.BitLength == 0 {
		return k, err
	}
	if stated, err := parseSPKI(&publicKeyInfo{info.Algorithm, info.Public}); err != nil || !jwk.Equal(k.Public, stated.Public) {
		return jwk.Key{}, errHalves
	}
	return k, nil
}

func (r *reader) pkcs8Key(info *privateKeyInfo) (jwk.Key, error) {
	var seed []byte
	switch name := nameOf(info.Algorithm.Algorithm, keyTypes); {
	case name == "RSA":
		if k := new(rsaPrivateKey); fits(info.Key, k) {
			return r.pkcs1(k)
		}
	case name == "EC":
		if k := new(ecPrivateKey); fits(info.Key, k) {
			return parseSEC1(k, info.Algorithm.Parameters.FullBytes)
		}
	case name == "Ed25519":
		if fits(info.Key, &seed) && len(seed) == ed25519.SeedSize {
			return privateKey(ed25519.NewKeyFromSeed(seed))
		}
	case name == "X25519":
		if fits(info.Key, &seed) {
			if k, err := ecdh.X25519().NewPrivateKey(seed); err == nil {
				return privateKey(k)
			}
		}
	case jwk.Scheme(name) != nil:
		return parseMLDSA(jwk.Scheme(name), info.Key)
	default:
		return jwk.Key{}, unsupportedType(name)
	}
	return jwk.Key{}, damaged("PKCS#8 key")
}

func (r *reader) pkcs1(k *rsaPrivateKey) (jwk.Key, error) {
	if k.Version != 0 {
		return jwk.Key{}, errPrimes
	}
	key, err := rsaPublicKey{k.N, k.E}.key()
	if err != nil {
		return key, err
	}
	for _, n := range [...]*big.Int{k.D, k.P, k.Q} {
		if n.Sign() <= 0 || n.Cmp(k.N) >= 0 {
			return key, errHalves
		}
	}
	if err := r.spendRSA(k.N.BitLen()); err != nil {
		return key, err
	}
	// The CRT values are recomputed, not read: a wrong one would leak the key.
	private := &rsa.PrivateKey{PublicKey: *key.Public.(*rsa.PublicKey), D: k.D, Primes: []*big.Int{k.P, k.Q}}
	private.Precompute()
	if private.Validate() != nil {
		return key, errHalves
	}
	key.Private = private
	return key, nil
}

func parseSEC1(k *ecPrivateKey, parameters []byte) (jwk.Key, error) {
	curve, err := parseCurve(parameters)
	if err != nil {
		return jwk.Key{}, err
	}
	// Writers differ on leading zeros.
	scalar := bytes.TrimLeft(k.Scalar, "\x00")
	padding := make([]byte, max(jwk.CoordinateSize(curve)-len(scalar), 0))
	private, err := ecdsa.ParseRawPrivateKey(curve, append(padding, scalar...))
	if err != nil {
		return jwk.Key{}, fault.InvalidKey.Errorf("the private key is out of range for the curve %s", curve.Params().Name)
	}
	if k.Public.BitLength > 0 {
		if stated, err := parsePoint(curve, k.Public.Bytes); err != nil || !jwk.Equal(private.Public(), stated.Public) {
			return jwk.Key{}, errHalves
		}
	}
	return privateKey(private)
}

// parseMLDSA reads a seed, alone or with its expansion (RFC 9881 §6).
func parseMLDSA(scheme sign.Scheme, der []byte) (jwk.Key, error) {
	var k struct{ Seed, Expanded []byte }
	if _, err := asn1.UnmarshalWithParams(der, &k.Seed, "tag:0"); err != nil && !fits(der, &k) {
		return jwk.Key{}, fault.Unsupported.Errorf("the %s key has no seed, which is its only form in JOSE", scheme.Name())
	}
	if len(k.Seed) != scheme.SeedSize() {
		return jwk.Key{}, damaged("PKCS#8 key")
	}
	_, private := scheme.DeriveKey(k.Seed)
	if expanded, err := private.MarshalBinary(); err != nil || k.Expanded != nil && !bytes.Equal(expanded, k.Expanded) {
		return jwk.Key{}, fault.InvalidKey.Errorf("the %s key does not match its seed", scheme.Name())
	}
	return privateKey(private)
}
