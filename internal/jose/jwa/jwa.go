// Package jwa is the table of JOSE algorithms (RFC 7518, 8037, 9864, 9964) and
// the glue between each of them and the primitive that a key provider performs.
//
// It implements no primitive, and holds no private key. A key serves one algorithm,
// and every failure to decrypt that depends on a secret looks the same.
package jwa

import (
	"crypto"
	_ "crypto/sha1" //nolint:gosec // RSA-OAEP is defined with SHA-1.
	_ "crypto/sha256"
	_ "crypto/sha512"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// A KeyType is the sort of key material that an algorithm takes.
type KeyType string

// The key types.
const (
	Secret     KeyType = "secret"
	Passphrase KeyType = "passphrase"
	RSA        KeyType = "RSA"
	Curve      KeyType = "curve" // one of the algorithm's Curves
	MLDSA      KeyType = "ML-DSA"
)

// An Algorithm is a value of the "alg" header parameter.
type Algorithm struct {
	Name      string
	KeyType   KeyType
	Curves    []string    // the curves it works on; the first is the default
	Hash      crypto.Hash // zero if it has none, or hashes internally
	Size      int         // bytes of its secret or key-encryption key
	Primitive string      // what a provider does for it; "" for dir

	scheme    scheme  // set for signature and MAC algorithms
	manager   manager // set for key-management algorithms
	prehashed bool    // see [Key.Prehashed]
}

var algorithms = []*Algorithm{
	hmacAlgorithm("HS256", crypto.SHA256),
	hmacAlgorithm("HS384", crypto.SHA384),
	hmacAlgorithm("HS512", crypto.SHA512),
	rsaSignature("RS256", crypto.SHA256, pkcs1{}),
	rsaSignature("RS384", crypto.SHA384, pkcs1{}),
	rsaSignature("RS512", crypto.SHA512, pkcs1{}),
	rsaSignature("PS256", crypto.SHA256, pss{}),
	rsaSignature("PS384", crypto.SHA384, pss{}),
	rsaSignature("PS512", crypto.SHA512, pss{}),
	ecdsaAlgorithm("ES256", crypto.SHA256, "P-256"),
	ecdsaAlgorithm("ES384", crypto.SHA384, "P-384"),
	ecdsaAlgorithm("ES512", crypto.SHA512, "P-521"),
	eddsaAlgorithm("EdDSA"),
	eddsaAlgorithm("Ed25519"),
	mldsaAlgorithm("ML-DSA-44"),
	mldsaAlgorithm("ML-DSA-65"),
	mldsaAlgorithm("ML-DSA-87"),

	rsaEncryption("RSA1_5", 0),
	rsaEncryption("RSA-OAEP", crypto.SHA1),
	rsaEncryption("RSA-OAEP-256", crypto.SHA256),
	keyWrapAlgorithm("A128KW", 16),
	keyWrapAlgorithm("A192KW", 24),
	keyWrapAlgorithm("A256KW", 32),
	gcmWrapAlgorithm("A128GCM", 16),
	gcmWrapAlgorithm("A192GCM", 24),
	gcmWrapAlgorithm("A256GCM", 32),
	Direct,
	ecdhAlgorithm("ECDH-ES", 0),
	ecdhAlgorithm("ECDH-ES+A128KW", 16),
	ecdhAlgorithm("ECDH-ES+A192KW", 24),
	ecdhAlgorithm("ECDH-ES+A256KW", 32),
	pbes2Algorithm("PBES2-HS256+A128KW", crypto.SHA256, 16, 600_000),
	pbes2Algorithm("PBES2-HS384+A192KW", crypto.SHA384, 24, 220_000),
	pbes2Algorithm("PBES2-HS512+A256KW", crypto.SHA512, 32, 220_000),
}

// Algorithms returns every algorithm.
func Algorithms() []*Algorithm { return slices.Clone(algorithms) }

// Lookup returns the algorithm with exactly this name, or nil.
func Lookup(name string) *Algorithm {
	for _, a := range algorithms {
		if a.Name == name {
			return a
		}
	}
	return nil
}

// Signs reports whether a is a signature or MAC algorithm. Every other
// algorithm manages keys.
func (a *Algorithm) Signs() bool { return a.scheme != nil }

// IsMAC reports whether a is one of the HMAC algorithms.
func (a *Algorithm) IsMAC() bool { return a.Signs() && a.Symmetric() }

// Symmetric reports whether a's keys have no public half.
func (a *Algorithm) Symmetric() bool { return a.KeyType == Secret || a.KeyType == Passphrase }

// Wraps reports whether a carries a key that the sender chose. dir and ECDH-ES
// determine the key instead, so they serve one recipient only.
func (a *Algorithm) Wraps() bool {
	return a.KeyType == RSA && !a.Signs() || a.manager != nil && a.Size > 0
}

// Use returns the JWK "use" of a's keys.
func (a *Algorithm) Use() string {
	if a.Signs() {
		return "sig"
	}
	return "enc"
}

// Match compares a header's "alg" with a. It is the only use ever made of that
// parameter: the key chooses the algorithm, never the object (RFC 8725 §3.1).
func (a *Algorithm) Match(h jose.Header) error {
	name, err := h.Part("alg").Raw("alg")
	switch {
	case err != nil:
		return err
	case string(name) == a.Name:
		return nil
	case name == nil:
		return fault.Malformed.Errorf(`the header has no "alg"`)
	case string(name) == "none":
		return fault.Unsecured.Errorf(`the object is unsecured ("alg":"none") and is never accepted`)
	}
	return fault.AlgorithmMismatch.Errorf("the object's algorithm is %s, but the key's is %s", fault.Quote(string(name)), a.Name)
}
