package sdk

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// TestASignatureHasOneLength respells signatures as the same number, which some libraries accept.
func TestASignatureHasOneLength(t *testing.T) {
	s, verdicts := serveKeys(t), map[string]map[string]string{}
	for _, algorithm := range []string{"RS256", "PS256", "PS512", "ES384", "EdDSA"} {
		expect.Must(s.CreateKey(t.Context(), algorithm, client.KeySpec{Algorithm: algorithm}, nil))
		signed, signature := s.signWithLeadingZero(t, algorithm)
		verdicts[algorithm] = map[string]string{
			signed + encode(signature):                       "",
			signed + encode(signature[1:]):                   "SIGNATURE_INVALID",
			signed + encode(append([]byte{0}, signature...)): "SIGNATURE_INVALID",
		}
	}
	eachVerifier(t, func(t *testing.T, d *driver) {
		d.connect(s.token, s.addr)
		for key, tokens := range verdicts {
			d.do("verifier", members{"key": key, "checks": forAPI})
			for token, want := range tokens {
				for _, op := range []string{"verify_jwt", "verify_locally"} {
					if got := d.try(op, members{"key": key, "checks": forAPI, "object": token}); got.Reason != want {
						t.Errorf("%s, %s of %d characters: got %.200v, want the reason %q", key, op, len(token), got, want)
					}
				}
			}
		}
	})
}

// signWithLeadingZero returns a token in two parts. About one signature in 256 starts with a zero byte.
func (s *server) signWithLeadingZero(t *testing.T, key string) (signed string, signature []byte) {
	for range 20_000 {
		token := expect.Must(s.SignJWT(t.Context(), key, `{"aud":"api"}`, &client.SignJWTOptions{TTL: time.Hour}))
		end := strings.LastIndexByte(token, '.') + 1
		if signature = expect.Must(base64.RawURLEncoding.DecodeString(token[end:])); signature[0] == 0 {
			return token[:end], signature
		}
	}
	t.Fatal("no signature starts with a zero byte")
	return "", nil
}
