// Package jwe implements JSON Web Encryption (RFC 7516) in its three
// serializations.
//
// [Encrypt] makes a [Message], [Parse] reads one, and [Message.Decrypt] opens it.
package jwe

import (
	"context"
	"io"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// A Message is a ciphertext with its recipients.
type Message struct {
	jose.Header // shared by all recipients
	Recipients  []Recipient
	AAD         []byte // associated data; not yet authenticated in a parsed message

	segment []byte // the encoded protected header, as written or received
	iv      []byte
	sealed  []byte // the ciphertext, then the tag
	tagSize int
	limits  jose.Limits
	budget  jwa.Budget
	only    [1]Recipient // spares the usual message an allocation
}

// A Recipient is one party that can open a [Message].
type Recipient struct {
	Header       jose.Object // unprotected
	EncryptedKey []byte
}

// HeaderOf returns the whole header as r sees it.
func (m *Message) HeaderOf(r Recipient) jose.Header {
	if len(r.Header) == 0 {
		return m.Header
	}
	return jose.Header{Protected: m.Protected, Unprotected: slices.Concat(m.Unprotected, r.Header)}
}

// Size returns the length of the ciphertext.
func (m *Message) Size() int { return len(m.sealed) - m.tagSize }

// Compressed reports whether the plaintext is to be inflated.
func (m *Message) Compressed() bool { return m.Protected.Has("zip") }

// authenticated returns the AEAD's additional data (RFC 7516 §5.1, step 14).
func (m *Message) authenticated() []byte {
	if len(m.AAD) == 0 {
		return m.segment
	}
	return jose.Encode(append(slices.Clip(m.segment), '.'), m.AAD)
}

// Options are the parts of a message that its recipients share.
type Options struct {
	jose.Header
	// Segment is Protected, already encoded. It is optional.
	Segment []byte
	AAD     []byte
	// Rand supplies the content key, then each recipient's salt or IV, then
	// the content IV. Only test vectors set it.
	Rand io.Reader
}

// An Addressee is a key to encrypt to, and its per-recipient header.
type Addressee struct {
	Key    *jwa.Key
	Header jose.Object
}

// Encrypt encrypts plaintext as the headers' "enc" and "zip" say. What key
// management adds to a header is protected if there is one recipient and its
// "alg" is protected, and otherwise goes in that recipient's own header.
func Encrypt(ctx context.Context, plaintext []byte, options Options, to ...Addressee) (*Message, error) {
	if len(to) == 0 {
		return nil, fault.InvalidRequest.Errorf("a JWE needs at least one recipient")
	}
	m := &Message{Header: options.Header, AAD: options.AAD, segment: options.Segment}
	m.Recipients = m.only[:]
	if len(to) > 1 {
		m.Recipients = make([]Recipient, len(to))
	}
	enc, err := encryptionOf(m.Header)
	if err != nil {
		return nil, err
	}
	key, iv, err := draw(options.Rand, enc, to[0].Key.Algorithm.Wraps())
	if err != nil {
		return nil, err
	}
	for i, addressee := range to {
		if a := addressee.Key.Algorithm; len(to) > 1 && !a.Wraps() {
			return nil, fault.InvalidRequest.Errorf("%s determines the content key, so it cannot be one of several recipients", a.Name)
		}
		x := jwa.Exchange{Purpose: enc.Purpose(), Key: key, Rand: options.Rand}
		if m.Recipients[i], err = m.address(ctx, addressee, &x); err != nil {
			return nil, err
		}
		key = x.Key
	}
	if m.segment == nil {
		m.segment = m.Protected.Segment()
	}
	if plaintext, err = Compress(m.Protected, plaintext); err != nil {
		return nil, err
	}
	m.iv = iv
	if iv == nil {
		if m.iv, err = jwa.Random(options.Rand, enc.IVSize); err != nil {
			return nil, err
		}
	}
	sealer, err := contentCipher(ctx, to[0].Key, enc, key)
	if err != nil {
		return nil, err
	}
	m.tagSize = enc.TagSize
	if m.sealed, err = sealer.Seal(ctx, m.iv, plaintext, m.authenticated()); err != nil {
		return nil, err
	}
	return m, nil
}

// draw returns a content key if one is needed, and with it the IV, unless that
// must come last from a test vector's source.
func draw(source io.Reader, enc *jwa.Encryption, needed bool) (key, iv []byte, err error) {
	switch {
	case !needed:
	case source != nil:
		key, err = jwa.Random(source, enc.KeySize)
	default:
		key, err = jwa.Random(nil, enc.KeySize+enc.IVSize)
		key, iv = key[:enc.KeySize:enc.KeySize], key[enc.KeySize:]
	}
	return key, iv, err
}

func (m *Message) address(ctx context.Context, to Addressee, x *jwa.Exchange) (Recipient, error) {
	r := Recipient{Header: to.Header}
	if err := m.checkHeader(r); err != nil {
		return r, err
	}
	x.Header = m.HeaderOf(r)
	if err := to.Key.Send(ctx, x); err != nil {
		return r, err
	}
	r.EncryptedKey = x.Encrypted
	switch {
	case len(x.Params) == 0:
		return r, nil
	case len(m.Recipients) == 1 && m.Protected.Has("alg"):
		m.Protected, m.segment = m.Protected.Merge(x.Params), nil
	default:
		r.Header = r.Header.Merge(x.Params)
	}
	// Another part of the header may already have one of the parameters.
	return r, m.checkHeader(r)
}

func (m *Message) checkHeader(r Recipient) error {
	if err := jose.Disjoint(m.Unprotected, r.Header); err != nil {
		return err
	}
	return m.HeaderOf(r).Check()
}

func encryptionOf(h jose.Header) (*jwa.Encryption, error) {
	name, err := h.Part("enc").Raw("enc")
	if err != nil {
		return nil, err
	}
	if name == nil {
		return nil, fault.Malformed.Errorf(`the header has no "enc"`)
	}
	enc := jwa.LookupEncryption(string(name))
	if enc == nil {
		return nil, fault.Unsupported.Errorf("the content encryption %s is not supported", fault.Quote(string(name)))
	}
	return enc, nil
}

func contentCipher(ctx context.Context, k *jwa.Key, enc *jwa.Encryption, key []byte) (jwa.Sealer, error) {
	if k.Algorithm == jwa.Direct {
		return k.Sealer(ctx)
	}
	return enc.New(key)
}
