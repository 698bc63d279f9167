package keyfile

import (
	"bytes"
	"crypto"
	"crypto/pbkdf2"
	"crypto/x509/pkix"
	"strings"

	"github.com/youmark/pkcs8"
	"golang.org/x/crypto/scrypt"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

const (
	oidPKCS5  = "1.2.840.113549.1.5."
	oidPBES2  = "1.2.840.113549.1.5.13"
	oidPBKDF2 = "1.2.840.113549.1.5.12"
	oidScrypt = "1.3.6.1.4.1.11591.4.11"
)

var (
	pbes2Ciphers = []pkcs8.Cipher{pkcs8.AES128CBC, pkcs8.AES192CBC, pkcs8.AES256CBC, pkcs8.TripleDESCBC}
	pbkdf2Hashes = map[string]crypto.Hash{
		"": crypto.SHA1, "1.2.840.113549.2.7": crypto.SHA1, "1.2.840.113549.2.8": crypto.SHA224,
		"1.2.840.113549.2.9": crypto.SHA256, "1.2.840.113549.2.10": crypto.SHA384, "1.2.840.113549.2.11": crypto.SHA512,
	}
	errCipher = fault.Unsupported.Errorf("the file's encryption is not supported: encrypt it again with AES-CBC and PBKDF2, " +
		"as openssl pkcs8 -topk8 does")
)

type (
	// RFC 5958 §3.
	encryptedKeyInfo struct {
		Algorithm pkix.AlgorithmIdentifier
		Data      []byte
	}
	// RFC 8018 A.4, and A.5 for PBMAC1.
	pbes2Parameters struct{ KDF, Scheme pkix.AlgorithmIdentifier }
	// RFC 8018 A.2.
	pbkdf2Parameters struct {
		Salt       []byte
		Iterations int
		KeyLength  int                      `asn1:"optional"`
		PRF        pkix.AlgorithmIdentifier `asn1:"optional"`
	}
	// RFC 7914 §7.1.
	scryptParameters struct {
		Salt    []byte
		N, R, P int
	}
)

// encryptedPKCS8 tries the empty passphrase if there is none, since tools that
// insist on encrypting allow it.
func (r *reader) encryptedPKCS8(info *encryptedKeyInfo) (jwk.Key, error) {
	switch oid := info.Algorithm.Algorithm.String(); {
	case oid == oidPBES2:
	case strings.HasPrefix(oid, oidPKCS5):
		return jwk.Key{}, fault.Unsupported.Errorf(pbes1Advice)
	default:
		return r.legacyKey(info)
	}
	der, err := r.decryptPBES2(info.Algorithm, info.Data)
	if err != nil {
		return jwk.Key{}, err
	}
	var k privateKeyInfo
	if !fits(der, &k) {
		return jwk.Key{}, r.wrongPassphrase()
	}
	return r.pkcs8(&k)
}

func (r *reader) wrongPassphrase() error {
	if len(r.Passphrase) == 0 {
		return errNoPassphrase
	}
	return errWrongPassphrase
}

// decryptPBES2 stops at the plaintext. Package pkcs8 would go on to parse the
// key, with no bound on its size or on the derivation's cost.
func (r *reader) decryptPBES2(algorithm pkix.AlgorithmIdentifier, data []byte) ([]byte, error) {
	var p pbes2Parameters
	if !fits(algorithm.Parameters.FullBytes, &p) {
		return nil, damaged("encrypted key")
	}
	for _, c := range pbes2Ciphers {
		if !c.OID().Equal(p.Scheme.Algorithm) {
			continue
		}
		iv := p.Scheme.Parameters.Bytes
		if len(iv) != c.IVSize() || len(data) == 0 || len(data)%len(iv) != 0 {
			return nil, damaged("encrypted key")
		}
		key, err := r.derive(p.KDF, c.KeySize())
		if err != nil {
			return nil, err
		}
		padded, err := c.Decrypt(key, iv, data)
		if err != nil {
			return nil, errCipher
		}
		n := padded[len(padded)-1]
		if plaintext, ok := bytes.CutSuffix(padded, bytes.Repeat([]byte{n}, int(n))); ok && n > 0 {
			return plaintext, nil
		}
		return nil, r.wrongPassphrase()
	}
	return nil, errCipher
}

func (r *reader) derive(kdf pkix.AlgorithmIdentifier, size int) (key []byte, err error) {
	var p pbkdf2Parameters
	var s scryptParameters
	switch oid := kdf.Algorithm.String(); {
	case oid == oidPBKDF2 && fits(kdf.Parameters.FullBytes, &p):
		hash, ok := pbkdf2Hashes[p.PRF.Algorithm.String()]
		if !ok {
			return nil, errCipher
		}
		if err := r.spendIterations(p.Iterations); err != nil {
			return nil, err
		}
		key, err = pbkdf2.Key(hash.New, string(r.Passphrase), p.Salt, p.Iterations, size)
	case oid == oidScrypt && fits(kdf.Parameters.FullBytes, &s):
		// scrypt hashes the salt again for each 32 bytes of its state.
		const longestSalt = 128
		if len(s.Salt) > longestSalt {
			return nil, fault.LimitExceeded.Errorf("the scrypt salt is longer than the limit of %d bytes", longestSalt)
		}
		if err := r.spendScrypt(s.N, s.R, s.P); err != nil {
			return nil, err
		}
		key, err = scrypt.Key(r.Passphrase, s.Salt, s.N, s.R, s.P, size)
	default:
		return nil, errCipher
	}
	if err != nil {
		return nil, damaged("encrypted key")
	}
	return key, nil
}
