//go:build cgo

package pkcs11

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	p11 "github.com/miekg/pkcs11"
)

type wrapper struct {
	*key
	known atomic.Pointer[[]byte] // probePlaintext, wrapped
}

func (k *wrapper) Wrap(ctx context.Context, value []byte) ([]byte, error) {
	return k.use(ctx, value, k.wrap)
}

func (k *wrapper) Unwrap(ctx context.Context, wrapped []byte) ([]byte, error) {
	if len(wrapped) == 0 { // The binding would panic.
		return nil, cmp.Or(ctx.Err(), errRejected)
	}
	return k.use(ctx, wrapped, func(s session, object p11.ObjectHandle, wrapped []byte) ([]byte, error) {
		// This comes first, so that a token that cannot wrap is an outage for
		// good and bad input alike.
		probe, err := k.prepareProbe(s, object)
		if err != nil {
			return nil, err
		}
		return judge(func() ([]byte, error) { return k.unwrap(s, object, wrapped) }, probe)
	})
}

func (k *wrapper) prepareProbe(s session, object p11.ObjectHandle) (func() error, error) {
	if k.known.Load() == nil {
		known, err := k.wrap(s, object, probePlaintext)
		if is(err, p11.CKR_KEY_FUNCTION_NOT_PERMITTED) {
			return func() error { return s.probeWithoutCiphertext(object, p11.CKA_UNWRAP) }, nil
		} else if err != nil {
			return nil, err
		}
		k.known.Store(&known)
	}
	return func() error { return checkProbe(k.unwrap(s, object, *k.known.Load())) }, nil
}

func (k *wrapper) wrap(s session, object p11.ObjectHandle, value []byte) ([]byte, error) {
	secret, err := s.CreateObject(s.handle, readable(p11.CKA_VALUE, value))
	if err != nil {
		return nil, err
	}
	wrapped, err := s.WrapKey(s.handle, mechanism(k.kind.mechanism, nil), object, secret)
	return wrapped, errors.Join(err, s.DestroyObject(s.handle, secret))
}

func (k *wrapper) unwrap(s session, object p11.ObjectHandle, wrapped []byte) ([]byte, error) {
	return s.take(s.UnwrapKey(s.handle, mechanism(k.kind.mechanism, nil), object, wrapped, readable()))
}
