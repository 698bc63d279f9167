package jwk

import (
	"crypto"
	"crypto/x509"
	"encoding/base64"

	"github.com/signet-kms/signet/internal/jose"
)

// EmbeddedKey returns the public key in a header's "jwk" or "x5c", or nil if there
// is none that can be read. It is the sender's word, and proves nothing.
func EmbeddedKey(h jose.Header) crypto.PublicKey {
	if h.Has("jwk") {
		o, _ := jose.ParseObject("jwk", h.Part("jwk").Get("jwk"), 2)
		if public, err := ParsePublic(o); err == nil {
			return public
		}
	}
	chain, _ := h.Part("x5c").Strings("x5c")
	if len(chain) == 0 {
		return nil
	}
	der, _ := base64.StdEncoding.DecodeString(chain[0])
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		return nil
	}
	return leaf.PublicKey
}
