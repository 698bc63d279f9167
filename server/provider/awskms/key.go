package awskms

import (
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/server/provider"
)

// A primitive is a JOSE algorithm in the words of KMS.
type primitive struct {
	usage     types.KeyUsageType
	algorithm string
	keySpecs  string
}

const (
	rsaKeys      = "RSA_2048 RSA_3072 RSA_4096"
	mldsaSigning = "ML_DSA_SHAKE_256"
	signs        = types.KeyUsageTypeSignVerify
	macs         = types.KeyUsageTypeGenerateVerifyMac
	decrypts     = types.KeyUsageTypeEncryptDecrypt
)

var primitives = map[string]primitive{
	"RS256":        {signs, "RSASSA_PKCS1_V1_5_SHA_256", rsaKeys},
	"RS384":        {signs, "RSASSA_PKCS1_V1_5_SHA_384", rsaKeys},
	"RS512":        {signs, "RSASSA_PKCS1_V1_5_SHA_512", rsaKeys},
	"PS256":        {signs, "RSASSA_PSS_SHA_256", rsaKeys},
	"PS384":        {signs, "RSASSA_PSS_SHA_384", rsaKeys},
	"PS512":        {signs, "RSASSA_PSS_SHA_512", rsaKeys},
	"ES256":        {signs, "ECDSA_SHA_256", "ECC_NIST_P256"},
	"ES384":        {signs, "ECDSA_SHA_384", "ECC_NIST_P384"},
	"ES512":        {signs, "ECDSA_SHA_512", "ECC_NIST_P521"},
	"Ed25519":      {signs, "ED25519_SHA_512", "ECC_NIST_EDWARDS25519"},
	"ML-DSA-44":    {signs, mldsaSigning, "ML_DSA_44"},
	"ML-DSA-65":    {signs, mldsaSigning, "ML_DSA_65"},
	"ML-DSA-87":    {signs, mldsaSigning, "ML_DSA_87"},
	"HS256":        {macs, "HMAC_SHA_256", "HMAC_256"},
	"HS384":        {macs, "HMAC_SHA_384", "HMAC_384"},
	"HS512":        {macs, "HMAC_SHA_512", "HMAC_512"},
	"RSA-OAEP":     {decrypts, "RSAES_OAEP_SHA_1", rsaKeys},
	"RSA-OAEP-256": {decrypts, "RSAES_OAEP_SHA_256", rsaKeys},
	"ECDH-ES":      {types.KeyUsageTypeKeyAgreement, "ECDH", "ECC_NIST_P256 ECC_NIST_P384 ECC_NIST_P521"},
}

func (p primitive) takes(keySpec types.KeySpec) bool {
	return slices.Contains(strings.Fields(p.keySpecs), string(keySpec))
}

func keySpecOf(spec provider.Spec) types.KeySpec {
	switch {
	case primitives[spec.Algorithm].algorithm == mldsaSigning:
		return types.KeySpec(strings.ReplaceAll(spec.Algorithm, "-", "_"))
	case spec.Curve == "Ed25519":
		return types.KeySpecEccNistEdwards25519
	case spec.Curve != "":
		return types.KeySpec("ECC_NIST_" + strings.ReplaceAll(spec.Curve, "-", ""))
	case primitives[spec.Algorithm].usage == macs:
		return types.KeySpec(fmt.Sprint("HMAC_", spec.Bits))
	}
	return types.KeySpec(fmt.Sprint("RSA_", spec.Bits))
}

type key struct {
	provider       Provider
	arn, algorithm string
	public         crypto.PublicKey
}

func (k key) Public() crypto.PublicKey { return k.public }

type (
	signer        struct{ key }
	ed25519Signer struct{ key }
	macer         struct{ key }
	decrypter     struct{ key }
	agreer        struct{ key }
)

