//go:build cgo

package pkcs11

import (
	"crypto"
	"encoding/asn1"
	"slices"
	"strings"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/server/provider"
)

// These are from PKCS#11 3.0, which the binding predates.
const (
	ckkEdwards           = 0x40
	ckmEdwardsKeyPairGen = 0x1055
	ckmEdDSA             = 0x1057
)

// A kind is how the token makes and uses the keys of one primitive.
type kind struct {
	keyType, generate, mechanism uint
	uses                         []int // the only CKA_ uses that its keys are given
	open                         func(*key) provider.Key
}

func kindOf(primitive string) (kind, bool) {
	a, sign := jwa.Lookup(primitive), []int{p11.CKA_SIGN}
	asSigner := func(k *key) provider.Key { return signer{k} }
	switch {
	case a == nil || a.Primitive != primitive:
	case a.IsMAC():
		return kind{p11.CKK_GENERIC_SECRET, p11.CKM_GENERIC_SECRET_KEY_GEN, hashes[a.Hash].hmac, sign, func(k *key) provider.Key { return macer{k} }}, true
	case strings.HasPrefix(primitive, "RSA-OAEP"):
		return kind{p11.CKK_RSA, p11.CKM_RSA_PKCS_KEY_PAIR_GEN, p11.CKM_RSA_PKCS_OAEP, []int{p11.CKA_DECRYPT}, func(k *key) provider.Key { return decrypter{k} }}, true
	case a.Signs() && strings.HasPrefix(primitive, "RS"):
		return kind{p11.CKK_RSA, p11.CKM_RSA_PKCS_KEY_PAIR_GEN, p11.CKM_RSA_PKCS, sign, asSigner}, true
	case strings.HasPrefix(primitive, "PS"):
		return kind{p11.CKK_RSA, p11.CKM_RSA_PKCS_KEY_PAIR_GEN, p11.CKM_RSA_PKCS_PSS, sign, asSigner}, true
	case strings.HasPrefix(primitive, "ES"):
		return kind{p11.CKK_EC, p11.CKM_EC_KEY_PAIR_GEN, p11.CKM_ECDSA, sign, asSigner}, true
	case primitive == "Ed25519":
		return kind{ckkEdwards, ckmEdwardsKeyPairGen, ckmEdDSA, sign, asSigner}, true
	case primitive == "ECDH-ES":
		return kind{p11.CKK_EC, p11.CKM_EC_KEY_PAIR_GEN, p11.CKM_ECDH1_DERIVE, []int{p11.CKA_DERIVE}, func(k *key) provider.Key { return agreer{k} }}, true
	case a.KeyType == jwa.Secret:
		return kind{p11.CKK_AES, p11.CKM_AES_KEY_GEN, p11.CKM_AES_KEY_WRAP, []int{p11.CKA_WRAP, p11.CKA_UNWRAP}, func(k *key) provider.Key { return &wrapper{key: k} }}, true
	}
	return kind{}, false
}

func (k kind) secret() bool { return k.keyType == p11.CKK_AES || k.keyType == p11.CKK_GENERIC_SECRET }

// hmacKeyTypes are the key types that are bound to one hash. Some tokens have no
// other secret for HMAC.
var hmacKeyTypes = map[uint]uint{
	p11.CKM_SHA256_HMAC: p11.CKK_SHA256_HMAC, p11.CKM_SHA384_HMAC: p11.CKK_SHA384_HMAC, p11.CKM_SHA512_HMAC: p11.CKK_SHA512_HMAC,
}

// keyTypes lists the types of key that can perform the primitive.
func (k kind) keyTypes() []uint {
	if typed, ok := hmacKeyTypes[k.mechanism]; ok {
		return []uint{k.keyType, typed}
	}
	return []uint{k.keyType}
}

func (k kind) class() uint {
	if k.secret() {
		return p11.CKO_SECRET_KEY
	}
	return p11.CKO_PRIVATE_KEY
}

// fits reports whether the size or curve of a spec suits its algorithm.
func fits(spec provider.Spec) bool {
	switch a := jwa.Lookup(spec.Algorithm); {
	case a.IsMAC():
		return spec.Bits >= 8*a.Size && spec.Bits%8 == 0
	case a.KeyType == jwa.Secret:
		return spec.Bits == 8*a.Size
	case a.KeyType == jwa.RSA:
		return spec.Bits >= 2048
	default:
		return curves[spec.Curve] != nil && slices.Contains(a.Curves, spec.Curve)
	}
}

var curves = map[string]asn1.ObjectIdentifier{
	"P-256": {1, 2, 840, 10045, 3, 1, 7}, "P-384": {1, 3, 132, 0, 34}, "P-521": {1, 3, 132, 0, 35}, "Ed25519": {1, 3, 101, 112},
}

var hashes = map[crypto.Hash]struct {
	digest, mgf, hmac uint
	id                asn1.ObjectIdentifier
}{
	crypto.SHA1:   {digest: p11.CKM_SHA_1, mgf: p11.CKG_MGF1_SHA1},
	crypto.SHA256: {p11.CKM_SHA256, p11.CKG_MGF1_SHA256, p11.CKM_SHA256_HMAC, asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 1}},
	crypto.SHA384: {p11.CKM_SHA384, p11.CKG_MGF1_SHA384, p11.CKM_SHA384_HMAC, asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 2}},
	crypto.SHA512: {p11.CKM_SHA512, p11.CKG_MGF1_SHA512, p11.CKM_SHA512_HMAC, asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 3}},
}
