// Package jose holds what the JOSE formats share: strict JSON objects, strict
// base64url, headers and limits.
//
// The packages below it implement one format each. None of them does I/O or
// holds a private key: they reach private operations through [jwa.Key].
package jose

import "github.com/signet-kms/signet/internal/fault"

// Limits bound the work that one object can cause. Each is checked before the
// work it bounds.
type Limits struct {
	Payload    int // bytes of a payload or plaintext, also after inflating
	Header     int // bytes of one decoded header
	Depth      int // nesting of JSON arrays and objects
	Signatures int // signatures or recipients in one object
	Iterations int // PBES2 iterations, over all tries on one object
}

// DefaultLimits returns the limits that apply unless configured otherwise.
func DefaultLimits() Limits {
	return Limits{Payload: 8 << 20, Header: 64 << 10, Depth: 64, Signatures: 32, Iterations: 1_200_000}
}

// CheckPayload refuses content of n bytes if it is over the limit.
func (l Limits) CheckPayload(n int) error {
	if n > l.Payload {
		return fault.LimitExceeded.Errorf("the content is larger than the payload limit of %d bytes", l.Payload)
	}
	return nil
}

// CheckHeader refuses a header of n bytes if it is over the limit.
func (l Limits) CheckHeader(n int) error {
	if n > l.Header {
		return fault.LimitExceeded.Errorf("a header is larger than the header limit of %d bytes", l.Header)
	}
	return nil
}

// CheckSignatures refuses n signatures or recipients if they are too many.
func (l Limits) CheckSignatures(n int) error {
	if n > l.Signatures {
		return fault.LimitExceeded.Errorf("there are more signatures or recipients than the limit of %d", l.Signatures)
	}
	return nil
}

// MostSpecific chooses which failure to report when no signature or recipient
// of an object worked: the one that came closest to succeeding.
func MostSpecific(a, b error) error {
	if closeness(b) > closeness(a) {
		return b
	}
	return a
}

func closeness(err error) int {
	if err == nil {
		return 0
	}
	switch fault.ReasonOf(err) {
	case fault.AlgorithmMismatch:
		return 1
	case fault.Unsecured:
		return 2
	case fault.UnknownKeyID:
		return 3
	case fault.Malformed, fault.UnknownCritical, fault.KeyDisabled, fault.Untrusted:
		return 4
	case fault.SignatureInvalid, fault.DecryptionFailed:
		return 5
	}
	// An outage outranks a verdict: the attempt that could not be made might
	// have succeeded.
	return 6
}
