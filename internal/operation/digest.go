package operation

import (
	"cmp"
	"context"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
)

// SignDigest signs as a crypto.Signer does, with the primary version. Unless
// version is 0, the primary must be that one.
func (p *Performer) SignDigest(ctx context.Context, name string, version uint32, digest []byte) (Output, error) {
	k, err := p.keys.Get(ctx, name)
	if err != nil {
		return Output{}, err
	}
	if !k.PublishesAhead() {
		return Output{}, fault.NotAllowed.Errorf("key %q is for %s, and only an asymmetric signing key signs digests", k.Name, k.Algorithm)
	}
	if err := cmp.Or(k.Require(key.AllowDigest), k.CheckUnprofiled(), p.limits.CheckPayload(len(digest)), p.keys.CheckWrites(k)); err != nil {
		return Output{}, err
	}
	v, err := k.WritingVersion()
	switch {
	case err != nil:
		return Output{}, err
	case version != 0 && version != v.Number:
		return Output{}, fault.NotAllowed.Errorf("version %d is not the primary of key %q, so it does not sign", version, k.Name)
	case k.Alg.Hash != 0 && len(digest) != k.Alg.Hash.Size():
		return Output{}, fault.InvalidRequest.Errorf("%s signs a %s digest of %d bytes, not %d", k.Algorithm, k.Alg.Hash, k.Alg.Hash.Size(), len(digest))
	}
	signature, err := v.JOSEKey().SignDigest(ctx, digest)
	if err != nil {
		return Output{}, err
	}
	p.countWrites(k)
	return Output{signature, k.UseOf(v.JOSEKey())}, nil
}
