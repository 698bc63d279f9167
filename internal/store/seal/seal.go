// Package seal protects what Signet stores.
//
// Records are encrypted in a [Box] under a random data key. The data key is
// stored in an envelope that only the [RootKey] opens.
package seal

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
)

const keySize = 32

// A RootKey protects a data key.
type RootKey interface {
	Wrap(ctx context.Context, dataKey []byte) (envelope []byte, err error)
	// Unwrap returns [ErrWrongRootKey] if another root key made the envelope.
	Unwrap(ctx context.Context, envelope []byte) (dataKey []byte, err error)
}

// ErrWrongRootKey reports an envelope that the root key does not open.
var ErrWrongRootKey = errors.New("wrong root key")

// Same reports whether two root keys are one, whatever their names.
func Same(ctx context.Context, current, next RootKey) (bool, error) {
	envelope, err := next.Wrap(ctx, random(keySize))
	if err != nil {
		return false, err
	}
	if Moved(ctx, current, envelope) {
		return false, nil
	}
	if file, ok := current.(File); ok {
		_, err = file.unwrap(envelope) // Unwrap would also try the next file.
	} else {
		_, err = current.Unwrap(ctx, envelope)
	}
	return err == nil, nil
}

// Either wraps with the first root key, and unwraps with whichever one can.
func Either(first, second RootKey) RootKey { return either{first, second} }

type either struct {
	RootKey
	second RootKey
}

func (e either) Unwrap(ctx context.Context, envelope []byte) ([]byte, error) {
	dataKey, err := e.RootKey.Unwrap(ctx, envelope)
	if err != nil {
		if dataKey, err := e.second.Unwrap(ctx, envelope); err == nil {
			return dataKey, nil
		}
	}
	return dataKey, err
}

// A Box is AES-256-GCM with random nonces, which is safe for 2³² records under
// one data key.
type Box struct {
	aead cipher.AEAD
	key  []byte
}

// New makes a data key, and returns its box and its envelope.
func New(ctx context.Context, root RootKey) (Box, []byte, error) {
	key := random(keySize)
	envelope, err := root.Wrap(ctx, key)
	if err != nil {
		return Box{}, nil, err
	}
	// An envelope that does not open would lose every key in the store.
	box, err := Open(ctx, root, envelope)
	return box, envelope, err
}

// Open returns the box of the data key in envelope.
func Open(ctx context.Context, root RootKey, envelope []byte) (Box, error) {
	key, err := root.Unwrap(ctx, envelope)
	if err != nil {
		return Box{}, err
	}
	return newBox(key)
}

// Derive returns a box for one purpose, under a key that comes from secret.
func Derive(secret []byte, purpose string) (Box, error) {
	key, err := hkdf.Key(sha256.New, secret, nil, purpose, keySize)
	if err != nil {
		return Box{}, err
	}
	return newBox(key)
}

// Derive returns another box, for one purpose.
func (b Box) Derive(purpose string) (Box, error) { return Derive(b.key, purpose) }

func newBox(key []byte) (Box, error) {
	if len(key) != keySize {
		return Box{}, ErrWrongRootKey
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return Box{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return Box{aead, bytes.Clone(key)}, err
}

// Seal encrypts plaintext and binds it to its place, such as a row's key.
func (b Box) Seal(plaintext, place []byte) []byte {
	return b.aead.Seal(nil, nil, plaintext, place) //nolint:gosec // The AEAD draws its own nonce.
}

// Unseal decrypts what was sealed for the same place.
func (b Box) Unseal(sealed, place []byte) ([]byte, error) {
	return b.aead.Open(nil, nil, sealed, place)
}

func random(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

// An envelope's first byte is the kind of root key that made it.
const (
	kindFile       = 'F'
	kindPassphrase = 'P'
	kindProvider   = 'K'
)

var kindNames = map[byte]string{kindFile: "a key file", kindPassphrase: "a passphrase", kindProvider: "a key provider"}

// wrongKind explains that an envelope is not of the kind wanted, if so.
func wrongKind(envelope []byte, want byte) error {
	switch {
	case len(envelope) > 0 && envelope[0] == want:
		return nil
	case len(envelope) > 0 && kindNames[envelope[0]] != "":
		return wrongRootKey("it was sealed with %s, not %s", kindNames[envelope[0]], kindNames[want])
	}
	return wrongRootKey("its envelope is damaged")
}