// withPublic returns the opened key, given its SubjectPublicKeyInfo.
func (k key) withPublic(spec provider.Spec, der []byte) (_ provider.Key, err error) {
	if k.algorithm == mldsaSigning {
		return openMLDSA(k, spec.Algorithm, der)
	}
	k.public, err = x509.ParsePKIXPublicKey(der)
	switch usage := primitives[spec.Algorithm].usage; {
	case usage == decrypts:
		return decrypter{k}, err
	case usage == types.KeyUsageTypeKeyAgreement:
		return agreer{k}, err
	case spec.Algorithm == "Ed25519":
		return ed25519Signer{k}, err
	}
	return signer{k}, err
}

func (k key) sign(ctx context.Context, message []byte, kind types.MessageType) ([]byte, error) {
	out, err := callOn(ctx, k.provider, k.arn, k.provider.client.Sign, &kms.SignInput{
		KeyId: &k.arn, Message: message, MessageType: kind, SigningAlgorithm: types.SigningAlgorithmSpec(k.algorithm),
	})
	if err != nil {
		return nil, err
	}
	return out.Signature, nil
}

// Sign sends only the digest, so a payload has no limit and stays here. KMS
// returns ECDSA signatures as DER, which is what the contract asks for.
func (k signer) Sign(ctx context.Context, digest []byte) ([]byte, error) {
	return k.sign(ctx, digest, types.MessageTypeDigest)
}

// Sign sends the whole message, since JOSE has no prehashed Ed25519.
func (k ed25519Signer) Sign(ctx context.Context, message []byte) ([]byte, error) {
	if err := checkSize(message, "Ed25519"); err != nil {
		return nil, err
	}
	return k.sign(ctx, message, types.MessageTypeRaw)
}

func checkSize(message []byte, what string) error {
	const longest = 4096
	if len(message) == 0 || len(message) > longest {
		return fault.LimitExceeded.Errorf("the encoded header and payload are outside AWS KMS's limit for %s, of 1 to %d bytes; ES256 has none", what, longest)
	}
	return nil
}

func (k macer) MAC(ctx context.Context, message []byte) ([]byte, error) {
	if err := checkSize(message, "an HMAC"); err != nil {
		return nil, err
	}
	out, err := callOn(ctx, k.provider, k.arn, k.provider.client.GenerateMac, &kms.GenerateMacInput{
		KeyId: &k.arn, Message: message, MacAlgorithm: types.MacAlgorithmSpec(k.algorithm),
	})
	if err != nil {
		return nil, err
	}
	return out.Mac, nil
}

func (k decrypter) Decrypt(ctx context.Context, ciphertext []byte, _ int) ([]byte, error) {
	out, err := k.provider.decrypt(ctx, &kms.DecryptInput{KeyId: &k.arn, CiphertextBlob: ciphertext, EncryptionAlgorithm: types.EncryptionAlgorithmSpec(k.algorithm)})
	if err != nil {
		return nil, err
	}
	return out.Plaintext, nil
}

var errRejected = errors.New("awskms: the service rejected the ciphertext")

func (p Provider) decrypt(ctx context.Context, in *kms.DecryptInput) (*kms.DecryptOutput, error) {
	const longest = 6144
	if len(in.CiphertextBlob) == 0 || len(in.CiphertextBlob) > longest {
		return nil, errRejected
	}
	out, err := callOn(ctx, p, aws.ToString(in.KeyId), p.client.Decrypt, in)
	if code := codeOf(err); code == "InvalidCiphertextException" || code == "IncorrectKeyException" {
		return nil, errRejected
	}
	return out, err
}

func (k agreer) Agree(ctx context.Context, peer *ecdh.PublicKey) ([]byte, error) {
	encoded, err := x509.MarshalPKIXPublicKey(peer)
	if err != nil {
		return nil, err
	}
	out, err := callOn(ctx, k.provider, k.arn, k.provider.client.DeriveSharedSecret, &kms.DeriveSharedSecretInput{
		KeyId: &k.arn, PublicKey: encoded, KeyAgreementAlgorithm: types.KeyAgreementAlgorithmSpec(k.algorithm),
	})
	if err != nil {
		return nil, err
	}
	return out.SharedSecret, nil
}
