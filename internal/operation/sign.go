package operation

import (
	"cmp"
	"context"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/kmjws"
	"github.com/signet-kms/signet/internal/key"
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
	key.Use
}

// Sign signs a payload with the primary version of each key.
func (p *Performer) Sign(ctx context.Context, req SignRequest) (Output, error) {
	keys, err := p.getAll(ctx, p.keys.GetToWrite, req.Key, req.OtherKeys)
	if err != nil {
		return Output{}, err
	}
	for _, k := range keys {
		if err := k.CheckUnprofiled(); err != nil {
			return Output{}, err
		}
	}
	return p.sign(ctx, keys, req)
}

func (p *Performer) sign(ctx context.Context, keys []*key.Key, req SignRequest) (Output, error) {
	if err := p.limits.CheckPayload(len(req.Payload)); err != nil {
		return Output{}, err
	}
	if err := cmp.Or(checkAllSign(keys), p.checkIterations(keys), p.keys.CheckWrites(keys...)); err != nil {
		return Output{}, err
	}
	signers, err := p.signers(keys, req)
	if err != nil {
		return Output{}, err
	}
	var object []byte
	if req.Format.isDraft() {
		object, err = p.signDraft(ctx, keys, signers, req)
	} else {
		object, err = signStandard(ctx, keys[0].SignedKind(), signers, req)
	}
	if err != nil {
		return Output{}, err
	}
	p.countWrites(keys...)
	return p.output(object, 0, keys[0].UseOf(signers[0].Key))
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

// checkAllSign refuses keys that cannot share a signed object.
func checkAllSign(keys []*key.Key) error {
	for _, k := range keys {
		if err := k.CheckSigns(); err != nil {
			return err
		}
		if k.SignedKind() != keys[0].SignedKind() {
			return fault.InvalidRequest.Errorf("JWS keys and KMJWS keys cannot share an object")
		}
	}
	return nil
}

func (p *Performer) signers(keys []*key.Key, req SignRequest) ([]jws.Signer, error) {
	added, err := p.callerHeader(req.Headers)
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
		v, err := k.WritingVersion()
		if err != nil {
			return nil, err
		}
		s := &signers[i]
		s.Key, s.Unprotected = v.JOSEKey(), added.Unprotected
		if s.Protected, s.Segment, err = p.header(k, v, req.Headers, added.Protected); err != nil {
			return nil, err
		}
	}
	return signers, nil
}
