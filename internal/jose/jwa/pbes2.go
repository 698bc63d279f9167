package jwa

import (
	"context"
	"crypto"
	"slices"
	"strconv"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// pbes2 is RFC 7518 §4.8. It writes the given number of iterations unless the
// header already has a "p2c".
type pbes2 struct{ iterations int }

func pbes2Algorithm(name string, hash crypto.Hash, size, iterations int) *Algorithm {
	return &Algorithm{Name: name, KeyType: Passphrase, Hash: hash, Size: size, Primitive: name, manager: pbes2{iterations}}
}

// Iterations returns the PBES2 iteration count that a writes, or 0.
func (a *Algorithm) Iterations() int {
	p, _ := a.manager.(pbes2)
	return p.iterations
}

func (p pbes2) send(ctx context.Context, k *Key, x *Exchange) error {
	const saltSize = 16
	salt, err := Random(x.Rand, saltSize)
	if err != nil {
		return err
	}
	iterations := p.iterations
	if x.Header.Has("p2c") {
		if iterations, err = IterationCount(x.Header); err != nil {
			return err
		}
	}
	x.Params = jose.Object{{Name: "p2s", Value: jose.Bytes(salt)}, {Name: "p2c", Value: jose.Int(int64(iterations))}}
	kek, err := p.derive(ctx, k, salt, iterations)
	if err != nil {
		return err
	}
	return x.wrapUnder(ctx, kek)
}

// receive relies on the format to have charged a [Budget].
func (p pbes2) receive(ctx context.Context, k *Key, x *Exchange) ([]byte, error) {
	const shortestSalt = 8
	salt, err := x.Header.Decode("p2s")
	if err != nil {
		return nil, err
	}
	if len(salt) < shortestSalt {
		return nil, fault.Malformed.Errorf(`"p2s" must be at least %d bytes long`, shortestSalt)
	}
	iterations, err := IterationCount(x.Header)
	if err != nil {
		return nil, err
	}
	kek, err := p.derive(ctx, k, salt, iterations)
	if err != nil {
		return nil, err
	}
	return x.unwrapUnder(ctx, kek)
}

func (pbes2) derive(ctx context.Context, k *Key, salt []byte, iterations int) ([]byte, error) {
	d, err := private[deriver](ctx, k)
	if err != nil {
		return nil, err
	}
	return d.Derive(ctx, slices.Concat([]byte(k.Algorithm.Name), []byte{0}, salt), iterations)
}

// IterationCount reads "p2c".
func IterationCount(h jose.Header) (int, error) {
	// Out of range, ParseInt returns the nearest value, which no limit admits.
	n, _ := strconv.ParseInt(string(h.Part("p2c").Get("p2c")), 10, 32)
	if n <= 0 {
		return 0, fault.Malformed.Errorf(`"p2c" must be a positive integer`)
	}
	return int(n), nil
}

// IterationCountWithin is [IterationCount] for a format that has only one try,
// and so needs no [Budget].
func IterationCountWithin(h jose.Header, limit int) (int, error) {
	n, err := IterationCount(h)
	if n > limit {
		return 0, tooManyIterations(limit)
	}
	return n, err
}

func tooManyIterations(limit int) error {
	return fault.LimitExceeded.Errorf(`"p2c" asks for more than the limit of %d PBES2 iterations`, limit)
}
