//go:build cgo

package pkcs11

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	p11 "github.com/miekg/pkcs11"
)

var errWrongPIN = errors.New("the token refused the PIN, which is not sent again, since that would lock it; correct the PIN file")

const firstPINPause, longestPINPause = 5 * time.Second, time.Hour

// pinFailures remembers what the token said of each PIN, so that a wrong one
// cannot use up its tries.
type pinFailures map[[sha256.Size]byte]*pinFailure

type pinFailure struct {
	err     error
	pause   time.Duration
	retryAt time.Time
}

// check returns an error if the PIN must not be sent now.
func (f pinFailures) check(pin []byte) error {
	last := f[sha256.Sum256(pin)]
	if last != nil && (errors.Is(last.err, errWrongPIN) || time.Now().Before(last.retryAt)) {
		return last.err
	}
	return nil
}

func (f pinFailures) forget(pin []byte) { delete(f, sha256.Sum256(pin)) }

// record notes a failed login, and returns the error to report. Counted says
// that the token's flags show one more wrong try than before.
func (f pinFailures) record(pin []byte, err error, counted bool) error {
	id := sha256.Sum256(pin)
	switch {
	case counted || is(err, p11.CKR_PIN_INCORRECT, p11.CKR_PIN_INVALID, p11.CKR_PIN_LEN_RANGE, p11.CKR_PIN_EXPIRED):
		f[id] = &pinFailure{err: fmt.Errorf("%w (%w)", errWrongPIN, err)}
	case isUnrelatedToPIN(err):
		return fmt.Errorf("logging in: %w", err)
	default: // It may be some vendor's word for a wrong PIN.
		pause := firstPINPause
		if last := f[id]; last != nil {
			pause = min(2*last.pause, longestPINPause)
		}
		f[id] = &pinFailure{fmt.Errorf("logging in, which is tried again after %s: %w", pause, err), pause, time.Now().Add(pause)}
	}
	return f[id].err
}

func isUnrelatedToPIN(err error) bool {
	return is(err, p11.CKR_DEVICE_ERROR, p11.CKR_DEVICE_MEMORY, p11.CKR_DEVICE_REMOVED, p11.CKR_HOST_MEMORY,
		p11.CKR_TOKEN_NOT_PRESENT, p11.CKR_TOKEN_NOT_RECOGNIZED, p11.CKR_CRYPTOKI_NOT_INITIALIZED,
		p11.CKR_SESSION_COUNT, p11.CKR_SESSION_HANDLE_INVALID, p11.CKR_SESSION_CLOSED,
		p11.CKR_FUNCTION_CANCELED, p11.CKR_OPERATION_ACTIVE,
		p11.CKR_USER_ANOTHER_ALREADY_LOGGED_IN, p11.CKR_USER_TOO_MANY_TYPES, p11.CKR_USER_PIN_NOT_INITIALIZED)
}
