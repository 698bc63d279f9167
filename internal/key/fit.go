package key

import (
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// This file decides which algorithm imported material is for.

// infer returns the one algorithm that the keys of a file are for. A curve
// implies its signature algorithm unless the key is marked for encryption, and
// signing keys outrank the encryption keys that share a set with them.
func infer(keys []jwk.Key, encrypts bool) (*jwa.Algorithm, error) {
	var certain, possible []*jwa.Algorithm
	for _, k := range keys {
		fitting := slices.DeleteFunc(jwa.Algorithms(), func(a *jwa.Algorithm) bool { return a.Fit(k) != nil || encrypts && a.Signs() })
		possible = append(possible, fitting...)
		switch {
		case len(fitting) == 0:
		case k.Algorithm != "":
			certain = append(certain, jwa.Declared(k))
		case len(fitting) == 1 || fitting[0].Signs() && len(fitting[0].Curves) > 0:
			certain = append(certain, fitting[0])
		}
	}
	if slices.ContainsFunc(certain, (*jwa.Algorithm).Signs) {
		certain = slices.DeleteFunc(certain, func(a *jwa.Algorithm) bool { return !a.Signs() })
	} else if slices.ContainsFunc(keys, func(k jwk.Key) bool { return k.Use == "sig" }) && !encrypts {
		certain = nil
	}
	choices := distinct(certain)
	if len(choices) == 0 {
		choices = distinct(possible)
	}
	switch len(choices) {
	case 0:
		return nil, fault.Unsupported.Errorf(`no algorithm fits the key's type, "alg", "use" and "key_ops"`)
	case 1:
		return choices[0], nil
	}
	return nil, fault.InvalidRequest.Errorf("the algorithm cannot be inferred; name one (--alg) of %s", algorithmNames(choices))
}

// fit is [jwa.Algorithm.Fit] with advice for an Ed25519 key that was given as a secret.
func fit(a *jwa.Algorithm, k jwk.Key) error {
	err := a.Fit(k)
	if _, isSecret := k.Private.([]byte); err != nil && isSecret && slices.Contains(a.Curves, "Ed25519") {
		return fault.ReasonOf(err).Errorf("%v; for a bare Ed25519 key, state the format (--format) ed25519-seed or ed25519-public", err)
	}
	return err
}

func distinct(list []*jwa.Algorithm) []*jwa.Algorithm {
	return slices.DeleteFunc(jwa.Algorithms(), func(a *jwa.Algorithm) bool { return !slices.Contains(list, a) })
}

// specFor completes a new key's spec from the first key that it will hold.
func (l Limits) specFor(spec Spec, a *jwa.Algorithm, first jwk.Key) Spec {
	spec.Algorithm = a.Name
	switch shape := jwa.ShapeOfJWK(first); {
	case a.KeyType == jwa.RSA && spec.Bits == 0:
		spec.Bits = min(max(shape.Bits, l.MinRSABits), l.MaxRSABits)
	case a.KeyType == jwa.Curve && spec.Curve == "":
		spec.Curve = shape.Curve
	case a == jwa.Direct && spec.Encryption == "" && spec.MAC == "":
		for _, enc := range slices.Backward(jwa.Encryptions()) {
			if enc.Name == first.Algorithm || 8*enc.KeySize == shape.Bits && !strings.HasPrefix(first.Algorithm, "A") {
				spec.Encryption = enc.Name
			}
		}
	}
	return spec
}

// checkStrength refuses material of the wrong size, and reports whether it is weak.
func (e *Edit) checkStrength(shape jwa.Shape) (weak bool, err error) {
	const weakestRSA = 1024
	size, want := shape.Bits/8, e.secretSize()
	switch {
	case e.Alg.KeyType == jwa.RSA:
		err = e.env.Limits.CheckRSA(shape.Bits)
		weak = shape.Bits >= weakestRSA && shape.Bits < e.env.Limits.MinRSABits
	case e.Alg.KeyType != jwa.Secret || size == want:
	case !e.Alg.IsMAC() && (e.Alg != jwa.Direct || e.MACAlg == nil):
		err = fault.InvalidKey.Errorf("the secret is too %s: it is %d bytes, and %s needs exactly %d",
			map[bool]string{true: "short", false: "long"}[size < want], size, e.describe(), want)
	case size < want:
		weak = true
		err = fault.InvalidKey.Errorf("the secret is too short: it is %d bytes, and %s needs at least %d", size, e.describe(), want)
	}
	switch {
	case !weak || !e.Alg.Signs():
		return false, err
	case !e.Allows(AllowWeakKey):
		return false, fault.ReasonOf(err).Errorf("%v; allow %q to use it for verifying only", err, AllowWeakKey)
	}
	return true, nil
}
