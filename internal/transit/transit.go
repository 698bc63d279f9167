// Package transit reads what Vault's and OpenBao's Transit engine wrote: backups of its
// keys, and its ciphertexts. It never writes either, and does no I/O.
package transit

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/signet-kms/signet/internal/fault"
)

const prefix = "vault:v"

// IsCiphertext reports whether an object claims to be Transit's.
func IsCiphertext(object []byte) bool {
	return bytes.HasPrefix(bytes.TrimSpace(object), []byte(prefix))
}

// ID names a version as its ciphertexts do.
func ID(version int) string { return prefix + strconv.Itoa(version) }

// A Ciphertext is "vault:vN:" and base64.
type Ciphertext struct {
	Version int
	body    []byte
}

// Parse reads an object of which [IsCiphertext] is true.
func Parse(object []byte) (c Ciphertext, err error) {
	number, encoded, found := bytes.Cut(bytes.TrimPrefix(bytes.TrimSpace(object), []byte(prefix)), []byte(":"))
	version, err := strconv.ParseUint(string(number), 10, 31)
	if !found || err != nil {
		return c, fault.Malformed.Errorf(`a Transit ciphertext starts with "vault:v", a version number and ":"`)
	}
	if c.body, err = base64.StdEncoding.AppendDecode(nil, encoded); err != nil {
		return c, fault.Malformed.Errorf(`the Transit ciphertext is not standard base64: it may be cut short, or a URL may have made a space of each "+"`)
	}
	c.Version = max(int(version), 1) // The first releases of Vault wrote 0.
	return c, nil
}

// A Cipher is a way in which Transit encrypts.
type Cipher string

// The ciphers.
const (
	AESGCM   Cipher = "aes-gcm"
	ChaCha20 Cipher = "chacha20-poly1305"
	XChaCha  Cipher = "xchacha20-poly1305"
	RSAOAEP  Cipher = "rsa-oaep-sha256"
)

// A Derivation is how a key is made of a secret and a context.
type Derivation string

// The derivations. A key that is not derived has "".
const (
	HKDF        Derivation = "hkdf-sha256"
	HMACCounter Derivation = "hmac-sha256-counter"
)

// Material is all that one version decrypts with. Its JSON is what is stored.
type Material struct {
	Cipher     Cipher     `json:"cipher"`
	Derivation Derivation `json:"derivation,omitzero"`
	Secret     []byte     `json:"secret"` // PKCS #1 for RSA
}

// Bytes returns the stored form.
func (m Material) Bytes() []byte {
	text, _ := json.Marshal(m) // These types always marshal.
	return text
}

// A Key is opened material.
type Key struct {
	Material
	rsa *rsa.PrivateKey
}

// Open reads the stored form.
func Open(stored []byte) (k *Key, err error) {
	k = new(Key)
	if err = json.Unmarshal(stored, &k.Material); err == nil && k.Cipher == RSAOAEP {
		k.rsa, err = x509.ParsePKCS1PrivateKey(k.Secret)
	}
	return k, err
}

var errDecryption = fault.DecryptionFailed.Errorf("the Transit ciphertext does not decrypt: it was altered, or its key, context or associated data is another")

// Decrypt ignores the context of a key that is not derived, as Transit does.
func (k *Key) Decrypt(c Ciphertext, context, aad []byte) ([]byte, error) {
	switch {
	case k.rsa != nil && len(aad) > 0:
		return nil, fault.InvalidRequest.Errorf("Transit's RSA ciphertexts have no associated data")
	case k.rsa != nil:
		return verdict(rsa.DecryptOAEP(sha256.New(), nil, k.rsa, c.body, nil))
	case k.Derivation != "" && len(context) == 0:
		return nil, fault.InvalidRequest.Errorf("the Transit key is derived, so give the context that it encrypted with (--context), decoded from base64")
	}
	secret, err := k.derive(context)
	if err != nil {
		return nil, err
	}
	aead, err := k.aead(secret)
	if err != nil {
		return nil, err
	}
	if len(c.body) < aead.NonceSize() {
		return nil, errDecryption
	}
	return verdict(aead.Open(nil, c.body[:aead.NonceSize()], c.body[aead.NonceSize():], aad))
}

func verdict(plaintext []byte, err error) ([]byte, error) {
	if err != nil {
		return nil, errDecryption
	}
	return plaintext, nil
}

func (k *Key) derive(context []byte) ([]byte, error) {
	switch k.Derivation {
	case "":
		return k.Secret, nil
	case HKDF:
		return hkdf.Key(sha256.New, k.Secret, nil, string(context), len(k.Secret))
	case HMACCounter: // One round of NIST SP 800-108's counter mode, counting from 0.
		mac := hmac.New(sha256.New, k.Secret)
		mac.Write(binary.BigEndian.AppendUint32(append(make([]byte, 4), context...), 256))
		return mac.Sum(nil), nil
	}
	return nil, fmt.Errorf("transit: unknown derivation %q", k.Derivation)
}

func (k *Key) aead(secret []byte) (cipher.AEAD, error) {
	switch k.Cipher {
	case ChaCha20:
		return chacha20poly1305.New(secret)
	case XChaCha:
		return chacha20poly1305.NewX(secret)
	case AESGCM:
		block, err := aes.NewCipher(secret)
		if err != nil {
			return nil, err
		}
		return cipher.NewGCM(block)
	}
	return nil, fmt.Errorf("transit: unknown cipher %q", k.Cipher)
}
