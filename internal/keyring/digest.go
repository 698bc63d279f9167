package keyring

import (
	"cmp"
	"context"

	"github.com/signet-kms/signet/internal/fault"
)

// SignDigest signs as a crypto.Signer does, with the primary version. Unless
// version is 0, the primary must be that one.
func (r *Ring) SignDigest(ctx context.Context, key string, version uint32, digest []byte) (Output, error) {
	k, err := r.Get(ctx, key)
	if err != nil {
		return Output{}, err
	}
	if !k.publishesAhead() {
		return Output{}, fault.NotAllowed.Errorf("key %q is for %s, and only an asymmetric signing key signs digests", k.Name, k.Algorithm)
	}
	if err := cmp.Or(k.require(AllowDigest), k.checkUnprofiled(), r.Limits.CheckPayload(len(digest)), r.checkWrites(k)); err != nil {
		return Output{}, err
	}
	v, err := k.primary()
	switch {
	case err != nil:
		return Output{}, err
	case version != 0 && version != v.Number:
		return Output{}, fault.NotAllowed.Errorf("version %d is not the primary of key %q, so it does not sign", version, k.Name)
	case k.alg.Hash != 0 && len(digest) != k.alg.Hash.Size():
		return Output{}, fault.InvalidRequest.Errorf("%s signs a %s digest of %d bytes, not %d", k.Algorithm, k.alg.Hash, k.alg.Hash.Size(), len(digest))
	}
	signature, err := v.key.SignDigest(ctx, digest)
	return Output{signature, k.use(&v.key)}, err
}
