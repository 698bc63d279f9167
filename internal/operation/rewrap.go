package operation

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/transit"
)

// A RewrapRequest asks for a JWE under a key's primary version.
type RewrapRequest struct {
	Key         string
	Destination string // empty for Key
	Object      []byte
	AAD         []byte // checked if it is given, and kept either way
	Context     []byte // Transit's; see [associatedData]
	DropOthers  bool   // accept an object with several recipients
	Version     uint32 // the only version of Key to try; 0 lets the object choose
	Revoked     bool   // accept an object under a revoked version
}

// A Rewrapping is the new object, and the version that opened the old one.
type Rewrapping struct {
	Output
	Source key.Use
}

// ofTheKey lists the parameters that speak of the old key or cipher.
var ofTheKey = append([]string{"alg", "kid", "enc", "epk", "iv", "tag", "p2s", "p2c", "jku", "x5u"}, key.Embeddable...)

// Rewrap encrypts a JWE's plaintext anew, with the same associated data, format
// and caller's parameters. A JWE-04 object becomes a standard one.
func (p *Performer) Rewrap(ctx context.Context, req RewrapRequest) (Rewrapping, error) {
	if transit.IsCiphertext(req.Object) {
		return p.rewrapTransit(ctx, req)
	}
	req.AAD = associatedData(req.AAD, req.Context)
	from, m, err := p.parseFor(ctx, req.Key, req.Object)
	if err != nil {
		return Rewrapping{}, err
	}
	to, err := p.keys.Get(ctx, cmp.Or(req.Destination, req.Key))
	if err != nil {
		return Rewrapping{}, err
	}
	again, dropped := EncryptRequest{AAD: req.AAD, Format: Compact}, ofTheKey
	var critical []string
	if standard, ok := m.(*jwe.Message); !ok {
		dropped = slices.Concat(dropped, []string{"int", "kdf"})
	} else {
		if len(standard.Recipients) > 1 && !req.DropOthers {
			return Rewrapping{}, fault.NotAllowed.Errorf("the JWE has %d recipients, and the result would have one; say that the others are to be dropped", len(standard.Recipients))
		}
		again.Format = p.formatOf(jose.JWE, req.Object)
		if len(req.AAD) == 0 {
			again.AAD = standard.AAD
		}
		// The extensions stay critical, for whoever decrypts.
		critical, _ = standard.Protected.Strings("crit")
	}
	versions, err := from.Reader(req.Version, req.Revoked)
	if err != nil {
		return Rewrapping{}, err
	}
	d, err := p.decrypt(ctx, m, from, versions, again.AAD, critical)
	if err != nil {
		return Rewrapping{}, err
	}
	defer clear(d.Plaintext)
	again.Plaintext = d.Plaintext
	kept := jose.Header{Protected: d.Header.Protected.Without(dropped...), Unprotected: d.Header.Unprotected.Without(dropped...)}
	out, err := p.encrypt(ctx, []*key.Key{to}, kept, again)
	return Rewrapping{out, p.countRead(from, d.Key)}, err
}

// GenerateDataKey returns size random bytes, 32 by default, and their JWE.
func (p *Performer) GenerateDataKey(ctx context.Context, name string, size int, aad, transitContext []byte) ([]byte, Output, error) {
	const smallest, largest = 16, 1024
	size = cmp.Or(size, 32)
	if size < smallest || size > largest {
		return nil, Output{}, fault.InvalidRequest.Errorf("a data key has %d to %d bytes", smallest, largest)
	}
	dataKey := make([]byte, size)
	rand.Read(dataKey)
	out, err := p.Encrypt(ctx, EncryptRequest{Key: name, Plaintext: dataKey, AAD: aad, Context: transitContext})
	if err != nil {
		return nil, out, err
	}
	return dataKey, out, nil
}
