//go:build cgo

package pkcs11

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"math/big"
	"sync/atomic"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// A key is an object in the token, which it finds again after each login.
type key struct {
	provider *Provider
	name     name
	kind     kind
	hash     crypto.Hash
	public   crypto.PublicKey
	found    atomic.Pointer[location]
}

type location struct {
	login  *login
	object p11.ObjectHandle
}

func (k *key) Public() crypto.PublicKey { return k.public }

func (k *key) locate(s session) (p11.ObjectHandle, crypto.PublicKey, error) {
	object, err := s.findOne(k.name, k.kind.class(), k.kind.keyTypes()...)
	if err != nil {
		return 0, nil, err
	}
	public, err := s.publicOf(k.name, k.kind, object)
	return object, public, err
}

// use runs one primitive on a copy of input.
func (k *key) use(ctx context.Context, input []byte, primitive func(session, p11.ObjectHandle, []byte) ([]byte, error)) ([]byte, error) {
	input = bytes.Clone(input)
	return run(ctx, k.provider, operationTimeout, func(s session) (_ []byte, err error) {
		defer func() { k.provider.health.record(err) }()
		at := k.found.Load()
		if at == nil || at.login != s.login {
			object, public, err := k.locate(s)
			if err != nil {
				return nil, err
			}
			if k.public != nil && !jwk.Equal(k.public, public) {
				return nil, fault.ProviderUnavailable.Errorf("the PKCS#11 token now has another public key under this version's name, so it is refused")
			}
			at = &location{s.login, object}
			k.found.Store(at)
		}
		return primitive(s, at.object, input)
	})
}

func (k *key) sign(ctx context.Context, parameter any, input []byte) ([]byte, error) {
	return k.use(ctx, input, func(s session, object p11.ObjectHandle, input []byte) ([]byte, error) {
		if err := s.SignInit(s.handle, mechanism(k.kind.mechanism, parameter), object); err != nil {
			return nil, err
		}
		return s.Sign(s.handle, input)
	})
}

type (
	signer struct{ *key }
	macer  struct{ *key }
	agreer struct{ *key }
)

func (k macer) MAC(ctx context.Context, message []byte) ([]byte, error) {
	return k.sign(ctx, nil, message)
}

func (k signer) Sign(ctx context.Context, input []byte) ([]byte, error) {
	switch h := hashes[k.hash]; k.kind.mechanism {
	case p11.CKM_RSA_PKCS: // It takes the DigestInfo of RFC 8017 §9.2.
		info, _ := asn1.Marshal(struct {
			Algorithm pkix.AlgorithmIdentifier
			Digest    []byte
		}{pkix.AlgorithmIdentifier{Algorithm: h.id, Parameters: asn1.NullRawValue}, input})
		return k.sign(ctx, nil, info)
	case p11.CKM_RSA_PKCS_PSS:
		return k.sign(ctx, p11.NewPSSParams(h.digest, h.mgf, uint(k.hash.Size())), input)
	case p11.CKM_ECDSA: // It gives r and s side by side.
		raw, err := k.sign(ctx, nil, input)
		if err != nil {
			return nil, err
		}
		return asn1.Marshal([]*big.Int{new(big.Int).SetBytes(raw[:len(raw)/2]), new(big.Int).SetBytes(raw[len(raw)/2:])})
	}
	return k.sign(ctx, nil, input)
}

// readable is the template of a secret that passes through the token for one
// message. Wrapping and agreement work only on objects.
func readable(more ...any) []*p11.Attribute {
	return attributes(append(more, p11.CKA_CLASS, p11.CKO_SECRET_KEY, p11.CKA_KEY_TYPE, p11.CKK_GENERIC_SECRET,
		p11.CKA_TOKEN, false, p11.CKA_SENSITIVE, false, p11.CKA_EXTRACTABLE, true)...)
}

// take returns the value of such a secret, and removes it.
func (s session) take(secret p11.ObjectHandle, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	value, err := s.read(secret, p11.CKA_VALUE)
	return value, errors.Join(err, s.DestroyObject(s.handle, secret))
}

func (k agreer) Agree(ctx context.Context, peer *ecdh.PublicKey) ([]byte, error) {
	return k.use(ctx, peer.Bytes(), func(s session, object p11.ObjectHandle, point []byte) ([]byte, error) {
		derive := mechanism(k.kind.mechanism, p11.NewECDH1DeriveParams(p11.CKD_NULL, nil, point))
		return s.take(s.DeriveKey(s.handle, derive, object, readable(p11.CKA_VALUE_LEN, len(point)/2)))
	})
}
