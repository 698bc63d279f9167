//go:build cgo

package pkcs11

import (
	"bytes"
	"errors"

	p11 "github.com/miekg/pkcs11"
)

// errRejected is the one error for every ciphertext that a working token refuses.
var errRejected = errors.New("pkcs11: the token rejected the ciphertext")

// judge decrypts, and tells a bad ciphertext from a failing token.
//
// The token's code cannot tell them apart: tokens use the same codes for both,
// and a code that varied with the padding would be an oracle. So it is dropped,
// and probe, which never sees the ciphertext, says whether the key works. If it
// does, a second try keeps a passing fault from condemning a good ciphertext.
func judge(decrypt func() ([]byte, error), probe func() error) ([]byte, error) {
	if plaintext, err := decrypt(); err == nil {
		return plaintext, nil
	}
	if err := probe(); err != nil {
		return nil, err
	}
	if plaintext, err := decrypt(); err == nil {
		return plaintext, nil
	}
	return nil, errRejected
}

// probePlaintext is what a probe encrypts and expects back. It is no secret.
var probePlaintext = []byte("signet checks that the key works")

func checkProbe(plaintext []byte, err error) error {
	if err == nil && !bytes.Equal(plaintext, probePlaintext) {
		return errors.New("the token decrypted a known ciphertext wrongly")
	}
	return err
}

// probeWithoutCiphertext is the most that can be asked of a secret key that may
// decrypt and not encrypt.
func (s session) probeWithoutCiphertext(object p11.ObjectHandle, use uint) error {
	permitted, err := s.readFlag(object, use)
	switch {
	case err != nil:
		return err
	case !permitted:
		return p11.Error(p11.CKR_KEY_FUNCTION_NOT_PERMITTED)
	}
	return s.ping()
}
