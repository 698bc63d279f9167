//go:build cgo

package pkcs11

import (
	"context"
	"errors"
	"sync"
	"time"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
)

// faultMemory is how long a fault fails the health check, and the least time
// between the new logins that faults cause.
const faultMemory = 30 * time.Second

// isDeviceFault reports an error that blames the token and not the request.
func isDeviceFault(err error) bool {
	return is(err, p11.CKR_DEVICE_ERROR, p11.CKR_DEVICE_MEMORY, p11.CKR_GENERAL_ERROR, p11.CKR_FUNCTION_FAILED)
}

// deviceHealth tracks the faults of a token whose sessions still look sound.
type deviceHealth struct {
	mu      sync.Mutex
	fault   error // of the last use of a key
	faultAt time.Time
	resetAt time.Time
}

// record notes how the use of a key ended.
func (h *deviceHealth) record(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case err == nil || errors.Is(err, errRejected):
		h.fault = nil
	case isDeviceFault(err):
		h.fault, h.faultAt = err, time.Now()
	}
}

// recentFault expires, because a server that is thought unhealthy may get no
// request that could clear it.
func (h *deviceHealth) recentFault() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.faultAt) >= faultMemory {
		return nil
	}
	return h.fault
}

// claimReset reports whether a fault may cause a new login now. That stalls
// every session, which one broken key must not do at each request.
func (h *deviceHealth) claimReset() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.resetAt) < faultMemory {
		return false
	}
	h.resetAt = time.Now()
	return true
}

// Check implements [provider.Checker]. It uses no key.
func (p *Provider) Check(ctx context.Context) error {
	if _, err := run(ctx, p, operationTimeout, func(s session) (any, error) { return nil, s.ping() }); err != nil {
		return err
	}
	if err := p.health.recentFault(); err != nil {
		return fault.ProviderUnavailable.Because(err, "the PKCS#11 token failed at the last use of a key")
	}
	return nil
}

// ping asks for random bytes, because a library may answer for a session
// without asking the device. A token that only declines is alive.
func (s session) ping() error {
	_, err := s.GenerateRandom(s.handle, 16)
	if isDeviceFault(err) || isStale(err) {
		return err
	}
	return s.checkLoggedIn()
}
