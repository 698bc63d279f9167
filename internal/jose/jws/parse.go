package jws

import (
	"bytes"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
)

// A Parser reads messages. With only its Limits set it is strict.
type Parser struct {
	Limits jose.Limits
	// Detached is the payload of a message that does not carry one. Nil means
	// that there is none; an empty payload is a non-nil empty slice.
	Detached []byte
	// Padded tolerates "=" padding. Signatures still cover the bytes received.
	Padded bool
	// Inspect lets a message lack its payload, so that it can be displayed.
	Inspect bool
	// Likely is the header that most messages will have. It is optional.
	Likely *jose.Known
}

// Parts are the pieces of one signature as they stand in a serialization.
type Parts struct {
	Protected   []byte // encoded
	Unprotected []byte // JSON text; nil if absent
	Signature   []byte // encoded
	Extra       jose.Object
}

// Parse reads a JWS in any serialization. The message shares memory with data.
func (p Parser) Parse(data []byte) (*Message, error) {
	if jose.IsJSON(data) {
		return p.parseJSON(data)
	}
	var segments [3][]byte
	if !jose.Split(data, segments[:]) {
		return nil, fault.Malformed.Errorf("a compact JWS has 3 segments, but this has %d", bytes.Count(data, []byte("."))+1)
	}
	m, err := p.Assemble(segments[1], Parts{Protected: segments[0], Signature: segments[2]})
	if err == nil && !m.detached {
		end := len(segments[0]) + 1 + len(segments[1])
		m.Signatures[0].input = data[:end:end]
	}
	return m, err
}

func (p Parser) parseJSON(data []byte) (*Message, error) {
	o, err := jose.ParseObject("JWS", data, p.Limits.Depth)
	if err != nil {
		return nil, err
	}
	payload, err := o.Raw("payload")
	if err != nil {
		return nil, err
	}
	entries, err := p.Limits.Entries(o, "signatures", "protected", "header", "signature")
	if err != nil {
		return nil, err
	}
	parts := make([]Parts, len(entries))
	for i, entry := range entries {
		parts[i] = Parts{Unprotected: entry.Get("header"), Extra: entry.Without("payload", "protected", "header", "signature")}
		if parts[i].Protected, err = entry.Raw("protected"); err != nil {
			return nil, err
		}
		if parts[i].Signature, err = entry.Raw("signature"); err != nil {
			return nil, err
		}
		if parts[i].Signature == nil {
			return nil, fault.Malformed.Errorf(`the JWS has no "signature"`)
		}
	}
	return p.Assemble(payload, parts...)
}

// Assemble makes a message of the pieces of a serialization. A nil payload
// segment means that the serialization has none.
func (p Parser) Assemble(payload []byte, parts ...Parts) (*Message, error) {
	if err := p.Limits.CheckSignatures(len(parts)); err != nil {
		return nil, err
	}
	m := &Message{Signatures: make([]Signature, len(parts))}
	for i := range parts {
		if err := p.readSignature(&m.Signatures[i], &parts[i]); err != nil {
			return nil, err
		}
		if err := m.checkHeader(i); err != nil {
			return nil, err
		}
	}
	if err := p.readPayload(m, payload); err != nil {
		return nil, err
	}
	m.Budget = jwa.NewBudget(p.Limits, len(m.payload))
	return m, nil
}

func (p Parser) readSignature(s *Signature, parts *Parts) (err error) {
	s.Segment, s.Extra = parts.Protected, parts.Extra
	if len(s.Segment) == 0 && parts.Unprotected == nil {
		return fault.Malformed.Errorf("the signature has no header")
	}
	if len(s.Segment) > 0 {
		if s.Protected, err = p.Likely.Decode(p.Limits, p.unpad(s.Segment)); err != nil {
			return err
		}
	}
	if s.Unprotected, err = p.Limits.ParseHeader("unprotected header", parts.Unprotected); err != nil {
		return err
	}
	s.Value, err = jose.Decode("signature", p.unpad(parts.Signature))
	return err
}

func (p Parser) readPayload(m *Message, segment []byte) (err error) {
	switch {
	case p.Detached != nil && len(segment) > 0:
		return fault.InvalidRequest.Errorf("a detached payload was given, but the object carries a payload of its own")
	case p.Detached != nil:
		if err := p.Limits.CheckPayload(len(p.Detached)); err != nil {
			return err
		}
		m.detached, m.payload, m.segment = true, p.Detached, p.Detached
		if !m.unencoded {
			m.segment = jose.Encode(nil, m.payload)
		}
	case segment == nil && p.Inspect:
		m.detached = true
	case segment == nil:
		return fault.Malformed.Errorf("the object has no payload: it is detached, so the caller must supply it")
	case m.unencoded:
		m.payload, m.segment = segment, segment
		return p.Limits.CheckPayload(len(segment))
	default:
		if err := p.Limits.CheckPayload(jose.DecodedLen(segment)); err != nil {
			return err
		}
		m.segment = segment
		m.payload, err = jose.Decode("payload", p.unpad(segment))
	}
	return err
}

func (p Parser) unpad(segment []byte) []byte {
	if p.Padded {
		return jose.Unpad(segment)
	}
	return segment
}
