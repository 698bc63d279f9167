//go:build cgo && linux

package software

import (
	"fmt"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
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
