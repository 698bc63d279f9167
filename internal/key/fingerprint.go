package key

import (
	"context"
	"crypto/sha256"
	"encoding/base64"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/server/provider"
)

// A fingerprint recognises material by what it is, whatever its kid, file or
// provider. That of a key pair is its thumbprint. That of a secret is the hash of
// what it makes of a fixed input: this works for a secret that never leaves its
// provider, and treats as one the spellings that HMAC does, such as a secret
// with a zero byte added. The output itself is never shown or stored.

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
	fingerprint, err := e.fingerprintSecret(ctx, opened)
	if err == nil {
		e.ownVersion(v.Number).Fingerprint = fingerprint
	}
	return fingerprint, err
}

// fingerprintOf returns the fingerprint of material that is in a file.
func (u Suite) fingerprintOf(ctx context.Context, k jwk.Key) (_ string, err error) {
	secret, isSecret := k.Private.([]byte)
	if !isSecret {
		members, err := jwk.PublicMembers(k.Public)
		return digest(members.JSON()), err
	}
	var opened any
	switch a, enc := jwa.Lookup(u.primitive()), jwa.LookupEncryption(u.primitive()); {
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
	return u.fingerprintSecret(ctx, opened)
}

// fingerprintSecret fingerprints an opened secret. A provider's key may have more methods
// than its primitive needs, so the algorithm chooses.
func (u Suite) fingerprintSecret(ctx context.Context, opened any) (_ string, err error) {
	input := []byte("signet fingerprint of a secret 1") // 32 bytes, so that it can be wrapped
	a, enc := jwa.Lookup(u.primitive()), jwa.LookupEncryption(u.primitive())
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
		err = fault.Unsupported.Errorf("the key's provider cannot perform %s", u.Alg.Name)
	}
	if err != nil {
		return "", err
	}
	return digest(output), nil
}
