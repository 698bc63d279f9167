package key

import (
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// Limits bound objects and keys.
type Limits struct {
	jose.Limits
	MinRSABits, MaxRSABits int
	KeyFile                int // bytes of a key file or a remote JWK Set
	// Messages is how many a version writes before its key rotates, if [Suite.CapsMessages].
	Messages uint64
}

// DefaultLimits returns the limits that apply unless configured otherwise.
func DefaultLimits() Limits {
	return Limits{Limits: jose.DefaultLimits(), MinRSABits: 2048, MaxRSABits: 8192, KeyFile: 1 << 20, Messages: 1 << 30}
}

// CheckRSA refuses a modulus of the wrong size.
func (l Limits) CheckRSA(bits int) error {
	if bits < l.MinRSABits || bits > l.MaxRSABits {
		return fault.LimitExceeded.Errorf("an RSA key of %d bits is outside the limits of %d to %d bits", bits, l.MinRSABits, l.MaxRSABits)
	}
	return nil
}

// Object returns the size of the largest serialized object, with its
// associated data: room for a payload in base64url and for its headers.
func (l Limits) Object() int { return max(2*l.Payload, l.Payload*4/3+4*l.Header) }
