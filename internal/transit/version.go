package transit

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"math/big"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/fault"
)

// A KeyType is one of Transit's.
type KeyType struct {
	Name string
	// Algorithm is the JOSE algorithm that suits it, or "" if it can sign and encrypt.
	Algorithm string

	cipher Cipher
	size   int // of a secret
	curve  elliptic.Curve
}

// Signs reports whether a key of this type can sign.
func (t KeyType) Signs() bool { return t.size == 0 }

// Encrypts reports whether a key of this type can encrypt.
func (t KeyType) Encrypts() bool { return t.cipher != "" }

// keyTypes are those that Vault and OpenBao number alike.
var keyTypes = map[int]KeyType{
	0: {"aes256-gcm96", "A256KW", AESGCM, 32, nil},
	1: {"ecdsa-p256", "ES256", "", 0, elliptic.P256()},
	2: {"ed25519", "EdDSA", "", 0, nil},
	3: {"rsa-2048", "", RSAOAEP, 0, nil},
	4: {"rsa-4096", "", RSAOAEP, 0, nil},
	5: {"chacha20-poly1305", "A256KW", ChaCha20, 32, nil},
	6: {"ecdsa-p384", "ES384", "", 0, elliptic.P384()},
	7: {"ecdsa-p521", "ES512", "", 0, elliptic.P521()},
	8: {"aes128-gcm96", "A256KW", AESGCM, 16, nil},
	9: {"rsa-3072", "", RSAOAEP, 0, nil},
}

// keyType goes beyond the shared numbers only for a backup that shows it is OpenBao's.
func (p *policy) keyType() (KeyType, error) {
	t, shared := keyTypes[p.Type]
	switch openBao := p.SoftDeleted != nil; {
	case shared:
		return t, nil
	case openBao && p.Type == 11 && p.KeySize == 0:
		return KeyType{"xchacha20-poly1305", "A256KW", XChaCha, 32, nil}, nil
	case p.Type == 11:
		return t, fault.Unsupported.Errorf("the Transit key's type is 11, which is hmac in Vault and xchacha20-poly1305 in OpenBao. " +
			"An hmac key is not taken over; if it is OpenBao's, back it up with a release that has soft deletion, which marks the backup as its own")
	case p.Type == 10:
		return t, fault.Unsupported.Errorf("the Transit key's type is 10, which is managed_key in Vault and hmac in OpenBao, and neither is taken over; " +
			"import an hmac key's export with --format base64")
	}
	return t, fault.Unsupported.Errorf("the Transit key's type is %d, such as a CMAC, post-quantum or external key, which is not taken over", p.Type)
}

// A Version is one version of a Transit key.
type Version struct {
	Number   int
	Disabled bool // it is below min_decryption_version
	// Material is set if it can decrypt.
	Material *Material
	// These are set if it is a key pair, and only Public if Transit has no more.
	Private crypto.PrivateKey
	Public  crypto.PublicKey
}

// A number is a big integer, which Transit writes as a bare JSON number.
type number struct{ *big.Int }

// UnmarshalJSONFrom bounds the work of reading it.
func (n *number) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	const mostDigits = 2500 // of 8,192 bits
	text, err := d.ReadValue()
	if err != nil || text.Kind() == 'n' {
		return err
	}
	var ok bool
	if n.Int, ok = new(big.Int).SetString(string(text[:min(len(text), mostDigits)]), 10); !ok || len(text) > mostDigits || n.Sign() <= 0 {
		return errDamaged
	}
	return nil
}

// An entry is a version as Transit stores it.
type entry struct {
	Key []byte `json:"key"`
	D   number `json:"ec_d"`
	RSA *struct {
		N, D   number
		E      int
		Primes []number
	} `json:"rsa_key"`
	RSAPublic *struct {
		N number
		E int
	} `json:"rsa_public_key"`
	Public            string `json:"public_key"`
	ConvergentVersion int    `json:"convergent_version"`
}

var errDamaged = fault.InvalidKey.Errorf("its material is missing from the backup, or damaged")

func (e entry) version(p *policy, t KeyType) (v Version, err error) {
	switch {
	case t.size != 0:
		v.Material, err = e.secret(p, t)
	case t.cipher == RSAOAEP:
		err = e.readRSA(&v)
	case t.curve != nil:
		err = e.readECDSA(&v, t.curve)
	default:
		err = e.readEd25519(&v)
	}
	return v, err
}

func (e entry) secret(p *policy, t KeyType) (*Material, error) {
	m := &Material{Cipher: t.cipher, Secret: e.Key}
	if p.Derived {
		m.Derivation = []Derivation{HMACCounter, HKDF}[p.KDF]
	}
	switch {
	case len(e.Key) != t.size:
		return nil, errDamaged
	case p.Convergent && cmp.Or(e.ConvergentVersion, p.ConvergentVersion, 1) == 1:
		return nil, fault.Unsupported.Errorf("it has the first kind of convergent encryption, whose ciphertexts lack their nonce; rewrap them in Vault, and trim this version")
	}
	return m, nil
}

func (e entry) readRSA(v *Version) error {
	switch k := e.RSA; {
	case k == nil && e.RSAPublic != nil && e.RSAPublic.N.Int != nil:
		v.Public = &rsa.PublicKey{N: e.RSAPublic.N.Int, E: e.RSAPublic.E}
		return nil
	case k == nil || k.N.Int == nil || k.D.Int == nil || len(k.Primes) != 2 || k.Primes[0].Int == nil || k.Primes[1].Int == nil:
		return errDamaged
	}
	private := &rsa.PrivateKey{PublicKey: rsa.PublicKey{N: e.RSA.N.Int, E: e.RSA.E}, D: e.RSA.D.Int, Primes: []*big.Int{e.RSA.Primes[0].Int, e.RSA.Primes[1].Int}}
	private.Precompute()
	if private.Validate() != nil {
		return errDamaged
	}
	v.Private, v.Public, v.Material = private, &private.PublicKey, &Material{Cipher: RSAOAEP, Secret: x509.MarshalPKCS1PrivateKey(private)}
	return nil
}

func (e entry) readECDSA(v *Version, curve elliptic.Curve) error {
	block, _ := pem.Decode([]byte(e.Public))
	parsed, _ := x509.ParsePKIXPublicKey(cmp.Or(block, new(pem.Block)).Bytes)
	public, _ := parsed.(*ecdsa.PublicKey)
	size := (curve.Params().BitSize + 7) / 8
	switch {
	case public == nil || public.Curve != curve:
		return errDamaged
	case e.D.Int == nil:
		v.Public = public
		return nil
	case e.D.BitLen() > 8*size:
		return errDamaged
	}
	private, err := ecdsa.ParseRawPrivateKey(curve, e.D.FillBytes(make([]byte, size)))
	if err != nil || !private.PublicKey.Equal(public) {
		return errDamaged
	}
	v.Private, v.Public = private, public
	return nil
}

func (e entry) readEd25519(v *Version) error {
	public, _ := base64.StdEncoding.DecodeString(e.Public)
	if len(public) != ed25519.PublicKeySize {
		return errDamaged
	}
	v.Public = ed25519.PublicKey(public)
	if len(e.Key) == 0 {
		return nil
	}
	if len(e.Key) != ed25519.PrivateKeySize {
		return errDamaged
	}
	private := ed25519.NewKeyFromSeed(e.Key[:ed25519.SeedSize])
	if !ed25519.PublicKey(public).Equal(private.Public()) {
		return errDamaged
	}
	v.Private = private
	return nil
}
