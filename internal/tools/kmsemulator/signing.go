package main

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"sync"

	"filippo.io/mldsa"
	"filippo.io/mldsa/mldsacrypto"
	"filippo.io/mldsa/x509"
	"github.com/nsmithuk/local-kms/src/cmk"
	"github.com/nsmithuk/local-kms/src/config"
	"github.com/nsmithuk/local-kms/src/data"
)

// signers holds the Ed25519 and ML-DSA keys, by ARN. The emulator keeps the state of
// each, under a key of a kind that it knows.
var signers sync.Map

type signer struct {
	crypto.Signer
	spec string
}

func generate(spec string) crypto.Signer {
	if spec == "ECC_NIST_EDWARDS25519" {
		_, private, err := ed25519.GenerateKey(nil)
		return must(private, err)
	}
	if set, ok := map[string]mldsa.Parameters{"ML_DSA_44": mldsa.MLDSA44(), "ML_DSA_65": mldsa.MLDSA65(), "ML_DSA_87": mldsa.MLDSA87()}[spec]; ok {
		return must(mldsa.GenerateKey(set))
	}
	return nil
}

func extendSigning(database *data.Database, operation string, in request) map[string]any {
	if private := generate(in.KeySpec); private != nil && operation == "CreateKey" && in.KeyUsage == "SIGN_VERIFY" {
		id := rand.Text()
		key := must(cmk.NewEccKey("ECC_NIST_P256", cmk.KeyMetadata{
			Arn: config.EnsureArn("key/", id), KeyId: id, Enabled: true, KeyState: cmk.KeyStateEnabled, Description: &in.Description,
		}, ""))
		must(0, database.SaveKey(key))
		signers.Store(key.Metadata.Arn, signer{private, in.KeySpec})
		return map[string]any{"KeyMetadata": key.Metadata}
	}
	found, ok := signers.Load(in.KeyID)
	if !ok {
		return nil
	}
	key, state := found.(signer), *must(database.LoadKey(in.KeyID)).GetMetadata()
	_, isEd25519 := key.Signer.(ed25519.PrivateKey)
	switch asked := in.SigningAlgorithm + " " + in.MessageType; {
	case operation == "DescribeKey":
		state.KeySpec = cmk.KeySpec(key.spec)
		return map[string]any{"KeyMetadata": state}
	case !state.Enabled:
	case operation == "GetPublicKey":
		return map[string]any{"PublicKey": must(x509.MarshalPKIXPublicKey(key.Public()))}
	case isEd25519 && asked == "ED25519_SHA_512 RAW" && len(in.Message) <= 4096:
		return map[string]any{"Signature": must(key.Sign(nil, in.Message, crypto.Hash(0)))}
	case !isEd25519 && asked == "ML_DSA_SHAKE_256 EXTERNAL_MU":
		return map[string]any{"Signature": must(key.Sign(nil, in.Message, mldsacrypto.MLDSAMu))}
	}
	return nil
}
