// Package jwk reads and writes JSON Web Keys (RFC 7517, 7518 §6, 8037, 9964).
//
// Keys are the standard library's types. A key on a NIST curve is an ecdsa
// key whatever it is used for, an X25519 key is an ecdh key, an ML-DSA key is
// one of circl's, and a secret is a []byte.
package jwk

import (
	"crypto"
	"crypto/sha1" //nolint:gosec // "x5t" is defined as a SHA-1 thumbprint.
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// A Key is key material with what its JWK says about it.
type Key struct {
	Public     crypto.PublicKey    // nil for a secret
	Private    crypto.PrivateKey   // nil for a public key
	ID         string              // "kid"
	Algorithm  string              // "alg"
	Use        string              // "use"
	Operations []string            // "key_ops"
	Chain      []*x509.Certificate // "x5c", leaf first
	// Ignored says, in a sentence each, which optional parts could not be read.
	Ignored []string
}

// Parse reads one JWK, and checks that its private half and its certificate,
// if it has them, belong to its public half. It tolerates non-canonical
// spellings of a member's value, and optional members that cannot be read.
func Parse(o jose.Object) (Key, error) {
	o = withoutNulls(o)
	r := reader{object: o, tolerant: true}
	k := Key{ID: r.text("kid"), Algorithm: r.text("alg"), Use: r.text("use"), Operations: r.strings("key_ops")}
	if r.text("kty") == "oct" {
		k.Private = r.bytes("k")
	} else if k.Public = r.public(); r.err == nil {
		k.Private = r.private(k.Public)
	}
	// Web Crypto writes an empty list for a public key that only takes part in
	// an agreement. For any other key it permits nothing.
	if k.Private != nil && k.Operations == nil && o.Has("key_ops") {
		k.Operations = []string{}
	}
	if r.err != nil {
		return Key{}, r.err
	}
	if err := k.readChain(o); err != nil {
		return Key{}, err
	}
	k.checkReferences(o)
	return k, nil
}

// An Entry is one member of a JWK Set: a key, or the reason it is not one.
type Entry struct {
	Key
	Err error

	// What a file that is no JWK Set says about the key.
	Name     string // such as a PKCS#12 alias
	Sequence int    // its number, if the file numbers its keys; the highest is the newest
	AnyID    bool   // ID is not a JWK's own "kid", so objects may carry another
}

const maxEntries = 10_000

// ParseSet reads a JWK Set. An entry that cannot be read does not spoil the
// others (RFC 7517 §5).
func ParseSet(o jose.Object, maxDepth int) ([]Entry, error) {
	if !o.Has("keys") {
		return nil, fault.Malformed.Errorf(`the JWK Set has no "keys"`)
	}
	elements, err := o.Elements("keys", maxEntries)
	if err != nil {
		return nil, err
	}
	return parseEntries(elements, maxDepth), nil
}

// ParsePublished is [ParseSet] for a set that someone else maintains. Only each
// entry is held to strict JSON, so that one with a repeated name or bad UTF-8 is
// just another that cannot be read.
func ParsePublished(text []byte, maxDepth int) ([]Entry, error) {
	var set struct {
		Keys []jose.Value `json:"keys"`
	}
	switch err := json.Unmarshal(text, &set, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)); {
	case err != nil:
		return nil, fault.Malformed.Errorf("the JWK Set is not a valid JSON object with a list of keys")
	case set.Keys == nil:
		return nil, fault.Malformed.Errorf(`the JWK Set has no "keys"`)
	case len(set.Keys) > maxEntries:
		return nil, fault.LimitExceeded.Errorf("the JWK Set is over the limit of %d keys", maxEntries)
	}
	return parseEntries(set.Keys, maxDepth), nil
}

func parseEntries(elements []jose.Value, maxDepth int) []Entry {
	entries := make([]Entry, len(elements))
	for i, element := range elements {
		member, err := jose.ParseObject("JWK", element, maxDepth)
		if err == nil {
			entries[i].Key, err = Parse(member)
		}
		if err != nil {
			entries[i].Err = err
			entries[i].ID, _ = member.Text("kid")
		}
	}
	return entries
}

// Object returns k as a canonical JWK, with private members if k has them.
func (k Key) Object() (o jose.Object, err error) {
	if secret, ok := k.Private.([]byte); ok {
		o = members("oct", binary("k", secret))
	} else {
		if o, err = PublicMembers(k.Public); err != nil {
			return nil, err
		}
		private, err := privateMembers(k.Private)
		if err != nil {
			return nil, err
		}
		o = append(o, private...)
	}
	for _, m := range [...]struct{ name, value string }{{"kid", k.ID}, {"use", k.Use}, {"alg", k.Algorithm}} {
		if m.value != "" {
			o = o.With(m.name, jose.String(m.value))
		}
	}
	if len(k.Operations) > 0 {
		o = o.With("key_ops", jose.Array(k.Operations, jose.String))
	}
	return append(o, ChainMembers(k.Chain)...), nil
}

// ChainMembers returns "x5c", "x5t" and "x5t#S256" for a chain, or nothing if
// it is empty. They mean the same in a JWK and in a header.
func ChainMembers(chain []*x509.Certificate) jose.Object {
	if len(chain) == 0 {
		return nil
	}
	sum1, sum256 := sha1.Sum(chain[0].Raw), sha256.Sum256(chain[0].Raw) //nolint:gosec // As above.
	certificates := jose.Array(chain, func(c *x509.Certificate) jose.Value {
		return jose.String(base64.StdEncoding.EncodeToString(c.Raw))
	})
	return jose.Object{{Name: "x5c", Value: certificates}, binary("x5t", sum1[:]), binary("x5t#S256", sum256[:])}
}

// Set returns the JSON text of a JWK Set.
func Set(keys []jose.Object) []byte {
	return jose.Object{{Name: "keys", Value: jose.Array(keys, jose.Object.JSON)}}.JSON()
}
