package keyfile

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"strings"
	"sync"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// The legacy ciphers of RFC 7292 appendix C (3DES and RC2) are reachable only by
// handing go-pkcs12 a whole file with one key and a certificate. So each
// encrypted piece is put in such a file, with placeholders for the rest.

// maxLegacyKey fits a 4096-bit RSA key. The library does arithmetic on the key
// before it can be measured, so the ciphertext is bounded in its place.
const maxLegacyKey = 2560

func (r *reader) legacyKey(info *encryptedKeyInfo) (jwk.Key, error) {
	if len(info.Data) > maxLegacyKey {
		return jwk.Key{}, fault.LimitExceeded.Errorf("the key is larger than the limit of %d bytes (4096-bit RSA) "+
			"for legacy encryption: encrypt it again with AES", maxLegacyKey)
	}
	bags := plainPart(tag(oidShroudedKeyBag, *info), placeholders().certificate)
	private, _, err := r.openLegacy(info.Algorithm, bags)
	// The work is done, and charging for it keeps a file from repeating it. A
	// failure may have cost as much as a number that fills the ciphertext.
	bits := 0
	if k, ok := private.(*rsa.PrivateKey); ok {
		bits = k.N.BitLen()
		if len(k.Primes) != 2 {
			err = errPrimes
		}
	} else if fault.ReasonOf(err) == fault.InvalidKey {
		bits = min(8*len(info.Data), maxRSABits)
	}
	if err := cmp.Or(r.spendRSA(bits), err); err != nil {
		return jwk.Key{}, err
	}
	return privateKey(private)
}

// legacyCertificates puts the placeholder key first, so that the library
// refuses a key inside the part before running that key's unseen iterations.
func (r *reader) legacyCertificates(part tagged, algorithm pkix.AlgorithmIdentifier) error {
	_, certificates, err := r.openLegacy(algorithm, plainPart(placeholders().key, placeholders().certificate), part)
	for _, c := range certificates {
		if err := r.certificate(c.Raw); err != nil {
			return err
		}
	}
	if errors.Is(err, errLegacyCertificate) {
		return r.skipCertificate(err)
	}
	return err
}

var errLegacyCertificate = fault.Malformed.Errorf("it or one beside it has a negative serial number or is not valid X.509, " +
	"which under legacy encryption hides them all: convert to PEM with openssl pkcs12 -legacy -in FILE")

// openLegacy returns the key in parts, and each certificate after the first.
func (r *reader) openLegacy(algorithm pkix.AlgorithmIdentifier, parts ...tagged) (crypto.PrivateKey, []*x509.Certificate, error) {
	iterations, err := iterationsOf(algorithm)
	if err == nil {
		err = r.spendIterations(iterations)
	}
	if err != nil {
		return nil, nil, err
	}
	contents := marshal(parts)
	open := func(mac macData) (crypto.PrivateKey, []*x509.Certificate, error) {
		file := marshal(pfx{Version: 3, Contents: tag(oidData, contents), MAC: mac})
		private, _, certificates, err := pkcs12.DecodeChain(file, string(r.Passphrase))
		return private, certificates, r.legacyError(err)
	}
	private, certificates, err := open(passphraseMAC(r.Passphrase, contents))
	if len(r.Passphrase) == 0 && fault.ReasonOf(err) == fault.WrongPassphrase {
		return open(absentPassphraseMAC(contents))
	}
	return private, certificates, err
}

// legacyError sorts the library's errors, which have no types to go by.
func (r *reader) legacyError(err error) error {
	switch {
	case err == nil:
		return nil
	case strings.Contains(err.Error(), "not supported"):
		return errCipher
	case strings.Contains(err.Error(), "one key bag"):
		return fault.Unsupported.Errorf("the PKCS#12 file has a key among its encrypted certificates: convert it to PEM with openssl pkcs12")
	case strings.Contains(err.Error(), "parsing PKCS#8"):
		return fault.InvalidKey.Errorf("the decrypted key is not valid, or its type is not supported")
	case strings.Contains(err.Error(), "x509:"):
		return errLegacyCertificate
	}
	return r.wrongPassphrase()
}

// passphraseMAC is PBMAC1 (RFC 9579) at its cheapest. It protects nothing: the
// library insists on a MAC.
func passphraseMAC(passphrase, contents []byte) macData {
	hmacSHA256 := pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 2, 840, 113549, 2, 9}}
	p := pbkdf2Parameters{Salt: make([]byte, 16), Iterations: 1, KeyLength: sha256.Size, PRF: hmacSHA256}
	key, _ := pbkdf2.Key(sha256.New, string(passphrase), p.Salt, p.Iterations, p.KeyLength)
	kdf := pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 5, 12}, Parameters: asn1.RawValue{FullBytes: marshal(p)}}
	parameters := asn1.RawValue{FullBytes: marshal(pbes2Parameters{kdf, hmacSHA256})}
	return macOf(pkix.AlgorithmIdentifier{Algorithm: oidPBMAC1, Parameters: parameters}, key, contents)
}

// absentPassphraseMAC makes the library take no passphrase as zero bytes, as some
// writers do, and not as a terminated empty string. With no salt either, the
// MAC key of RFC 7292 B.2 is a constant.
func absentPassphraseMAC(contents []byte) macData {
	key := sha256.Sum256(bytes.Repeat([]byte{3}, sha256.BlockSize))
	return macOf(pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 1}}, key[:], contents)
}

func macOf(algorithm pkix.AlgorithmIdentifier, key, contents []byte) macData {
	h := hmac.New(sha256.New, key)
	h.Write(contents)
	return macData{Digest: digestInfo{algorithm, h.Sum(nil)}, Iterations: 1}
}

var placeholders = sync.OnceValue(func() (bags struct{ key, certificate tagged }) {
	// Neither call fails on these constants.
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	certificate, _ := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), private.Public(), private)
	bags.key = tag(oidKeyBag, asn1.RawValue{FullBytes: key})
	bags.certificate = tag(oidCertBag, tag(asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 22, 1}, certificate))
	return bags
})

func plainPart(bags ...tagged) tagged { return tag(oidData, marshal(bags)) }

func tag(oid asn1.ObjectIdentifier, value any) tagged {
	return tagged{oid, asn1.RawValue{Class: asn1.ClassContextSpecific, IsCompound: true, Bytes: marshal(value)}}
}

// marshal returns nothing if it fails, which the library then refuses.
func marshal(value any) []byte {
	der, _ := asn1.Marshal(value)
	return der
}
