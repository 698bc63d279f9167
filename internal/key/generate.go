package key

import (
	"bytes"
	"context"
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/server/provider"
)

// generate adds a version with new material. The caller gives it its state.
func (e *Edit) generate(ctx context.Context) (*Version, error) {
	v := &Version{VersionRecord: VersionRecord{Origin: Generated, Curve: e.Curve, Bits: e.Bits + 8*e.secretSize()}}
	err := e.provision(ctx, v, e.takePending(v))
	if err == nil && e.Allows(AllowExport) { // It may turn up in another key.
		_, err = e.takeFingerprint(ctx, v)
	}
	return v, err
}

// provision gets v's private material from the provider, proves that it works,
// and adds v to the key.
func (e *Edit) provision(ctx context.Context, v *Version, order Order) error {
	order.Key, order.Provider, order.Spec = e.Name, e.Provider, e.ProviderSpec(v)
	obtained, err := e.env.Materials.Obtain(ctx, order)
	if _, explained := errors.AsType[*fault.Error](err); errors.Is(err, provider.ErrUnsupported) && !explained {
		return fault.Unsupported.Errorf("provider %q does not support %s", e.Provider, e.describe())
	}
	if err != nil {
		return err
	}
	v.Label, v.Handle = obtained.Label, obtained.Handle
	opened := obtained.Key
	if !e.Alg.Symmetric() && !e.Alg.Takes(jwa.ShapeOf(opened.Public())) {
		return fault.InvalidKey.Errorf("provider %q holds a key of the wrong type for %s", e.Provider, e.Algorithm)
	}
	if v.Origin == Adopted && !e.Alg.Symmetric() {
		if err := e.recordShape(v, jwa.ShapeOf(opened.Public())); err != nil {
			return err
		}
	}
	if err := e.addRetired(v, opened.Public()); err != nil {
		return err
	}
	trial := v.key
	trial.Private = jwa.Held(opened)
	if err := e.selfTest(ctx, &trial); err != nil {
		if reason := fault.ReasonOf(err); reason == fault.ProviderUnavailable || reason == fault.Overloaded || ctx.Err() != nil {
			return err
		}
		return fault.InvalidKey.Errorf("the new version failed its self-test in provider %q, and was not stored", e.Provider)
	}
	return nil
}

func (k *Key) describe() string {
	switch {
	case k.Alg == jwa.Direct:
		return "dir with " + k.primitive()
	case k.Bits != 0:
		return fmt.Sprintf("%s with %d bits", k.Algorithm, k.Bits)
	case len(k.Alg.Curves) > 1:
		return k.Algorithm + " on " + k.Curve
	}
	return k.Algorithm
}

// assignID gives v a kid if it has none, and refuses one that is taken.
func (e *Edit) assignID(v *Version, public crypto.PublicKey) (err error) {
	switch {
	case v.ID != "":
	case e.Alg.Symmetric():
		v.ID = rand.Text()
	default:
		if v.ID, err = jwk.Thumbprint(public); err != nil {
			return err
		}
	}
	// What was destroyed by mistake can be imported again from a copy.
	if slices.ContainsFunc(e.versions, func(old *Version) bool { return old.ID == v.ID && old.State != Destroyed }) {
		return fault.KeyExists.Errorf("key %q already has a version with the kid %s", e.Name, fault.Quote(v.ID))
	}
	return nil
}

// addRetired adds v to the key, as a retired version, unless it is there already.
func (e *Edit) addRetired(v *Version, public crypto.PublicKey) error {
	if v.Number != 0 {
		return e.attachMaterial(v, e.env.Materials)
	}
	if err := e.assignID(v, public); err != nil {
		return err
	}
	if !e.Alg.Symmetric() {
		members, err := jwk.PublicMembers(public)
		if err != nil {
			return err
		}
		v.Public = members.JSON()
	}
	if err := e.attachMaterial(v, e.env.Materials); err != nil {
		return err
	}
	e.add(v)
	v.State, v.Retired = Retired, v.Created
	return nil
}

// selfTest uses a key once in both directions.
func (u Suite) selfTest(ctx context.Context, k *jwa.Key) error {
	message := []byte("signet self-test")
	if u.Alg == jwa.Direct && u.MACAlg != nil {
		k.Algorithm = u.MACAlg
	}
	if k.Algorithm.Signs() {
		signature, err := k.Sign(ctx, message)
		if err != nil {
			return err
		}
		return k.Verify(ctx, message, signature)
	}
	enc := "A256GCM"
	if u.Enc != nil {
		enc = u.Enc.Name
	}
	header := jose.Object{}.With("alg", jose.String(u.Alg.Name)).With("enc", jose.String(enc)).With("p2c", jose.Int(1000))
	sent, err := jwe.Encrypt(ctx, message, jwe.Options{Header: jose.Header{Protected: header}}, jwe.Addressee{Key: k})
	if err != nil {
		return err
	}
	compact, err := sent.Compact()
	if err != nil {
		return err
	}
	received, err := jwe.Parse(compact, jose.DefaultLimits())
	if err != nil {
		return err
	}
	opened, err := received.Decrypt(ctx, k, nil, nil)
	if err == nil && !bytes.Equal(opened.Plaintext, message) {
		err = jwa.ErrDecryption
	}
	return err
}
