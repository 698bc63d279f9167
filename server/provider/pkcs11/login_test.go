//go:build cgo

package pkcs11

import (
	"os"
	"testing"
	"time"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
)

// checkAtOnce skips the second that passes between attempts to log in.
func checkAtOnce(t *testing.T, p *Provider) error {
	p.failedAt = time.Time{}
	return p.Check(t.Context())
}

func TestABusyTokenDoesNotBlockThePIN(t *testing.T) {
	p, shim := startShim(t)
	codes := []uint{
		p11.CKR_SESSION_COUNT, p11.CKR_HOST_MEMORY, p11.CKR_DEVICE_MEMORY, p11.CKR_DEVICE_ERROR, p11.CKR_FUNCTION_CANCELED,
		p11.CKR_CRYPTOKI_NOT_INITIALIZED, p11.CKR_USER_ANOTHER_ALREADY_LOGGED_IN, p11.CKR_USER_PIN_NOT_INITIALIZED,
	}
	shim.FailNext("C_Login", codes...)
	for range codes {
		expect.Refused(t, checkAtOnce(t, p), provider.ErrUnavailable)
	}
	expect.OK(t, checkAtOnce(t, p))
}

func TestARefusedPINIsNotSentAgain(t *testing.T) {
	// The last is no verdict, but the token's flags show that it counted a try.
	for _, code := range []uint{p11.CKR_PIN_INCORRECT, p11.CKR_PIN_LEN_RANGE, p11.CKR_GENERAL_ERROR} {
		t.Run(p11.Error(code).Error(), func(t *testing.T) {
			p, shim := startShim(t)
			expect.OK(t, os.WriteFile(p.config.PINFile, []byte("a wrong pin"), 0o600))
			shim.Reword("C_Login", code)
			for range 3 {
				expect.Refused(t, checkAtOnce(t, p), provider.ErrUnavailable, "refused the PIN")
			}
			expect.Equal(t, "logins", shim.Calls("C_Login"), 1)
		})
	}
}

func TestAnUnclearFailureIsTriedAgainLessAndLessOften(t *testing.T) {
	p, shim := startShim(t)
	shim.Fail("C_Login", p11.CKR_GENERAL_ERROR)
	retryAt := func(at time.Time) {
		for _, failure := range p.pins {
			failure.retryAt = at
		}
	}
	for attempt := range 12 {
		pause := min(5*time.Second<<attempt, time.Hour)
		expect.Contains(t, fault.Explain(checkAtOnce(t, p)), "after "+pause.String(), "CKR_GENERAL_ERROR")
		retryAt(time.Now().Add(time.Hour))
		expect.Refused(t, checkAtOnce(t, p), provider.ErrUnavailable)
		expect.Equal(t, "logins", shim.Calls("C_Login"), attempt+1)
		retryAt(time.Time{})
	}
	shim.Fail("C_Login", p11.CKR_OK)
	expect.OK(t, checkAtOnce(t, p))
	expect.Equal(t, "failures remembered", len(p.pins), 0)
}
