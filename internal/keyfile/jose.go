package keyfile

import (
	"bytes"
	"context"
	"errors"
	"regexp"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/draft"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/textfile"
)

// jwkMember marks text that was meant as a JWK, even if it does not parse.
var jwkMember = regexp.MustCompile(`["'](kty|crv|keys|ciphertext)\\?["']\s*:`)

func (r *reader) detectJOSE(text []byte) func() error {
	switch kind, _ := jose.Identify(text, r.Limits); {
	case kind == jose.JWK || kind == jose.JWKSet:
		return func() error { return r.json(text) }
	case kind == jose.JWE && jose.IsJSON(text):
		return func() error { return r.jwe(text) }
	case kind == jose.JWE:
		compact := withoutSpace(text)
		first, _, _ := bytes.Cut(compact, []byte("."))
		if header, _ := r.Limits.DecodeHeader(jose.Unpad(first)); header.Has("enc") {
			return func() error { return r.jwe(compact) }
		}
	}
	// PEM may be a value in other JSON, such as a service account's file.
	if !jwkMember.Match(text) || pemBegin.Match(text) {
		return nil
	}
	return func() error {
		if !jose.IsJSON(text) {
			return fault.Malformed.Errorf(`the file has text before its JWK, such as a comment, a code fence or "[": ` +
				`it must be one JSON object`)
		}
		return r.json(text)
	}
}

// json reads a JWK or a JWK Set.
func (r *reader) json(text []byte) error {
	o, err := jose.ParseObject("key file", text, r.Limits.Depth)
	switch {
	case err != nil:
		return err
	case o.Has("kty"):
		r.add(r.jwk(o))
		return nil
	case !o.Has("keys"):
		return fault.Malformed.Errorf(`the JSON object is not a JWK or a JWK Set: it has neither "kty" nor "keys"`)
	}
	// jwk.ParseSet would check every RSA key before any could be charged for.
	r.set = true
	elements, err := o.Elements("keys", maxKeys)
	for _, element := range elements {
		if err := r.stopped(); err != nil {
			return err
		}
		if member, err := jose.ParseObject("JWK", element, r.Limits.Depth); err != nil {
			r.add(jwk.Key{}, err)
		} else {
			r.add(r.jwk(member))
		}
	}
	return err
}

func (r *reader) jwk(o jose.Object) (jwk.Key, error) {
	id, _ := o.Text("kid")
	if keyType, _ := o.Text("kty"); keyType == "RSA" && (o.Has("d") || o.Has("priv")) {
		// Text gives only an upper bound on a size; Parse enforces the exact limit.
		longest := max(len(o.Get("n")), len(o.Get("p")), len(o.Get("q")))
		if err := r.spendRSA(min(6*longest, maxRSABits)); err != nil {
			return jwk.Key{ID: id}, err
		}
	}
	if err := checkMembers(o); err != nil && !r.Decrypted {
		return jwk.Key{ID: id}, err
	}
	k, err := jwk.Parse(o)
	k.ID = id
	if secret, ok := k.Private.([]byte); ok {
		err = r.checkSecretMember(&k, secret)
		return k, err
	}
	if len(k.Chain) > 0 || !o.Has("x5c") {
		return k, err
	}
	// Some issuers list the chain root first, which Parse takes for another key's.
	// Nor does it know every type of key that a certificate may have.
	unchained, plainErr := jwk.Parse(o.Without("x5c"))
	encoded, _ := o.Strings("x5c")
	if plainErr != nil || len(encoded) == 0 || len(encoded) > maxCertificates {
		return k, err
	}
	var certificates []certificate
	for i, text := range encoded {
		der, _ := decodeBase64([]byte(text))
		if c, cause := parseCertificate(der); cause != nil {
			unchained.Ignore(`Certificate %d of "x5c" is ignored: %v.`, i+1, cause)
		} else {
			certificates = append(certificates, c)
		}
	}
	if chain := chainOf(unchained.Public, certificates); chain != nil {
		unchained.SetChain(chain)
		return unchained, nil
	}
	// A CA's certificate may be the issuer of one that could not be read.
	if len(certificates) < len(encoded) && !slices.ContainsFunc(certificates, func(c certificate) bool { return !c.IsCA }) {
		return unchained, nil
	}
	if len(certificates) == len(encoded) && certificates[0].key.Err == nil {
		return k, fault.InvalidKey.Errorf(`the first certificate of "x5c" is for another key`)
	}
	return k, err
}

// jwe reads a JWK or JWK Set that is encrypted to the passphrase (RFC 7517 §7).
func (r *reader) jwe(text []byte) error {
	limits := r.Limits
	limits.Payload = min(limits.Payload, r.MaxSize) // The content may be compressed.
	m, err := jwe.Parse(text, limits)
	if err != nil {
		return err
	}
	d, err := m.Decrypt(r.ctx, passphraseKeys(r.Passphrase), m.AAD, nil)
	switch {
	case errors.Is(err, fault.AlgorithmMismatch):
		return fault.Unsupported.Errorf("the file is a JWE that is not encrypted to a passphrase: it needs a decryption key")
	case errors.As(err, new(jwa.BoundError)):
		return fault.LimitExceeded.Errorf("the JWE's recipients cannot all be tried within the bound on tries and the limit of %d PBES2 iterations", limits.Iterations)
	case errors.Is(err, fault.DecryptionFailed):
		return errWrongPassphrase
	case errors.Is(err, fault.UnknownCritical):
		return fault.Unsupported.Errorf("the JWE has a critical extension, and a key file may have none")
	case err != nil:
		return err
	}
	return r.decrypted(d.Plaintext)
}

func (r *reader) jwk17(text []byte) error {
	plaintext, err := draft.DecryptJWK17(r.ctx, withoutSpace(text), r.Passphrase, r.Limits)
	if err != nil {
		return err
	}
	return r.decrypted(plaintext)
}

func (r *reader) decrypted(plaintext []byte) error {
	r.Decrypted = true
	return fault.Prefix(r.json(textfile.Decode(plaintext)), "after decryption")
}

// passphraseKeys is a passphrase as the key of every PBES2 algorithm.
type passphraseKeys []byte

func (p passphraseKeys) Find(_ context.Context, h jose.Header) ([]*jwa.Key, error) {
	name, _ := h.Text("alg")
	a := jwa.Lookup(name)
	switch {
	case a == nil || a.KeyType != jwa.Passphrase:
		return nil, fault.AlgorithmMismatch
	case len(p) == 0:
		return nil, errNoPassphrase
	}
	return []*jwa.Key{{Algorithm: a, Private: jwa.Held(jwa.NewPBKDF2(a, p))}}, nil
}
