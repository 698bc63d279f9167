//go:build cgo && linux

package software

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software/internal/libcrypto"
)

// The contract tests show little about libcrypto unless it is really in use.
func TestWhichRSAIsUsed(t *testing.T) {
	if !strings.HasPrefix(Provider{}.RSA(), "OpenSSL 3") {
		expect.Missing(t, "RSA is done by %s", Provider{}.RSA())
	}
	handle := expect.Must(Provider{}.Generate(t.Context(), provider.Spec{Algorithm: "RS256", Bits: 2048}))
	for algorithm, fast := range map[string]bool{"RS256": true, "PS512": true, "RSA-OAEP": true, "RSA-OAEP-256": true, "RSA1_5": false} {
		for _, p := range []Provider{{}, {PureGo: true}} {
			opened := expect.Must(p.Open(t.Context(), provider.Spec{Algorithm: algorithm}, handle))
			expect.Equal(t, algorithm, strings.Contains(fmt.Sprintf("%T", opened), "fast"), fast && !p.PureGo)
		}
	}
}

// TestP256KeysShareLibcryptoAndKeepApart has Go check what many keys sign at once.
func TestP256KeysShareLibcryptoAndKeepApart(t *testing.T) {
	if err := libcrypto.LoadP256(); err != nil {
		expect.Missing(t, "%v", err)
	}
	spec, digest := provider.Spec{Algorithm: "ES256", Curve: "P-256"}, make([]byte, 32)
	var callers sync.WaitGroup
	for i := range 16 {
		scalar := append(make([]byte, 2*i), expect.Must(jwa.Random(nil, 32-2*i))...) // Some have leading zeros.
		scalar[31] |= 1
		private := expect.Must(ecdsa.ParseRawPrivateKey(elliptic.P256(), scalar))
		handle := expect.Must(Provider{}.Import(t.Context(), spec, private))
		_, fast := expect.Must(Provider{PureGo: true}.Open(t.Context(), spec, handle)).(*p256Signer)
		expect.Equal(t, "libcrypto is used when it is switched off", fast, false)
		signer := expect.Must(Provider{}.Open(t.Context(), spec, handle)).(*p256Signer)
		expect.Fails(t, expect.Err(signer.Sign(t.Context(), nil)))
		callers.Go(func() {
			seen := map[string]bool{}
			for range 100 {
				signature := expect.Must(signer.Sign(t.Context(), digest))
				expect.Equal(t, "it verifies and is new", ecdsa.VerifyASN1(&private.PublicKey, digest, signature) && !seen[string(signature)], true)
				seen[string(signature)] = true
			}
		})
	}
	callers.Wait()
}
