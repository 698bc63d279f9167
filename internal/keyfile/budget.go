package keyfile

import (
	"context"

	"github.com/signet-kms/signet/internal/fault"
)

// Bounds on one file. The costs are totals, so that repeating a key gains nothing.
const (
	maxKeys         = 1000
	maxCertificates = 100
	maxRSABits      = 16384
	maxRSAWork      = 2048     // in 2048-bit private keys; the cost is cubic in the size
	maxPrimeWork    = 512      // in 2048-bit public keys
	maxScryptBytes  = 64 << 20 // 128·N·r·p; OpenSSL asks for 16 MiB
	maxBcryptRounds = 256      // ssh-keygen asks for 16 or 24, and guides advise 100
)

// A budget counts the work that a file has asked for. Going over it refuses
// the whole file, not just the key that came last.
type budget struct {
	ctx      context.Context
	limit    int // of iterations
	exceeded error

	iterations, scryptBytes, bcryptRounds, rsaWork, primeWork int
}

// stopped returns why no more work may be done, if there is a reason.
func (b *budget) stopped() error {
	if b.exceeded != nil {
		return b.exceeded
	}
	return b.ctx.Err()
}

func (b *budget) exceed(format string, limit int) error {
	if b.exceeded == nil {
		b.exceeded = fault.LimitExceeded.Errorf(format, limit)
	}
	return b.exceeded
}

func (b *budget) spend(spent *int, n, limit int, format string) error {
	switch {
	case n <= 0:
		return fault.Malformed.Errorf("the cost of the key derivation must be positive")
	case n > limit-*spent:
		return b.exceed(format, limit)
	}
	*spent += n
	return b.stopped()
}

func (b *budget) spendIterations(n int) error {
	return b.spend(&b.iterations, n, b.limit, "the file asks for more than the limit of %d key derivation iterations")
}

func (b *budget) spendBcrypt(rounds uint32) error {
	return b.spend(&b.bcryptRounds, int(min(rounds, maxBcryptRounds+1)), maxBcryptRounds,
		"the file asks for more than the limit of %d bcrypt rounds")
}

func (b *budget) spendScrypt(n, r, p int) error {
	cost := int64(128)
	for _, factor := range [...]int{n, r, p} {
		// Clamping keeps the product from overflowing.
		cost = min(cost*int64(min(max(factor, 0), maxScryptBytes)), maxScryptBytes+1)
	}
	return b.spend(&b.scryptBytes, int(cost), maxScryptBytes, "the file asks for more than the limit of %d bytes of scrypt memory")
}

// spendRSA pays for checking a private key whose longest number has this size.
func (b *budget) spendRSA(bits int) error {
	if bits > maxRSABits {
		return errRSASize
	}
	size := max(bits/512, 4)
	return b.spend(&b.rsaWork, size*size*size/64, maxRSAWork,
		"the file's RSA private keys take more work to check than the limit of %d keys of 2048 bits")
}

// affordPrimeTest pays for testing a public modulus. A file that cannot afford
// it is not refused: its further keys go without that one test.
func (b *budget) affordPrimeTest(bits int) bool {
	size := max(bits/512, 4)
	cost := size * size * size / 64
	if b.primeWork+cost > maxPrimeWork {
		return false
	}
	b.primeWork += cost
	return true
}

var errRSASize = fault.LimitExceeded.Errorf("the RSA key is longer than the limit of %d bits", maxRSABits)
