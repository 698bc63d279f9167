package jwe_test

import (
	"crypto/ecdh"
	"strings"
	"testing"

	gojose "github.com/go-jose/go-jose/v4"
	xjwa "github.com/lestrrat-go/jwx/v3/jwa"
	xjwe "github.com/lestrrat-go/jwx/v3/jwe"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// A shape is everything about a JWE but its keys.
type shape struct {
	format, enc, plaintext, aad string
	zip, parties                bool
}

// A peer is an independent implementation.
type peer struct {
	name    string
	has     func(k Key) bool
	encrypt func(s shape, keys []Key) ([]byte, error)
	decrypt func(token []byte, k Key) ([]byte, error)
}

var peers = []peer{{
	name: "jwx",
	has:  func(Key) bool { return true },
	encrypt: func(s shape, keys []Key) ([]byte, error) {
		enc, _ := xjwa.LookupContentEncryptionAlgorithm(s.enc)
		options := []xjwe.EncryptOption{xjwe.WithContentEncryption(enc), xjwe.WithPBES2Count(1000), xjwe.WithLegacyHeaderMerging(false)}
		for _, k := range keys {
			h := xjwe.NewHeaders()
			if s.parties {
				Must(0, h.Set("apu", []byte("Alice")))
				Must(0, h.Set("apv", []byte("Bob")))
			}
			a, _ := xjwa.LookupKeyEncryptionAlgorithm(k.Algorithm.Name)
			options = append(options, xjwe.WithKey(a, k.Shared(), xjwe.WithPerRecipientHeaders(h)))
		}
		if s.format != "compact" {
			options = append(options, xjwe.WithJSON())
		}
		if s.zip {
			options = append(options, xjwe.WithCompress(xjwa.Deflate()))
		}
		if s.aad != "" {
			options = append(options, xjwe.WithAuthenticateData([]byte(s.aad)))
		}
		return xjwe.Encrypt([]byte(s.plaintext), options...)
	},
	decrypt: func(token []byte, k Key) ([]byte, error) {
		a, _ := xjwa.LookupKeyEncryptionAlgorithm(k.Algorithm.Name)
		return xjwe.Decrypt(token, xjwe.WithKey(a, k.Material))
	},
}, {
	name: "go-jose",
	has:  func(k Key) bool { _, x25519 := k.Public.(*ecdh.PublicKey); return !x25519 },
	encrypt: func(s shape, keys []Key) ([]byte, error) {
		var to []gojose.Recipient
		for _, k := range keys {
			to = append(to, gojose.Recipient{Algorithm: gojose.KeyAlgorithm(k.Algorithm.Name), Key: k.Shared(), PBES2Count: 1000})
		}
		options := new(gojose.EncrypterOptions) // It reads "apu" and "apv", but cannot write them.
		if s.zip {
			options.Compression = gojose.DEFLATE
		}
		e, err := gojose.NewEncrypter(gojose.ContentEncryption(s.enc), to[0], options)
		if len(to) > 1 {
			e, err = gojose.NewMultiEncrypter(gojose.ContentEncryption(s.enc), to, options)
		}
		var aad []byte
		if s.aad != "" {
			aad = []byte(s.aad)
		}
		m := Must(Must(e, err).EncryptWithAuthData([]byte(s.plaintext), aad))
		if s.format == "compact" {
			return []byte(Must(m.CompactSerialize())), nil
		}
		return []byte(m.FullSerialize()), nil
	},
	decrypt: func(token []byte, k Key) ([]byte, error) {
		var algorithms []gojose.KeyAlgorithm
		for _, a := range jwa.Algorithms() {
			algorithms = append(algorithms, gojose.KeyAlgorithm(a.Name))
		}
		var encryptions []gojose.ContentEncryption
		for _, e := range jwa.Encryptions() {
			encryptions = append(encryptions, gojose.ContentEncryption(e.Name))
		}
		m, err := gojose.ParseEncrypted(string(token), algorithms, encryptions) //nolint:staticcheck // The test covers every serialization.
		if err != nil {
			return nil, err
		}
		_, _, plaintext, err := m.DecryptMulti(k.Material)
		return plaintext, err
	},
}}

// exchange sends a JWE to the peer and takes one from it.
func (p peer) exchange(t *testing.T, s shape, keys ...Key) {
	var extra jose.Object
	if s.zip {
		extra = Object(`{"zip":"DEF"}`)
	}
	if s.parties {
		extra = extra.With("apu", jose.Bytes([]byte("Alice"))).With("apv", jose.Bytes([]byte("Bob")))
	}
	ours := Must(formats[s.format](encrypt(s.plaintext, s.enc, string(extra.JSON()), s.aad, keys...)))
	for _, k := range keys {
		if got, err := p.decrypt(ours, k); err != nil || string(got) != s.plaintext {
			t.Errorf("%s, %s: %s reads %q, %v from %s", s.format, k.Algorithm.Name, p.name, got, err, ours)
		}
	}
	if s.format == "general" && len(keys) == 1 {
		return // Both peers flatten whenever there is one recipient.
	}
	theirs, err := p.encrypt(s, keys)
	if err != nil {
		t.Fatalf("%s: %s cannot encrypt: %v", s.format, p.name, err)
	}
	for _, k := range keys {
		opens(t, theirs, k, s.aad, s.plaintext)
	}
}

func TestPeersEveryAlgorithm(t *testing.T) {
	eachKey(t, func(t *testing.T, k Key, _, enc string) {
		for _, p := range peers {
			for format := range formats {
				if p.has(k) {
					p.exchange(t, shape{format: format, enc: enc, plaintext: "\x00\xff plaintext"}, k)
				}
			}
		}
	})
}

func TestPeersEveryShape(t *testing.T) {
	for _, p := range peers {
		for name, s := range map[string]shape{
			"empty GCM": {enc: "A256GCM"},
			"empty CBC": {enc: "A128CBC-HS256"},
			"empty zip": {enc: "A128GCM", zip: true},
			"zip":       {enc: "A128GCM", plaintext: strings.Repeat("text ", 100), zip: true},
			"aad GCM":   {enc: "A128GCM", plaintext: "text", aad: "\xff aad"},
			"aad CBC":   {enc: "A256CBC-HS512", plaintext: "one whole block.", aad: "aad"},
			"apu, apv":  {enc: "A128GCM", plaintext: "text", parties: true},
		} {
			t.Run(p.name+"/"+name, func(t *testing.T) {
				for s.format = range formats {
					if s.aad == "" || s.format != "compact" {
						p.exchange(t, s, p256)
						p.exchange(t, s, NewKey("ECDH-ES+A256KW", "P-384"))
					}
				}
			})
		}
	}
}

// Unless told otherwise, jwx repeats a lone recipient's parameters in both parts
// of the header, which RFC 7516 §7.2.1 forbids.
func TestJWXLegacyHeaderMerging(t *testing.T) {
	_, err := jwe.Parse(Must(xjwe.Encrypt([]byte("hi"), xjwe.WithKey(xjwa.A128KW(), a128kw.Material), xjwe.WithJSON())), limits)
	Refused(t, err, fault.Malformed, "more than one part")
}

func TestPeersSeveralRecipients(t *testing.T) {
	var keys []Key
	for _, a := range jwa.Algorithms() {
		if a.Wraps() {
			keys = append(keys, NewKey(a.Name, ""))
		}
	}
	for _, p := range peers {
		t.Run(p.name, func(t *testing.T) {
			p.exchange(t, shape{format: "general", enc: "A256GCM", plaintext: "text", aad: "aad", zip: true}, keys...)
		})
	}
}
