package e2e

import (
	"fmt"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestEveryKeySignsOnceALeakIsDealtWith(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	c := serve(t, dir).admin(t, client.WithAttempts(1))
	const keys = 4 // They take longer to replace than the server takes to see them revoked.
	for n := range keys {
		expect.Must(c.CreateKey(t.Context(), fmt.Sprint("k", n), client.KeySpec{Algorithm: "RS256", RSABits: 3072}, nil))
	}
	run(t, dir, "", binary, "root-key", "rotate", "--revoke-keys")
	for n := range keys {
		expect.OK(t, expect.Err(c.Sign(t.Context(), fmt.Sprint("k", n), nil, nil)))
	}
}
