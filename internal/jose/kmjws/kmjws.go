// Package kmjws implements Key Managed JSON Web Signature
// (draft-jones-jose-key-managed-json-web-signature-00): a JWS whose MAC key
// travels with it, protected by one of JWE's key-management algorithms.
//
// With a public-key algorithm, anyone who has the public key can make a valid
// KMJWS. It then shows that the content is whole, not who sent it.
package kmjws

import (
	"bytes"
	"context"
	"io"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
)

const encryptedKey = "encrypted_key"

// A Message is a payload with its MACs and their encrypted keys.
type Message struct{ *jws.Message }

// Sign MACs payload once for each signer, whose key manages a MAC key for the
// algorithm in its header's "mac". Only test vectors set rand.
func Sign(ctx context.Context, payload []byte, rand io.Reader, signers ...jws.Signer) (*Message, error) {
	macs, encrypted := make([]jws.Signer, len(signers)), make([][]byte, len(signers))
	for i, s := range signers {
		mac, err := macOf(s.Header)
		if err != nil {
			return nil, err
		}
		x := jwa.Exchange{Purpose: jwa.Purpose{Name: mac.Name, Size: mac.Size}, Header: s.Header, Rand: rand}
		if s.Key.Algorithm.Wraps() {
			if x.Key, err = jwa.Random(rand, mac.Size); err != nil {
				return nil, err
			}
		}
		if err := s.Key.Send(ctx, &x); err != nil {
			return nil, err
		}
		header := jose.Header{Protected: s.Protected.Merge(x.Params), Unprotected: s.Unprotected}
		macs[i], encrypted[i] = jws.Signer{Key: macKey(s.Key, mac, x.Key), Header: header}, x.Encrypted
	}
	m, err := jws.Sign(ctx, payload, macs...)
	if err != nil {
		return nil, err
	}
	for i := range m.Signatures {
		m.Signatures[i].Extra = jose.Object{{Name: encryptedKey, Value: jose.Bytes(encrypted[i])}}
	}
	return &Message{Message: m}, nil
}

// macKey returns the key that computes the MAC: the managed one, or with dir
// the managing key itself.
func macKey(managing *jwa.Key, mac *jwa.Algorithm, managed []byte) *jwa.Key {
	k := &jwa.Key{ID: managing.ID, Algorithm: mac, Private: managing.Private}
	if managing.Algorithm != jwa.Direct {
		k.Private = jwa.Held(jwa.NewHMAC(mac, managed))
	}
	return k
}

// macOf checks a header against §5, and returns its MAC algorithm.
func macOf(h jose.Header) (*jwa.Algorithm, error) {
	for _, name := range [...]string{"enc", "zip"} {
		if h.Has(name) {
			return nil, fault.Malformed.Errorf("a KMJWS must not have %q in its header", name)
		}
	}
	name, err := h.Text("mac")
	if err != nil {
		return nil, err
	}
	if mac := jwa.Lookup(name); mac != nil && mac.IsMAC() {
		return mac, nil
	}
	return nil, fault.Malformed.Errorf(`the "mac" of a KMJWS must be HS256, HS384 or HS512, not %s`, fault.Quote(name))
}

// Compact returns the compact serialization (§6.1): a JWS, then the encrypted key.
func (m *Message) Compact() ([]byte, error) {
	out, err := m.Message.Compact()
	if err != nil {
		return nil, err
	}
	segment, err := m.Signatures[0].Extra.Raw(encryptedKey)
	return append(append(out, '.'), segment...), err
}

// Parse reads a KMJWS in any serialization.
func Parse(p jws.Parser, data []byte) (*Message, error) {
	m, err := parse(p, data)
	if err != nil {
		return nil, err
	}
	for _, s := range m.Signatures {
		if _, err := macOf(s.Header); err != nil {
			return nil, err
		}
		if !s.Extra.Has(encryptedKey) {
			return nil, fault.Malformed.Errorf("a signature of the KMJWS has no %q", encryptedKey)
		}
	}
	return &Message{m}, nil
}

func parse(p jws.Parser, data []byte) (*jws.Message, error) {
	if jose.IsJSON(data) {
		return p.Parse(data)
	}
	var segments [4][]byte
	if !jose.Split(data, segments[:]) {
		return nil, fault.Malformed.Errorf("a compact KMJWS has 4 segments, but this has %d", bytes.Count(data, []byte("."))+1)
	}
	extra := jose.Object{{Name: encryptedKey, Value: jose.String(string(segments[3]))}}
	return p.Assemble(segments[1], jws.Parts{Protected: segments[0], Signature: segments[2], Extra: extra})
}

// Verify succeeds if one of m's MACs holds under a key that one of keys
// recovers. Keys must refuse a "mac" that is not their own.
func (m *Message) Verify(ctx context.Context, keys jwa.KeySet, understood []string) (jws.Verified, error) {
	return m.VerifyWith(ctx, keys, understood, func(s *jws.Signature, k *jwa.Key) error {
		mac, err := macOf(s.Header)
		if err != nil {
			return err
		}
		encrypted, err := s.Extra.Decode(encryptedKey)
		if err != nil {
			return err
		}
		// A key that does not decrypt comes back random, and fails as a bad MAC.
		managed, err := k.Receive(ctx, &jwa.Exchange{Purpose: jwa.Purpose{Name: mac.Name, Size: mac.Size}, Header: s.Header, Encrypted: encrypted})
		if err != nil {
			return err
		}
		return macKey(k, mac, managed).Verify(ctx, m.Input(s), s.Value)
	})
}
