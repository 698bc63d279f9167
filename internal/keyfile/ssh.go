package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"regexp"

	"golang.org/x/crypto/ssh"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

const sshMagic = "openssh-key-v1\x00"

// sshKey finds the key in a line of a .pub, authorized_keys or known_hosts file.
var sshKey = regexp.MustCompile(`\b(?:ssh|ecdsa|sk)-[a-z0-9@.-]{1,60}[\t\p{Zs}]+(AAAA[A-Za-z0-9+/]{16,}=*)`)

func (r *reader) sshLines(text []byte) error {
	for _, line := range bytes.FieldsFunc(text, func(c rune) bool { return c == '\r' || c == '\n' }) {
		line = bytes.TrimSpace(line)
		if len(line) == 0 || line[0] == '#' {
			continue
		}
		switch match := sshKey.FindSubmatch(line); {
		case match == nil:
			r.add(jwk.Key{}, fault.Malformed.Errorf("the line is not an OpenSSH public key"))
		case bytes.HasPrefix(line, []byte("@revoked")):
			r.add(jwk.Key{}, fault.InvalidKey.Errorf("the key is marked as revoked"))
		default:
			blob, _ := decodeBase64(match[1])
			r.add(parseSSHPublic(blob))
		}
		if err := r.stopped(); err != nil {
			return err
		}
	}
	return nil
}

func parseSSHPublic(blob []byte) (jwk.Key, error) {
	k, err := ssh.ParsePublicKey(blob)
	if err != nil {
		return jwk.Key{}, damaged("OpenSSH public key")
	}
	switch k.Type() {
	case ssh.KeyAlgoRSA, ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoECDSA384, ssh.KeyAlgoECDSA521:
		return publicKey(k.(ssh.CryptoPublicKey).CryptoPublicKey())
	}
	return jwk.Key{}, unsupportedType(k.Type())
}

// An sshFile is the outer layer of a private key (OpenSSH's PROTOCOL.key).
type sshFile struct {
	Cipher, KDF     string
	KDFOptions      []byte
	Count           uint32
	Public, Private []byte
	Rest            []byte `ssh:"rest"`
}

func (r *reader) sshPrivate(data []byte) (jwk.Key, error) {
	var f sshFile
	if ssh.Unmarshal(data[len(sshMagic):], &f) != nil {
		return jwk.Key{}, errSSH
	}
	stated, err := parseSSHPublic(f.Public)
	if err != nil {
		return stated, err
	}
	private, err := r.openSSH(&f, pem.EncodeToMemory(&pem.Block{Type: "OPENSSH PRIVATE KEY", Bytes: data}))
	if err != nil {
		return stated, err
	}
	switch k := private.(type) {
	case *ed25519.PrivateKey:
		// The library takes the file's word for the public half.
		private = ed25519.NewKeyFromSeed(k.Seed())
		if !k.Equal(private) {
			return stated, errHalves
		}
	case *rsa.PrivateKey:
		if err := r.spendRSA(k.N.BitLen()); err != nil {
			return stated, err
		}
	}
	if !jwk.Equal(stated.Public, jwk.PublicOf(private)) {
		return stated, errHalves
	}
	return privateKey(private)
}

var errSSH = damaged("OpenSSH private key")

func (r *reader) openSSH(f *sshFile, text []byte) (private any, err error) {
	var kdf struct {
		Salt   []byte
		Rounds uint32
	}
	switch {
	case f.Cipher == "none":
		private, err = ssh.ParseRawPrivateKey(text)
	case f.KDF != "bcrypt" || f.Cipher != "aes256-ctr" && f.Cipher != "aes256-cbc":
		return nil, fault.Unsupported.Errorf("the OpenSSH key's encryption is not supported: change it with ssh-keygen -p -Z aes256-ctr")
	case ssh.Unmarshal(f.KDFOptions, &kdf) != nil:
		return nil, errSSH
	case len(r.Passphrase) == 0:
		return nil, errNoPassphrase
	default:
		if err := r.spendBcrypt(kdf.Rounds); err != nil {
			return nil, err
		}
		private, err = ssh.ParseRawPrivateKeyWithPassphrase(text, r.Passphrase)
	}
	switch {
	case errors.Is(err, x509.IncorrectPasswordError):
		return nil, errWrongPassphrase
	case err != nil:
		// The library bounds RSA numbers itself, and may have worked on the longest.
		_ = r.spendRSA(maxRSABits / 2)
		return nil, errSSH
	}
	return private, nil
}
