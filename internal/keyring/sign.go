package keyring

import (
	"cmp"
	"context"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/kmjws"
)

// A SignRequest asks for a JWS.
type SignRequest struct {
	Key       string
	OtherKeys []string // each adds a signature
	Payload   []byte
	Format    Format
	Headers
	Detached  bool
	Unencoded bool // RFC 7797
}

// An Output is a serialized object, and the version of the first key behind it.
type Output struct {
	Object []byte
	Use
}

// Sign signs a payload with the primary version of each key.
func (r *Ring) Sign(ctx context.Context, req SignRequest) (Output, error) {
	keys, err := r.getAll(ctx, req.Key, req.OtherKeys)
	if err != nil {
		return Output{}, err
	}
	for _, k := range keys {
		if err := k.checkUnprofiled(); err != nil {
			return Output{}, err
		}
	}
	return r.sign(ctx, keys, req)
}

func (r *Ring) sign(ctx context.Context, keys []*Key, req SignRequest) (Output, error) {
	if err := r.Limits.CheckPayload(len(req.Payload)); err != nil {
		return Output{}, err
	}
	if err := cmp.Or(checkAllSign(keys), r.checkIterations(keys), r.checkWrites(keys...)); err != nil {
		return Output{}, err
	}
	signers, err := r.signers(keys, req)
	if err != nil {
		return Output{}, err
	}
	var object []byte
	if req.Format.isDraft() {
		object, err = r.signDraft(ctx, keys, signers, req)
	} else {
		object, err = signStandard(ctx, keys[0].signedKind(), signers, req)
	}
	if err != nil {
		return Output{}, err
	}
	return r.output(object, 0, keys[0].use(signers[0].Key))
}

func signStandard(ctx context.Context, kind jose.Kind, signers []jws.Signer, req SignRequest) (_ []byte, err error) {
	var m interface {
		serializer
		Detach()
	}
	if kind == jose.KMJWS {
		m, err = kmjws.Sign(ctx, req.Payload, nil, signers...)
	} else {
		m, err = jws.Sign(ctx, req.Payload, signers...)
	}
	if err != nil {
		return nil, err
	}
	if req.Detached {
		m.Detach()
	}
	return serialize(m, req.Format.or(len(signers), len(signers[0].Unprotected) > 0))
}

// signedKind returns what k signs and verifies.
func (k *Key) signedKind() jose.Kind {
	if k.mac != nil {
		return jose.KMJWS
	}
	return jose.JWS
}

// checkAllSign refuses keys that cannot share a signed object.
func checkAllSign(keys []*Key) error {
	for _, k := range keys {
		if err := k.checkSigns(); err != nil {
			return err
		}
		if k.signedKind() != keys[0].signedKind() {
			return fault.InvalidRequest.Errorf("JWS keys and KMJWS keys cannot share an object")
		}
	}
	return nil
}

func (r *Ring) signers(keys []*Key, req SignRequest) ([]jws.Signer, error) {
	added, err := r.callerHeader(req.Headers)
	if err != nil {
		return nil, err
	}
	if req.Unencoded {
		critical, err := added.Protected.Strings("crit")
		if err != nil {
			return nil, err
		}
		added.Protected = added.Protected.With("b64", jose.Value("false")).With("crit", jose.Array(append(critical, "b64"), jose.String))
	}
	signers := make([]jws.Signer, len(keys))
	for i, k := range keys {
		v, err := k.primary()
		if err != nil {
			return nil, err
		}
		s := &signers[i]
		s.Key, s.Unprotected = &v.key, added.Unprotected
		if s.Protected, s.Segment, err = r.header(k, v, req.Embed, added.Protected); err != nil {
			return nil, err
		}
	}
	return signers, nil
}
