package key

import (
	"cmp"
	"context"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// Adopt makes material that is already in a provider the key's primary version.
// ID is its kid, if existing objects carry one.
func Adopt(spec Spec, policy Policy, reference, id string) Change {
	return Change{Action: "adopt", Detail: reference, mayCreate: true, apply: func(ctx context.Context, e *Edit) (err error) {
		if len(id) > longestID || len(reference) > 2048 {
			return fault.LimitExceeded.Errorf("the kid is over the limit of %d bytes, or the provider's name for the key over 2048", longestID)
		}
		if e.exists() {
			err = cmp.Or(e.checkOwn(), e.checkUnchanged(spec, policy))
		} else {
			err = e.startKey(spec, policy)
		}
		if err != nil {
			return err
		}
		if err := e.completeBans(ctx); err != nil {
			return err
		}
		v := &Version{VersionRecord: VersionRecord{Origin: Adopted, ID: id, AnyID: id == "", Bits: 8 * e.secretSize()}}
		if err := e.provision(ctx, v, Order{Reference: reference}); err != nil {
			return err
		}
		fingerprint, err := e.takeFingerprint(ctx, v)
		if err := cmp.Or(err, e.checkNotBanned([]string{fingerprint})); err != nil {
			return err
		}
		e.noteMaterial(v, fingerprint)
		if !e.exists() && !e.Alg.Symmetric() { // Later versions are made like this one.
			e.Curve, e.Bits = v.Curve, v.Bits
		}
		e.promote(v.Number)
		e.imported = []uint32{v.Number}
		return nil
	}}
}

// recordShape gives an adopted version the size or curve that it turned out to have.
func (e *Edit) recordShape(v *Version, shape jwa.Shape) error {
	v.Curve, v.Bits = shape.Curve, shape.Bits
	if shape.Type == jwa.RSA {
		return e.env.Limits.CheckRSA(shape.Bits)
	}
	return nil
}
