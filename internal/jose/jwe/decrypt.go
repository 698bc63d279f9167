package jwe

import (
	"bytes"
	"context"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// Decrypted is an authenticated plaintext.
type Decrypted struct {
	Plaintext []byte
	Header    jose.Header // of the recipient that opened it
	Key       *jwa.Key
}

// Decrypt opens m with one of keys. The caller must know the associated data:
// aad must equal the message's. Understood lists the "crit" extensions that
// the caller handles.
//
// A dir key serves one content encryption, so keys must refuse another "enc".
// All calls on m share one [jwa.Budget], and must not overlap.
func (m *Message) Decrypt(ctx context.Context, keys jwa.KeySet, aad []byte, understood []string) (Decrypted, error) {
	switch {
	case bytes.Equal(aad, m.AAD):
	case len(aad) == 0:
		return Decrypted{}, fault.DecryptionFailed.Errorf("the JWE is bound to associated data, and the caller gave none")
	default:
		return Decrypted{}, fault.DecryptionFailed.Errorf("the associated data is not what the JWE is bound to")
	}
	find := func(i int) (jose.Header, []*jwa.Key, error) {
		h := m.HeaderOf(m.Recipients[i])
		candidates, err := keys.Find(ctx, h)
		if err == nil {
			err = h.CheckCritical(understood)
		}
		return h, candidates, err
	}
	var plaintext []byte
	held, err := m.budget.Search(ctx, len(m.Recipients), jwa.ErrDecryption, find, func(t jwa.Try) (err error) {
		plaintext, err = m.open(ctx, t.Key, t.Header, m.Recipients[t.Entry].EncryptedKey)
		return err
	})
	if err != nil {
		return Decrypted{}, err
	}
	if plaintext, err = Decompress(m.Protected, plaintext, m.limits); err != nil {
		return Decrypted{}, err
	}
	return Decrypted{plaintext, held.Header, held.Key}, nil
}

func (m *Message) open(ctx context.Context, k *jwa.Key, h jose.Header, encryptedKey []byte) ([]byte, error) {
	enc, err := encryptionOf(h)
	if err != nil {
		return nil, err
	}
	if len(m.iv) != enc.IVSize || m.tagSize != enc.TagSize {
		return nil, fault.Malformed.Errorf("%s needs an IV of %d bytes and a tag of %d", enc.Name, enc.IVSize, enc.TagSize)
	}
	key, err := k.Receive(ctx, &jwa.Exchange{Purpose: enc.Purpose(), Header: h, Encrypted: encryptedKey})
	if err != nil {
		return nil, err
	}
	sealer, err := contentCipher(ctx, k, enc, key)
	if err != nil {
		return nil, err
	}
	plaintext, err := sealer.Unseal(ctx, m.iv, m.sealed, m.authenticated())
	if err != nil {
		return nil, jwa.Conceal(err)
	}
	return plaintext, nil
}
