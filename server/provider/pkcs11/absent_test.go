//go:build !cgo

package pkcs11

import (
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestAbsence(t *testing.T) {
	expect.Fails(t, expect.Err(New(Config{})), "no PKCS#11 provider", "cgo")
}
