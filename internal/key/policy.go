package key

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/duration"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/trust"
)

// A Policy is what may be done with a key. Unlike its [Spec], it can change.
type Policy struct {
	Allow          []string
	HideFromHTTP   bool
	Profile        jwt.Profile
	Trust          trust.Config
	RotationPeriod time.Duration
	Retention      time.Duration // of retired versions in the JWK Set
}

// noPolicy is shared by the keys that have none, which is most of a large store.
var noPolicy = new(Policy)

func (k *Key) sharePolicy() {
	if k.Policy == nil || reflect.ValueOf(*k.Policy).IsZero() {
		k.Policy = noPolicy
	}
}

// The entries of an allow list. Each turns on something weak or pre-standard.
const (
	AllowRSA15   = "rsa1_5"
	AllowWeakKey = "weak-key"
	AllowPadded  = "padded"
	AllowJWT00   = "jwt-00"
	AllowJWS10   = "jws-10"
	AllowJWE04   = "jwe-04"
	AllowDigest  = "digest"
	AllowExport  = "export"
)

var allowEntries = []string{AllowRSA15, AllowWeakKey, AllowPadded, AllowJWT00, AllowJWS10, AllowJWE04, AllowDigest, AllowExport}

// setPolicy checks p against the key and puts it in force.
func (e *Edit) setPolicy(p Policy) error {
	if err := CheckAllowEntries(p.Allow); err != nil {
		return err
	}
	p.Allow = slices.Compact(slices.Sorted(slices.Values(p.Allow)))
	if err := e.checkSuits(p); err != nil {
		return err
	}
	if slices.Contains(p.Allow, AllowExport) && !e.Allows(AllowExport) {
		if e.Count > 0 {
			return fault.NotAllowed.Errorf("%q can be allowed only when a key is created or imported", AllowExport)
		}
		if err := e.env.Materials.CheckExports(e.Provider); err != nil {
			return err
		}
	}
	sameTrust := p.Trust.Equal(e.Trust) // What is stored already must not block other changes.
	e.Policy = &p
	if e.IsTrust() && !sameTrust {
		return p.Trust.Validate(e.Alg)
	}
	return nil
}

// checkSuits refuses a policy that is for another kind of key.
func (e *Edit) checkSuits(p Policy) error {
	switch trusts := !p.Trust.IsZero(); {
	case e.exists() && trusts != e.IsTrust():
		return fault.NotAllowed.Errorf("a key either holds versions or stands for a trusted issuer, for life")
	case trusts && (!p.Profile.IsZero() || slices.Contains(p.Allow, AllowExport) || slices.Contains(p.Allow, AllowWeakKey)):
		return fault.InvalidRequest.Errorf("a trusted issuer's key has no versions, so it takes no token profile, %q or %q", AllowExport, AllowWeakKey)
	case trusts && (p.RotationPeriod != 0 || p.Retention != 0):
		return fault.InvalidRequest.Errorf("a trusted issuer's key has no versions, so it takes no rotation period or retention")
	case p.RotationPeriod < 0 || p.Retention < 0 || p.RotationPeriod%time.Second != 0 || p.Retention%time.Second != 0:
		return fault.InvalidRequest.Errorf("the rotation period and the retention must be whole seconds")
	case p.Retention != 0 && !e.PublishesAhead():
		return fault.InvalidRequest.Errorf("retention is for the JWK Set of an asymmetric signing key; other versions stay until they are disabled or destroyed")
	case p.Retention != 0 && p.Profile.MaxLifetime == 0 && p.Profile.DefaultLifetime > p.Retention:
		return fault.InvalidRequest.Errorf("the profile's default lifetime is longer than the retention")
	case !p.Profile.IsZero() && !e.Alg.Signs():
		return fault.InvalidRequest.Errorf("only a signing key takes a token profile, and %s is not a signature algorithm", e.Algorithm)
	}
	return p.Profile.Validate()
}

// within reports whether p asks for nothing that other does not have already.
func (p Policy) within(other Policy) bool {
	return !slices.ContainsFunc(p.Allow, func(entry string) bool { return !slices.Contains(other.Allow, entry) }) &&
		(!p.HideFromHTTP || other.HideFromHTTP) && (p.Profile.IsZero() || p.Profile.Equal(other.Profile)) &&
		(p.RotationPeriod == 0 || p.RotationPeriod == other.RotationPeriod) && (p.Retention == 0 || p.Retention == other.Retention)
}

