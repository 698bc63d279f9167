package key

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"sync"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/transit"
	"github.com/signet-kms/signet/server/provider"
)

// A fingerprint recognises material by what it is, whatever its kid, file or
// provider. That of a key pair is its thumbprint. That of a secret is the hash of
// what it makes of a fixed input: this works for a secret that never leaves its
// provider, and treats as one the spellings that HMAC does, such as a secret
// with a zero byte added. The output itself is never shown or stored.
//
// What a secret makes depends on its algorithm, and a version keeps only the fingerprint
// for its own. So a secret that is at hand is looked up by the fingerprints for all of them.

// Identity returns the fingerprint of v's material, or "" for a secret whose
// fingerprint was never taken.
func (v *VersionRecord) Identity() string {
	if v.Public == nil {
		return v.Fingerprint
	}
	return digest(v.Public) // Signet wrote the public key, so it has one spelling.
}

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// takeFingerprint is [VersionRecord.Identity], and asks the provider if need be.
func (e *Edit) takeFingerprint(ctx context.Context, v *Version) (string, error) {
	if known := v.Identity(); known != "" || !v.HasPrivate() || v.Origin == Transit {
		return known, nil
	}
	opened, err := v.key.Private.Open(ctx)
	if err != nil {
		return "", err
	}
	fingerprint, err := fingerprintSecret(ctx, e.primitive(), opened)
	if err == nil {
		e.ownVersion(v.Number).Fingerprint = fingerprint
	}
	return fingerprint, err
}

// fingerprintsOf returns every fingerprint that v of k is known by. It changes nothing, and
// leaves out what the provider cannot tell.
func (e *Edit) fingerprintsOf(ctx context.Context, k *Key, v *Version) []string {
	var all []string
	if known := v.Identity(); known != "" {
		all = append(all, known)
	}
	if v.Public != nil || !v.HasPrivate() {
		return all
	}
	if v.Origin == Transit {
		if opened, err := transit.Open(v.Handle); err == nil {
			all = append(all, secretFingerprints(ctx, opened.Secret)...)
		}
		return all
	}
	private, _ := e.env.Materials.Export(ctx, k.Provider, k.ProviderSpec(v), v.Handle)
	if secret, ok := private.([]byte); ok {
		all = append(all, secretFingerprints(ctx, secret)...)
	}
	return all
}

// fingerprintsOfFile returns those of material that is in a file. The first is the one for u.
func (u Suite) fingerprintsOfFile(ctx context.Context, k jwk.Key) ([]string, error) {
	secret, isSecret := k.Private.([]byte)
	if !isSecret {
		members, err := jwk.PublicMembers(k.Public)
		return []string{digest(members.JSON())}, err
	}
	own, err := "", error(fault.InvalidKey)
	if u.Alg.Symmetric() {
		own, err = fingerprintAs(ctx, u.primitive(), secret)
	}
	return append([]string{own}, secretFingerprints(ctx, secret)...), cmp.Or(err, ctx.Err())
}

// secretPrimitives are all that a provider does with a secret.
var secretPrimitives = sync.OnceValue(func() (names []string) {
	for _, a := range jwa.Algorithms() {
		if a.Symmetric() && a != jwa.Direct {
			names = append(names, a.Primitive)
		}
	}
	for _, enc := range jwa.Encryptions() {
		names = append(names, enc.Name)
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
})

// secretFingerprints returns the fingerprint of a secret for each use that it can be put to.
func secretFingerprints(ctx context.Context, secret []byte) []string {
	all := []string{transitFingerprint(secret)}
	for _, primitive := range secretPrimitives() {
		if ctx.Err() != nil {
			break
		}
		if fingerprint, err := fingerprintAs(ctx, primitive, secret); err == nil {
			all = append(all, fingerprint)
		}
	}
	return all
}

func fingerprintAs(ctx context.Context, primitive string, secret []byte) (_ string, err error) {
	var opened any
	switch a, enc := jwa.Lookup(primitive), jwa.LookupEncryption(primitive); {
	case enc != nil:
		opened, err = enc.New(secret)
	case a.IsMAC():
		opened = jwa.NewHMAC(a, secret)
	case a.KeyType == jwa.Passphrase:
		opened = jwa.NewPBKDF2(a, secret)
	default:
		opened, err = jwa.NewKeyWrap(secret)
	}
	if err != nil {
		return "", err
	}
	return fingerprintSecret(ctx, primitive, opened)
}

// fingerprintSecret fingerprints an opened secret. A provider's key may have more methods
// than its primitive needs, so the algorithm chooses.
func fingerprintSecret(ctx context.Context, primitive string, opened any) (_ string, err error) {
	input := []byte("signet fingerprint of a secret 1") // 32 bytes, so that it can be wrapped
	a, enc := jwa.Lookup(primitive), jwa.LookupEncryption(primitive)
	var output []byte
	if sealer, ok := opened.(provider.Sealer); ok && enc != nil {
		output, err = sealer.Seal(ctx, input[:enc.IVSize], input, nil)
	} else if macer, ok := opened.(provider.MACer); ok && enc == nil && a.IsMAC() {
		output, err = macer.MAC(ctx, input)
	} else if deriver, ok := opened.(provider.Deriver); ok && enc == nil && a.KeyType == jwa.Passphrase {
		output, err = deriver.Derive(ctx, input, 1000)
	} else if wrapper, ok := opened.(provider.Wrapper); ok {
		output, err = wrapper.Wrap(ctx, input)
	} else {
		err = fault.Unsupported.Errorf("the key's provider cannot perform %s", primitive)
	}
	if err != nil {
		return "", err
	}
	return digest(output), nil
}
