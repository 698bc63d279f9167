//go:build cgo

package pkcs11

import (
	"testing"
	"time"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
)

func TestALastingFaultLogsInAgainAndFailsTheCheck(t *testing.T) {
	for _, code := range []uint{p11.CKR_DEVICE_ERROR, p11.CKR_GENERAL_ERROR, p11.CKR_FUNCTION_FAILED} {
		t.Run(p11.Error(code).Error(), func(t *testing.T) {
			p, shim := startShim(t)
			ctx, key := t.Context(), generate(t, p, es256).(provider.Signer)
			shim.Fail("C_Sign", code)
			expect.Refused(t, expect.Err(key.Sign(ctx, secret)), provider.ErrUnavailable)
			expect.Equal(t, "logins", shim.Calls("C_Login"), 2)
			expect.Equal(t, "initializations", shim.Calls("C_Initialize"), 2)
			expect.Refused(t, p.Check(ctx), provider.ErrUnavailable)

			shim.Fail("C_Sign", p11.CKR_OK)
			expect.OK(t, expect.Err(key.Sign(ctx, secret)))
			expect.OK(t, p.Check(ctx))
		})
	}
}

func TestTheCheckReachesTheDevice(t *testing.T) {
	p, shim := startShim(t)
	shim.Fail("C_GenerateRandom", p11.CKR_DEVICE_ERROR)
	expect.Refused(t, p.Check(t.Context()), provider.ErrUnavailable)
	// A token may have no generator, or keep it from this user.
	for _, code := range []uint{p11.CKR_OK, p11.CKR_RANDOM_NO_RNG, p11.CKR_FUNCTION_NOT_SUPPORTED, p11.CKR_FUNCTION_REJECTED} {
		shim.Fail("C_GenerateRandom", code)
		expect.OK(t, p.Check(t.Context()))
	}
}

func TestFaultsCauseFewLoginsAndAreForgotten(t *testing.T) {
	p, shim := startShim(t)
	ctx, key := t.Context(), generate(t, p, es256).(provider.Signer)
	shim.Fail("C_Sign", p11.CKR_DEVICE_ERROR)
	for resetAt, logins := range map[time.Time]int{time.Now().Add(time.Hour): 0, time.Now().Add(-faultMemory): 1} {
		before := shim.Calls("C_Login")
		p.health.resetAt = resetAt
		expect.Refused(t, expect.Err(key.Sign(ctx, secret)), provider.ErrUnavailable)
		expect.Equal(t, "logins", shim.Calls("C_Login")-before, logins)
	}
	p.health.faultAt = time.Now().Add(-faultMemory)
	expect.OK(t, p.Check(ctx))
}

func TestALostDeviceIsLoggedInToAgain(t *testing.T) {
	p, shim := startShim(t)
	key := generate(t, p, es256).(provider.Signer)
	for _, code := range []uint{p11.CKR_SESSION_CLOSED, p11.CKR_SESSION_HANDLE_INVALID, p11.CKR_TOKEN_NOT_PRESENT, p11.CKR_DEVICE_REMOVED} {
		before := shim.Calls("C_Login")
		shim.FailNext("C_Sign", code)
		expect.OK(t, expect.Err(key.Sign(t.Context(), secret)))
		expect.Equal(t, "logins", shim.Calls("C_Login")-before, 1)
	}
}
