package keyfile

import (
	"crypto/ed25519"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/textfile"
)

// The encodings of a bare Ed25519 key. A seed and a public key look alike, so
// the user must say which it is.
const (
	Ed25519Seed   = "ed25519-seed" // alone, or followed by its public key
	Ed25519Public = "ed25519-public"
)

const ed25519Advice = "if it is a bare Ed25519 key, state the format " + Ed25519Seed + " for a private key, or " + Ed25519Public

// decodeEd25519 returns nil unless data is 32 or 64 bytes in hex or base64. No
// text is of such a size in both.
func decodeEd25519(data []byte) []byte {
	text := unquote(textfile.Decode(data))
	fromHex, _ := decodeHex(text)
	fromBase64, ok := decodeBase64(text)
	switch {
	case len(fromHex) == ed25519.SeedSize || len(fromHex) == ed25519.PrivateKeySize:
		return fromHex
	case ok && (len(fromBase64) == ed25519.SeedSize || len(fromBase64) == ed25519.PrivateKeySize):
		return fromBase64
	}
	return nil
}

func parseEd25519(data []byte, encoding string) (jwk.Key, error) {
	raw := decodeEd25519(data)
	switch {
	case raw == nil:
		return jwk.Key{}, fault.Malformed.Errorf("a bare Ed25519 key is 32 bytes in base64 or hex, or 64 for a seed with its public key")
	case encoding == Ed25519Public && len(raw) != ed25519.PublicKeySize:
		return jwk.Key{}, fault.InvalidKey.Errorf("an Ed25519 public key is 32 bytes; 64 are a private key, whose format is %s", Ed25519Seed)
	case encoding == Ed25519Public:
		return publicKey(ed25519.PublicKey(raw))
	}
	private := ed25519.NewKeyFromSeed(raw[:ed25519.SeedSize])
	if len(raw) == ed25519.PrivateKeySize && !private.Equal(ed25519.PrivateKey(raw)) {
		return jwk.Key{}, errHalves
	}
	return privateKey(private)
}
