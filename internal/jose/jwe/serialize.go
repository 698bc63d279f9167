package jwe

import (
	"bytes"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// Compact returns the compact serialization (RFC 7516 §7.1).
func (m *Message) Compact() ([]byte, error) {
	switch {
	case len(m.Recipients) != 1:
		return nil, fault.InvalidRequest.Errorf("the compact format holds one recipient; use the json format for several")
	case len(m.Unprotected) > 0 || len(m.Recipients[0].Header) > 0:
		return nil, fault.InvalidRequest.Errorf("the compact format has no unprotected header; use the json or flattened format")
	case len(m.AAD) > 0:
		return nil, fault.InvalidRequest.Errorf("the compact format cannot carry associated data; use the json or flattened format")
	}
	key := m.Recipients[0].EncryptedKey
	out := make([]byte, 0, len(m.segment)+jose.EncodedLen(len(key)+len(m.iv)+len(m.sealed))+8)
	out = append(out, m.segment...)
	for _, part := range [...][]byte{key, m.iv, m.sealed[:m.Size()], m.sealed[m.Size():]} {
		out = jose.Encode(append(out, '.'), part)
	}
	return out, nil
}

// Flattened returns the flattened JSON serialization (RFC 7516 §7.2.2).
func (m *Message) Flattened() ([]byte, error) {
	if len(m.Recipients) != 1 {
		return nil, fault.InvalidRequest.Errorf("the flattened format holds one recipient; use the json format for several")
	}
	return m.around(m.Recipients[0].members()), nil
}

// General returns the general JSON serialization (RFC 7516 §7.2.1).
func (m *Message) General() ([]byte, error) {
	recipients := jose.Array(m.Recipients, func(r Recipient) jose.Value { return r.members().JSON() })
	return m.around(jose.Object{{Name: "recipients", Value: recipients}}), nil
}

func (m *Message) around(recipients jose.Object) []byte {
	var o jose.Object
	if len(m.segment) > 0 {
		o = o.With("protected", jose.String(string(m.segment)))
	}
	if len(m.Unprotected) > 0 {
		o = o.With("unprotected", m.Unprotected.JSON())
	}
	o = append(o, recipients...)
	if len(m.AAD) > 0 {
		o = o.With("aad", jose.Bytes(m.AAD))
	}
	return append(o,
		jose.Member{Name: "iv", Value: jose.Bytes(m.iv)},
		jose.Member{Name: "ciphertext", Value: jose.Bytes(m.sealed[:m.Size()])},
		jose.Member{Name: "tag", Value: jose.Bytes(m.sealed[m.Size():])},
	).JSON()
}

func (r Recipient) members() (o jose.Object) {
	if len(r.Header) > 0 {
		o = o.With("header", r.Header.JSON())
	}
	if len(r.EncryptedKey) > 0 {
		o = o.With("encrypted_key", jose.Bytes(r.EncryptedKey))
	}
	return o
}

// Parse reads a JWE in any serialization. The message shares memory with data.
func Parse(data []byte, limits jose.Limits) (*Message, error) { return ParseLikely(data, limits, nil) }

// ParseLikely is [Parse] for a caller that knows the header of most messages.
func ParseLikely(data []byte, limits jose.Limits, likely *jose.Known) (_ *Message, err error) {
	m := &Message{limits: limits}
	if jose.IsJSON(data) {
		err = m.readJSON(data, likely)
	} else {
		err = m.readCompact(data, likely)
	}
	if err != nil {
		return nil, err
	}
	for _, r := range m.Recipients {
		if err := m.checkHeader(r); err != nil {
			return nil, err
		}
	}
	if _, err := compressed(m.Protected); err != nil {
		return nil, err
	}
	m.budget = jwa.NewBudget(limits, m.Size()+len(m.AAD))
	return m, nil
}

func (m *Message) readCompact(data []byte, likely *jose.Known) (err error) {
	var segments [5][]byte
	if !jose.Split(data, segments[:]) {
		return fault.Malformed.Errorf("a compact JWE has 5 segments, but this has %d", bytes.Count(data, []byte("."))+1)
	}
	m.segment = segments[0]
	if m.Protected, err = likely.Decode(m.limits, m.segment); err != nil {
		return err
	}
	m.Recipients = m.only[:]
	if m.Recipients[0].EncryptedKey, err = jose.Decode("encrypted key", segments[1]); err != nil {
		return err
	}
	return m.readContent(segments[2], segments[3], segments[4])
}

func (m *Message) readJSON(data []byte, likely *jose.Known) error {
	o, err := jose.ParseObject("JWE", data, m.limits.Depth)
	if err != nil {
		return err
	}
	if !o.Has("ciphertext") {
		return fault.Malformed.Errorf(`the JWE has no "ciphertext"`)
	}
	var iv, ciphertext, tag, aad []byte
	for _, member := range [...]struct {
		name string
		into *[]byte
	}{{"protected", &m.segment}, {"iv", &iv}, {"ciphertext", &ciphertext}, {"tag", &tag}, {"aad", &aad}} {
		if *member.into, err = o.Raw(member.name); err != nil {
			return err
		}
	}
	if len(m.segment) > 0 {
		if m.Protected, err = likely.Decode(m.limits, m.segment); err != nil {
			return err
		}
	}
	if m.Unprotected, err = m.limits.ParseHeader("unprotected header", o.Get("unprotected")); err != nil {
		return err
	}
	if err := m.limits.CheckPayload(jose.DecodedLen(aad)); err != nil {
		return err
	}
	if m.AAD, err = jose.Decode("associated data", aad); err != nil {
		return err
	}
	if err := m.readRecipients(o); err != nil {
		return err
	}
	return m.readContent(iv, ciphertext, tag)
}

func (m *Message) readRecipients(o jose.Object) error {
	// go-jose repeats the first recipient's "encrypted_key" beside the list,
	// so that member does not mark the flattened syntax.
	entries, err := m.limits.Entries(o, "recipients", "header")
	if err != nil {
		return err
	}
	m.Recipients = make([]Recipient, len(entries))
	for i, entry := range entries {
		r := &m.Recipients[i]
		if r.Header, err = m.limits.ParseHeader("recipient's header", entry.Get("header")); err != nil {
			return err
		}
		if r.EncryptedKey, err = entry.Decode("encrypted_key"); err != nil {
			return err
		}
	}
	return nil
}

func (m *Message) readContent(iv, ciphertext, tag []byte) (err error) {
	if err := CheckCiphertext(ciphertext, m.limits); err != nil {
		return err
	}
	if m.iv, err = jose.Decode("IV", iv); err != nil {
		return err
	}
	m.sealed = make([]byte, 0, jose.DecodedLen(ciphertext)+jose.DecodedLen(tag))
	if m.sealed, err = jose.AppendDecode(m.sealed, "ciphertext", ciphertext); err != nil {
		return err
	}
	size := len(m.sealed)
	m.sealed, err = jose.AppendDecode(m.sealed, "tag", tag)
	m.tagSize = len(m.sealed) - size
	return err
}
