package declared

import (
	"slices"
	"strconv"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/key"
)

// A namedValue is one setting as text, which is empty if it is unset.
type namedValue struct{ setting, text string }

func (d declaration) specValues() []namedValue {
	s, bits := d.spec, ""
	if s.RSABits != 0 {
		bits = strconv.Itoa(s.RSABits)
	}
	return []namedValue{{"alg", s.Algorithm}, {"enc", s.Encryption}, {"mac", s.MAC}, {"curve", s.Curve}, {"rsa_bits", bits}, {"provider", s.Provider}}
}

// specChanges lists what a new key is to be.
func (d declaration) specChanges() (changes []client.AuditedChange) {
	for _, v := range d.specValues() {
		if v.text != "" {
			changes = append(changes, client.AuditedChange{Field: v.setting, New: v.text})
		}
	}
	return changes
}

// changesBetween compares two policies as the audit chain does.
func changesBetween(from, to client.KeyPolicy) (changes []client.AuditedChange) {
	for _, change := range asStored(from).ChangesTo(asStored(to)) {
		changes = append(changes, client.AuditedChange(change))
	}
	return changes
}

func asStored(p client.KeyPolicy) *key.Policy {
	stored := &key.Policy{
		Allow: slices.Compact(slices.Sorted(slices.Values(p.Allow))), HideFromHTTP: p.HideFromHTTP, RotationPeriod: p.RotationPeriod, Retention: p.Retention,
		Profile: jwt.Profile{
			Issuer: p.Profile.Issuer, Audiences: p.Profile.Audiences, DefaultLifetime: p.Profile.DefaultTTL, MaxLifetime: p.Profile.MaxTTL,
			Type: p.Profile.Type, Required: p.Profile.RequiredClaims, Forbidden: p.Profile.ForbiddenClaims,
		},
	}
	t := &stored.Trust
	t.Issuer, t.OtherIssuers, t.Tenants, t.JWKSURL = p.Trust.Issuer, p.Trust.OtherIssuers, p.Trust.Tenants, p.Trust.JWKSURL
	t.CA, t.Roots, t.Names, t.URLs, t.MaxStale = p.Trust.CA, p.Trust.Roots, p.Trust.Names, p.Trust.URLs, p.Trust.MaxStale
	return stored
}
