package jwa

import (
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// ShapeOfJWK is [ShapeOf] for a JWK.
func ShapeOfJWK(k jwk.Key) Shape {
	if k.Public == nil {
		return ShapeOf(k.Private)
	}
	return ShapeOf(k.Public)
}

func (s Shape) describe() string {
	switch s.Type {
	case Secret:
		return "a secret"
	case RSA:
		return "an RSA key"
	}
	return "a key on " + s.Curve
}

// Permits reads "key_ops" (RFC 7517 §4.3): whether it lets a key of algorithm a
// write (sign, encrypt) and read (verify, decrypt).
func (a *Algorithm) Permits(operations []string) (write, read bool) {
	if operations == nil {
		return true, true
	}
	has := func(names ...string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return slices.Contains(operations, name) })
	}
	if a.Signs() {
		return has("sign"), has("verify")
	}
	return has("encrypt", "wrapKey", "deriveKey", "deriveBits"), has("decrypt", "unwrapKey", "deriveKey", "deriveBits")
}

// Declared returns the algorithm that a JWK names, or nil. A JWK for dir names
// its content encryption.
func Declared(k jwk.Key) *Algorithm {
	if LookupEncryption(k.Algorithm) != nil {
		return Direct
	}
	return Lookup(k.Algorithm)
}

// spiffeJWTUse marks the keys of a SPIFFE bundle that sign tokens. Its "x509-svid"
// keys are CAs, and must not.
const spiffeJWTUse = "jwt-svid"

// Fit refuses a key that is not for algorithm a, by its type or its own word.
func (a *Algorithm) Fit(k jwk.Key) error {
	named := Declared(k)
	synonym := named != nil && named.Signs() && named.Primitive == a.Primitive // EdDSA and Ed25519
	switch write, read := a.Permits(k.Operations); {
	case k.Use != "" && k.Use != a.Use() && (k.Use != spiffeJWTUse || !a.Signs()):
		return fault.InvalidKey.Errorf(`its "use" is %s, but %s needs %q`, fault.Quote(k.Use), a.Name, a.Use())
	case k.Algorithm != "" && named != a && !synonym:
		return fault.AlgorithmMismatch.Errorf(`its "alg" is %s, not %s`, fault.Quote(k.Algorithm), a.Name)
	case !a.Takes(ShapeOfJWK(k)):
		return fault.InvalidKey.Errorf("it is %s, which %s does not take", ShapeOfJWK(k).describe(), a.Name)
	case !write && !read:
		return fault.InvalidKey.Errorf(`its "key_ops" permit nothing that %s does`, a.Name)
	}
	return nil
}
