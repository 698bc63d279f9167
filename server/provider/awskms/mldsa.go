package awskms

import (
	"context"
	"crypto/sha3"
	"crypto/x509/pkix"
	"encoding/asn1"

	"github.com/aws/aws-sdk-go-v2/service/kms/types"
	"github.com/cloudflare/circl/sign/schemes"
)

// An mldsaSigner sends KMS only the message representative μ (FIPS 204, algorithm 7),
// so a payload has no limit and stays here.
type mldsaSigner struct {
	key
	publicHash []byte // tr
}

// openMLDSA reads a SubjectPublicKeyInfo, which crypto/x509 cannot for ML-DSA.
func openMLDSA(k key, parameterSet string, der []byte) (s mldsaSigner, err error) {
	var info struct {
		Algorithm pkix.AlgorithmIdentifier
		Public    asn1.BitString
	}
	if _, err := asn1.Unmarshal(der, &info); err != nil {
		return s, err
	}
	k.public, err = schemes.ByName(parameterSet).UnmarshalBinaryPublicKey(info.Public.Bytes)
	return mldsaSigner{k, sha3.SumSHAKE256(info.Public.Bytes, 64)}, err
}

func (k mldsaSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	h, mu := sha3.NewSHAKE256(), make([]byte, 64)
	for _, part := range [][]byte{k.publicHash, {0, 0}, message} { // pure ML-DSA, with an empty context
		_, _ = h.Write(part) // Neither this nor Read fails.
	}
	_, _ = h.Read(mu)
	return k.sign(ctx, mu, types.MessageTypeExternalMu)
}
