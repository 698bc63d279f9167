package keyring

import (
	"bytes"
	"cmp"
	"context"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/server/provider"
)

// adopt makes material that is already in a provider the key's primary version.
func (r *Ring) adopt(ctx context.Context, c Change, req ImportRequest) (result Result, err error) {
	switch {
	case len(req.Data)+len(req.Passphrase) > 0 || req.DecryptionKey+req.Encoding != "" || req.JWK17 || !req.Policy.Trust.IsZero():
		return result, fault.InvalidRequest.Errorf("a key that is adopted takes no key file or trust")
	case len(req.ID) > longestID || len(req.Reference) > 2048:
		return result, fault.LimitExceeded.Errorf("the kid is over the limit of %d bytes, or the provider's name for the key over 2048", longestID)
	}
	c.Detail = req.Reference
	return r.change(ctx, c.as("adopt"), func(e *edit) (err error) {
		if e.exists() {
			err = cmp.Or(e.checkOwn(), e.checkUnchanged(req.Spec, req.Policy))
		} else {
			err = e.begin(req.Spec, req.Policy)
		}
		if err != nil {
			return err
		}
		if err := e.completeBans(ctx); err != nil {
			return err
		}
		v := &Version{versionRecord: versionRecord{Origin: Adopted, ID: req.ID, AnyID: req.ID == "", Bits: 8 * e.secretSize()}}
		err = e.provision(ctx, v, func(p provider.Provider, spec provider.Spec) (provider.Handle, error) {
			adopter, ok := p.(provider.Adopter)
			if !ok {
				return nil, fault.Unsupported.Errorf("provider %q has no keys of its own to adopt", e.Provider)
			}
			handle, err := adopter.Adopt(ctx, spec, req.Reference)
			if err != nil {
				return nil, err
			}
			// The other version's grants would be got round, and its destruction
			// would take this one's material.
			for other := range r.held {
				if other.Origin != Adopted && bytes.Equal(other.Handle, handle) {
					return nil, fault.NotAllowed.Errorf("Signet made that material for a version that still has it, so it cannot be adopted")
				}
			}
			return handle, nil
		})
		if err != nil {
			return err
		}
		fingerprint, err := e.takeFingerprint(ctx, v)
		if err := cmp.Or(err, e.checkNotBanned(fingerprint)); err != nil {
			return err
		}
		e.noteMaterial(v, fingerprint)
		if !e.exists() && !e.alg.Symmetric() { // Later versions are made like this one.
			e.Curve, e.Bits = v.Curve, v.Bits
		}
		e.promote(v.Number)
		e.imported = []uint32{v.Number}
		return nil
	})
}

// measure gives an adopted version the size or curve that it turned out to have.
func (e *edit) measure(v *Version, shape jwa.Shape) error {
	if v.Curve, v.Bits = shape.Curve, shape.Bits; shape.Type == jwa.RSA {
		return e.ring.Limits.checkRSA(shape.Bits)
	}
	return nil
}