// A FieldChange is one field of a policy, before and after.
type FieldChange struct{ Field, Old, New string }

// ChangesTo lists the fields in which q differs from p, by their names in the API.
func (p *Policy) ChangesTo(q *Policy) (changes []FieldChange) {
	before, after := p.fields(), q.fields()
	for _, name := range slices.Sorted(maps.Keys(before)) {
		if before[name] != after[name] {
			changes = append(changes, FieldChange{Field: name, Old: before[name], New: after[name]})
		}
	}
	return changes
}

// fields returns each field as text, which is empty for one that is unset.
func (p *Policy) fields() map[string]string {
	list := func(items []string) string {
		if len(items) == 0 {
			return ""
		}
		return string(jose.Array(items, jose.String))
	}
	span := func(d time.Duration) string {
		if d == 0 {
			return ""
		}
		return duration.Format(d)
	}
	pem := func(text string) string { // It can be a megabyte.
		if text == "" {
			return ""
		}
		return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(text)))
	}
	profile, t := p.Profile, p.Trust
	return map[string]string{
		"allow": list(p.Allow), "hide_from_http": strconv.FormatBool(p.HideFromHTTP),
		"rotation_period": span(p.RotationPeriod), "retention": span(p.Retention),
		"profile.issuer": profile.Issuer, "profile.audiences": list(profile.Audiences), "profile.type": profile.Type,
		"profile.default_ttl": span(profile.DefaultLifetime), "profile.max_ttl": span(profile.MaxLifetime),
		"profile.required_claims": list(profile.Required), "profile.forbidden_claims": list(profile.Forbidden),
		"trust.issuer": t.Issuer, "trust.jwks_url": t.JWKSURL, "trust.ca": pem(t.CA), "trust.roots": pem(t.Roots),
		"trust.other_issuers": list(t.OtherIssuers), "trust.tenants": list(t.Tenants),
		"trust.names": list(t.Names), "trust.urls": list(t.URLs), "trust.max_stale": span(t.MaxStale),
	}
}

// CheckAllowEntries refuses what is no entry of an allow list.
func CheckAllowEntries(entries []string) error {
	for _, entry := range entries {
		if !slices.Contains(allowEntries, entry) {
			return fault.InvalidRequest.Errorf("%s is not an entry of the allow list; choose from %s", fault.Quote(entry), strings.Join(allowEntries, ", "))
		}
	}
	return nil
}

// Allows reports whether the allow list has the entry.
func (k *Key) Allows(entry string) bool { return slices.Contains(k.Allow, entry) }

// Require refuses what the key's allow list does not name.
func (k *Key) Require(entry string) error {
	if !k.Allows(entry) {
		return fault.NotAllowed.Errorf("key %q does not have %q in its allow list", k.Name, entry)
	}
	return nil
}

// checkAlgorithm refuses an algorithm that is off unless allowed.
func (k *Key) checkAlgorithm() error {
	if k.Algorithm == "RSA1_5" {
		return k.Require(AllowRSA15)
	}
	return nil
}

// CheckSigns refuses a key that is not for Sign and Verify.
func (k *Key) CheckSigns() error {
	if k.Enc != nil {
		return fault.NotAllowed.Errorf("key %q is an encryption key (%s), so it cannot sign or verify", k.Name, k.Algorithm)
	}
	return k.checkAlgorithm()
}

// CheckEncrypts refuses a key that is not for Encrypt and Decrypt.
func (k *Key) CheckEncrypts() error {
	if k.Enc == nil {
		return fault.NotAllowed.Errorf("key %q is a signing key (%s), so it cannot encrypt or decrypt", k.Name, k.Algorithm)
	}
	return k.checkAlgorithm()
}

// CheckUnprofiled refuses to sign raw bytes with a key that has a profile.
func (k *Key) CheckUnprofiled() error {
	if !k.Profile.IsZero() {
		return fault.NotAllowed.Errorf("key %q has a token profile, so it signs only through SignJWT", k.Name)
	}
	return nil
}

// IsTrust reports whether k stands for another issuer. Such a key has no
// versions, and only verifies.
func (k *Key) IsTrust() bool { return !k.Trust.IsZero() }

// checkOwn refuses a key that stands for another issuer.
func (k *Key) checkOwn() error {
	if k.IsTrust() {
		return fault.NotAllowed.Errorf("key %q stands for a trusted issuer, so it only verifies", k.Name)
	}
	return nil
}
