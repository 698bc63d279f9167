package draft

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
)

// A JWE04 is an object of draft-ietf-jose-json-web-encryption-04: header,
// encrypted key, ciphertext and integrity value, with the IV in the header.
type JWE04 struct {
	Header jose.Object

	cipher        contentCipher
	iv            []byte
	authenticated []byte // the first two segments, as received
	encryptedKey  []byte
	ciphertext    []byte
	integrity     []byte
	limits        jose.Limits
	budget        jwa.Budget
}

var jwe04Algorithms = []string{"RSA1_5", "RSA-OAEP", "A128KW", "A256KW", "ECDH-ES"}

// JWE04Header restates the "enc" of a standard header in the draft's terms. A
// header that has its own "int" keeps it.
func JWE04Header(header jose.Object) jose.Object {
	name, _ := header.Text("enc")
	enc, mac, isCBC := strings.Cut(name, "-")
	if isCBC && !header.Has("int") {
		header = header.With("int", jose.String(mac))
	}
	return header.With("enc", jose.String(enc))
}

// EncryptJWE04 encrypts plaintext as the header says, and adds "iv" to it. Only
// test vectors set rand, which supplies the master key and then the IV.
func EncryptJWE04(ctx context.Context, plaintext []byte, key *jwa.Key, header jose.Object, rand io.Reader) ([]byte, error) {
	if err := onlyAlgorithms("JWE-04", key.Algorithm, jwe04Algorithms...); err != nil {
		return nil, err
	}
	cipher, err := cipherOf(header)
	if err != nil {
		return nil, err
	}
	x := jwa.Exchange{Purpose: jwa.Purpose{Size: cipher.keySize()}}
	if x.Key, err = jwa.Random(rand, cipher.keySize()); err != nil {
		return nil, err
	}
	if err := key.Send(ctx, &x); err != nil {
		return nil, err
	}
	iv, err := jwa.Random(rand, cipher.ivSize())
	if err != nil {
		return nil, err
	}
	if plaintext, err = jwe.Compress(header, plaintext); err != nil {
		return nil, err
	}
	out := jose.Encode(append(header.Merge(x.Params).With("iv", jose.Bytes(iv)).Segment(), '.'), x.Encrypted)
	ciphertext, integrity, err := cipher.seal(ctx, x.Key, iv, plaintext, slices.Clip(out))
	if err != nil {
		return nil, err
	}
	out = jose.Encode(append(out, '.'), ciphertext)
	return jose.Encode(append(out, '.'), integrity), nil
}

// ParseJWE04 reads an object.
func ParseJWE04(data []byte, limits jose.Limits) (m *JWE04, err error) {
	var segments [4][]byte
	if !jose.Split(data, segments[:]) {
		return nil, fault.Malformed.Errorf("a JWE-04 object has 4 segments")
	}
	end := len(segments[0]) + 1 + len(segments[1])
	m = &JWE04{authenticated: data[:end:end], limits: limits}
	if m.Header, err = limits.DecodeHeader(segments[0]); err != nil {
		return nil, err
	}
	if m.cipher, err = cipherOf(m.Header); err != nil {
		return nil, err
	}
	if m.iv, err = m.Header.Decode("iv"); err != nil {
		return nil, err
	}
	if len(m.iv) != m.cipher.ivSize() {
		return nil, fault.Malformed.Errorf(`"iv" must be %d bytes long`, m.cipher.ivSize())
	}
	if err := jwe.CheckCiphertext(segments[2], limits); err != nil {
		return nil, err
	}
	if m.encryptedKey, err = jose.Decode("encrypted key", segments[1]); err != nil {
		return nil, err
	}
	if m.ciphertext, err = jose.Decode("ciphertext", segments[2]); err != nil {
		return nil, err
	}
	if m.integrity, err = jose.Decode("integrity value", segments[3]); err != nil {
		return nil, err
	}
	m.budget = jwa.NewBudget(limits, m.Size())
	return m, nil
}

// Size returns the length of the ciphertext.
func (m *JWE04) Size() int { return len(m.ciphertext) }

// Compressed reports whether the plaintext is to be inflated.
func (m *JWE04) Compressed() bool { return m.Header.Has("zip") }

// Decrypt opens m with one of keys. The format has no associated data and no "crit".
func (m *JWE04) Decrypt(ctx context.Context, keys jwa.KeySet, aad []byte, _ []string) (jwe.Decrypted, error) {
	if len(aad) > 0 {
		return jwe.Decrypted{}, fault.DecryptionFailed.Errorf("a JWE-04 object cannot be bound to associated data")
	}
	header := jose.Header{Protected: m.Header}
	find := func(int) (jose.Header, []*jwa.Key, error) {
		candidates, err := keys.Find(ctx, header)
		return header, candidates, err
	}
	var plaintext []byte
	held, err := m.budget.Search(ctx, 1, jwa.ErrDecryption, find, func(t jwa.Try) (err error) {
		plaintext, err = m.open(ctx, t.Key, header)
		return err
	})
	if err != nil {
		return jwe.Decrypted{}, err
	}
	plaintext, err = jwe.Decompress(m.Header, plaintext, m.limits)
	return jwe.Decrypted{Plaintext: plaintext, Header: header, Key: held.Key}, err
}

func (m *JWE04) open(ctx context.Context, k *jwa.Key, header jose.Header) ([]byte, error) {
	if err := onlyAlgorithms("JWE-04", k.Algorithm, jwe04Algorithms...); err != nil {
		return nil, err
	}
	master, err := k.Receive(ctx, &jwa.Exchange{Purpose: jwa.Purpose{Size: m.cipher.keySize()}, Header: header, Encrypted: m.encryptedKey})
	if err != nil {
		return nil, err
	}
	plaintext, err := m.cipher.open(ctx, master, m.iv, m.ciphertext, m.integrity, m.authenticated)
	if err != nil {
		return nil, jwa.Conceal(err)
	}
	return plaintext, nil
}
