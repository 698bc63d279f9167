package key

import (
	"cmp"
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// A Spec is what a key is, for life.
type Spec struct {
	Algorithm  string
	Encryption string // what Encrypt writes
	MAC        string // makes it a KMJWS key
	Curve      string // of generated versions
	Bits       int    // of generated RSA versions
	Provider   string
}

// A Suite is a spec's algorithms, looked up.
type Suite struct {
	Alg    *jwa.Algorithm
	Enc    *jwa.Encryption // nil unless the key encrypts
	MACAlg *jwa.Algorithm  // nil unless it is a KMJWS key
}

func (s Spec) resolve() (Suite, error) {
	u := Suite{jwa.Lookup(s.Algorithm), jwa.LookupEncryption(s.Encryption), jwa.Lookup(s.MAC)}
	switch {
	case s.Algorithm == "":
		return u, fault.InvalidRequest.Errorf("the key needs an algorithm, such as ES256 to sign or A256KW to encrypt")
	case u.Alg == nil:
		return u, unknownAlgorithm(s.Algorithm)
	case u.Alg.Signs() && (s.Encryption != "" || s.MAC != ""):
		return u, fault.InvalidRequest.Errorf("%s is a signature algorithm, so it takes no content encryption or MAC", u.Alg.Name)
	case s.Encryption != "" && s.MAC != "":
		return u, fault.InvalidRequest.Errorf("a key has a content encryption (JWE) or a MAC (KMJWS), not both")
	case s.Encryption != "" && u.Enc == nil:
		return u, fault.Unsupported.Errorf("the content encryption %s is not supported; choose from %s",
			fault.Quote(s.Encryption), names(jwa.Encryptions(), func(e *jwa.Encryption) string { return e.Name }))
	case s.MAC != "" && (u.MACAlg == nil || !u.MACAlg.IsMAC()):
		return u, fault.Unsupported.Errorf("the MAC %s is not supported; choose HS256, HS384 or HS512", fault.Quote(s.MAC))
	}
	return u, nil
}

func unknownAlgorithm(name string) error {
	if jwa.LookupEncryption(name) != nil {
		return fault.Unsupported.Errorf("%s is a content encryption, not an algorithm; use it with one such as A256KW or dir", name)
	}
	for _, a := range jwa.Algorithms() {
		if strings.EqualFold(a.Name, name) {
			return fault.Unsupported.Errorf("the algorithm %s is not supported; names are case-sensitive: did you mean %s?", fault.Quote(name), a.Name)
		}
	}
	return fault.Unsupported.Errorf("the algorithm %s is not supported; choose from %s", fault.Quote(name), algorithmNames(jwa.Algorithms()))
}

func algorithmNames(list []*jwa.Algorithm) string {
	return names(list, func(a *jwa.Algorithm) string { return a.Name })
}

func names[T any](list []T, name func(T) string) string {
	all := make([]string, len(list))
	for i, item := range list {
		all[i] = name(item)
	}
	return strings.Join(all, ", ")
}

// complete checks a new key's spec and fills in its defaults.
func (env *Environment) complete(s Spec) (Spec, Suite, error) {
	u, err := s.resolve()
	if err != nil {
		return s, u, err
	}
	if !u.Alg.Signs() && u.MACAlg == nil && u.Enc == nil {
		s.Encryption = "A256GCM"
		u.Enc = jwa.LookupEncryption(s.Encryption)
	}
	switch {
	case u.Alg.KeyType == jwa.Curve:
		s.Curve = cmp.Or(s.Curve, u.Alg.Curves[0])
		if !slices.Contains(u.Alg.Curves, s.Curve) {
			return s, u, fault.InvalidRequest.Errorf("%s works on %s, not on %s", u.Alg.Name, strings.Join(u.Alg.Curves, ", "), fault.Quote(s.Curve))
		}
	case s.Curve != "":
		return s, u, fault.InvalidRequest.Errorf("%s takes no curve", u.Alg.Name)
	}
	switch {
	case u.Alg.KeyType == jwa.RSA:
		s.Bits = cmp.Or(s.Bits, env.Limits.MinRSABits)
		if err := env.Limits.CheckRSA(s.Bits); err != nil {
			return s, u, err
		}
	case s.Bits != 0:
		return s, u, fault.InvalidRequest.Errorf("%s takes no RSA size", u.Alg.Name)
	}
	s.Provider = cmp.Or(s.Provider, env.DefaultProvider)
	if !env.Materials.Has(s.Provider) {
		return s, u, fault.InvalidRequest.Errorf("the server has no provider named %s", fault.Quote(s.Provider))
	}
	return s, u, nil
}

// primitive names what the provider does. A dir key is itself the content key
// or the MAC key.
func (u Suite) primitive() string {
	switch {
	case u.Alg != jwa.Direct:
		return u.Alg.Primitive
	case u.MACAlg != nil:
		return u.MACAlg.Name
	}
	return u.Enc.Name
}

// secretSize is the size of a generated secret in bytes, or 0.
func (u Suite) secretSize() int {
	switch {
	case u.Alg.KeyType == jwa.Passphrase:
		return 32
	case u.Alg.KeyType != jwa.Secret:
		return 0
	case u.Alg != jwa.Direct:
		return u.Alg.Size
	case u.MACAlg != nil:
		return u.MACAlg.Size
	}
	return u.Enc.KeySize
}

// PublishesAhead reports whether verifiers learn the key's versions from a JWK
// Set, and so need to see each one before it signs.
func (u Suite) PublishesAhead() bool { return u.Alg.Signs() && !u.Alg.Symmetric() }

// match compares a header's algorithms with the key's.
func (u Suite) match(h jose.Header) error {
	if err := u.Alg.Match(h); err != nil {
		return err
	}
	parameter, want := "", ""
	switch {
	case u.MACAlg != nil:
		parameter, want = "mac", u.MACAlg.Name
	case u.Alg == jwa.Direct:
		// One secret must not key two ciphers.
		parameter, want = "enc", u.Enc.Name
	default:
		return nil
	}
	got, err := h.Text(parameter)
	if err == nil && got != want {
		err = fault.AlgorithmMismatch.Errorf("the object's %q is %s, but the key's is %s", parameter, fault.Quote(got), want)
	}
	return err
}

// SignedKind returns what the key signs and verifies.
func (u Suite) SignedKind() jose.Kind {
	if u.MACAlg != nil {
		return jose.KMJWS
	}
	return jose.JWS
}
