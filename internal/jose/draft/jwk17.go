package draft

import (
	"context"
	"crypto/hmac"
	"encoding/binary"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// DecryptJWK17 opens a key encrypted as in JWK-17 appendix C. It looks like a
// compact PBES2 JWE, but the salt is "p2s" alone and the tag leaves out the IV,
// so the first 16 bytes of the plaintext are not authenticated. For that reason
// nothing writes this form.
func DecryptJWK17(ctx context.Context, data, passphrase []byte, limits jose.Limits) ([]byte, error) {
	m, err := parseJWK17(data, limits)
	if err != nil {
		return nil, err
	}
	if len(passphrase) == 0 {
		return nil, fault.WrongPassphrase.Errorf("the key is encrypted, and no passphrase was given")
	}
	kek, err := jwa.NewPBKDF2(m.alg, passphrase).Derive(ctx, m.salt, m.iterations)
	if err != nil {
		return nil, err
	}
	plaintext, err := m.open(ctx, kek)
	if err == nil {
		return plaintext, nil
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return nil, fault.WrongPassphrase.Errorf("wrong passphrase, or the key is damaged or not in the form of JWK-17")
}

type jwk17 struct {
	alg        *jwa.Algorithm
	enc        *jwa.Encryption
	iterations int

	segment, salt, encryptedKey, iv, ciphertext, tag []byte
}

// jwk17Macs names the HMAC of each content encryption.
var jwk17Macs = map[string]string{"A128CBC-HS256": "HS256", "A192CBC-HS384": "HS384", "A256CBC-HS512": "HS512"}

func parseJWK17(data []byte, limits jose.Limits) (*jwk17, error) {
	var segments [5][]byte
	if !jose.Split(data, segments[:]) {
		return nil, fault.Malformed.Errorf("a JWK-17 encrypted key has 5 segments")
	}
	m := &jwk17{segment: segments[0]}
	header, err := limits.DecodeHeader(m.segment)
	if err != nil {
		return nil, err
	}
	if err := m.readHeader(header, limits); err != nil {
		return nil, err
	}
	if err := limits.CheckPayload(jose.DecodedLen(segments[3])); err != nil {
		return nil, err
	}
	for i, part := range [...]struct {
		name string
		into *[]byte
	}{{"encrypted key", &m.encryptedKey}, {"IV", &m.iv}, {"ciphertext", &m.ciphertext}, {"tag", &m.tag}} {
		if *part.into, err = jose.Decode(part.name, segments[i+1]); err != nil {
			return nil, err
		}
	}
	const wrapOverhead = 8
	if len(m.encryptedKey) != m.enc.KeySize+wrapOverhead || len(m.iv) != m.enc.IVSize || len(m.tag) != m.enc.TagSize {
		return nil, fault.Malformed.Errorf("the encrypted key, IV or tag has the wrong length for %s", m.enc.Name)
	}
	return m, nil
}

func (m *jwk17) readHeader(header jose.Object, limits jose.Limits) (err error) {
	if err := onlyKnown("JWK-17", header, "alg", "enc", "p2s", "p2c", "cty", "typ", "kid"); err != nil {
		return err
	}
	alg, _ := header.Text("alg")
	m.alg = jwa.Lookup(alg)
	if m.alg == nil || m.alg.KeyType != jwa.Passphrase {
		return fault.Unsupported.Errorf("a JWK-17 encrypted key uses PBES2, not %s", fault.Quote(alg))
	}
	enc, _ := header.Text("enc")
	m.enc = jwa.LookupEncryption(enc)
	if jwk17Macs[enc] == "" {
		return fault.Unsupported.Errorf("a JWK-17 encrypted key uses AES-CBC with HMAC, not %s", fault.Quote(enc))
	}
	if m.salt, err = header.Decode("p2s"); err != nil {
		return err
	}
	const shortestSalt = 8
	if len(m.salt) < shortestSalt {
		return fault.Malformed.Errorf(`"p2s" must be at least %d bytes long`, shortestSalt)
	}
	m.iterations, err = jwa.IterationCountWithin(jose.Header{Protected: header}, limits.Iterations)
	return err
}

func (m *jwk17) open(ctx context.Context, kek []byte) ([]byte, error) {
	wrap, err := jwa.NewKeyWrap(kek)
	if err != nil {
		return nil, err
	}
	key, err := wrap.Unwrap(ctx, m.encryptedKey)
	if err != nil {
		return nil, err
	}
	macKey, encryptionKey := key[:len(key)/2], key[len(key)/2:]
	input := binary.BigEndian.AppendUint64(slices.Concat(m.segment, m.ciphertext), 8*uint64(len(m.segment)))
	sum, err := jwa.NewHMAC(jwa.Lookup(jwk17Macs[m.enc.Name]), macKey).MAC(ctx, input)
	if err != nil || !hmac.Equal(m.tag, sum[:m.enc.TagSize]) {
		return nil, jwa.ErrDecryption
	}
	return decryptCBC(encryptionKey, m.iv, m.ciphertext)
}
