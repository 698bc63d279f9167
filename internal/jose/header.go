package jose

import (
	"bytes"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
)

// A Header is a JOSE Header (RFC 7515 §4): the union of a protected part,
// which is authenticated, and an unprotected part, which anyone can change.
type Header struct {
	Protected   Object
	Unprotected Object
}

// Part returns the part that holds the named parameter, if either does.
func (h Header) Part(name string) Object {
	if h.Unprotected.Has(name) {
		return h.Unprotected
	}
	return h.Protected
}

// Has reports whether either part has the parameter.
func (h Header) Has(name string) bool { return h.Part(name).Has(name) }

// Text returns a string parameter, or "" if it is absent.
func (h Header) Text(name string) (string, error) { return h.Part(name).Text(name) }

// Decode returns the bytes of a base64url parameter, or none if it is absent.
func (h Header) Decode(name string) ([]byte, error) { return h.Part(name).Decode(name) }

// registered lists the parameters of RFC 7515, 7516 and 7518, which "crit"
// must not name (RFC 7515 §4.1.11).
var registered = []string{
	"alg", "enc", "zip", "jku", "jwk", "kid", "x5u", "x5c", "x5t", "x5t#S256", "typ", "cty", "crit",
	"epk", "apu", "apv", "iv", "tag", "p2s", "p2c",
}

// Check enforces the rules that hold for every header, written or read: the
// parts are disjoint, and "crit" is well formed.
func (h Header) Check() error {
	if err := Disjoint(h.Protected, h.Unprotected); err != nil {
		return err
	}
	for _, name := range [...]string{"crit", "b64", "zip"} {
		if h.Unprotected.Has(name) {
			return fault.Malformed.Errorf("%q must be in the protected header", name)
		}
	}
	if !h.Protected.Has("crit") {
		return nil
	}
	critical, err := h.Protected.Strings("crit")
	if err != nil {
		return err
	}
	if len(critical) == 0 {
		return fault.Malformed.Errorf(`"crit" must not be empty`)
	}
	// A map keeps this linear: it runs for each recipient, before any key is tried.
	listed := make(map[string]bool, len(h.Protected))
	for _, m := range h.Protected {
		listed[m.Name] = false
	}
	for _, name := range critical {
		switch again, present := listed[name]; {
		case slices.Contains(registered, name):
			return fault.Malformed.Errorf(`"crit" must not list the standard parameter %q`, name)
		case !present:
			// An extension in the unprotected part could be rewritten at will.
			return fault.Malformed.Errorf(`"crit" lists %s, which is not in the protected header`, fault.Quote(name))
		case again:
			return fault.Malformed.Errorf(`"crit" lists %s twice`, fault.Quote(name))
		}
		listed[name] = true
	}
	return nil
}

// CheckCritical refuses a header whose "crit" lists an extension that neither
// the caller nor the format understands.
func (h Header) CheckCritical(caller []string, format ...string) error {
	critical, err := h.Protected.Strings("crit")
	for _, name := range critical {
		if !slices.Contains(caller, name) && !slices.Contains(format, name) {
			return fault.UnknownCritical.Errorf("the header marks %s as critical, and the caller has not declared it understood",
				fault.Quote(name))
		}
	}
	return err
}

// Disjoint refuses a parameter that is in both objects.
func Disjoint(a, b Object) error {
	if len(a) == 0 || len(b) == 0 {
		return nil
	}
	names := make(map[string]bool, len(a))
	for _, m := range a {
		names[m.Name] = true
	}
	for _, m := range b {
		if names[m.Name] {
			return fault.Malformed.Errorf("the parameter %s is in more than one part of the header", fault.Quote(m.Name))
		}
	}
	return nil
}

// ParseHeader parses the JSON text of one part of a header. Absent text is an
// empty part.
func (l Limits) ParseHeader(what string, text []byte) (Object, error) {
	if text == nil {
		return nil, nil
	}
	if err := l.CheckHeader(len(text)); err != nil {
		return nil, err
	}
	return ParseObject(what, text, l.Depth)
}

// DecodeHeader decodes and parses the segment of a protected header.
func (l Limits) DecodeHeader(segment []byte) (Object, error) {
	if err := l.CheckHeader(DecodedLen(segment)); err != nil {
		return nil, err
	}
	text, err := Decode("protected header", segment)
	if err != nil {
		return nil, err
	}
	return ParseObject("protected header", text, l.Depth)
}

// A Known header is one whose segment need not be parsed again.
type Known struct {
	Members Object
	Segment []byte
}

// NewKnown copies a header. Its text goes into one piece of memory, since a server may
// keep one for each of very many keys.
func NewKnown(o Object) *Known {
	pieces := [][]byte{o.Segment()}
	for _, m := range o {
		pieces = append(pieces, m.Value)
	}
	text := bytes.Join(pieces, nil)
	for i, piece := range pieces {
		pieces[i], text = slices.Clip(text[:len(piece)]), text[len(piece):]
	}
	known := &Known{slices.Clip(slices.Clone(o)), pieces[0]}
	for i := range o {
		known.Members[i].Value = pieces[1+i]
	}
	return known
}

// Decode is [Limits.DecodeHeader] with a short cut, if k is not nil.
func (k *Known) Decode(l Limits, segment []byte) (Object, error) {
	if k != nil && bytes.Equal(k.Segment, segment) {
		return k.Members, nil
	}
	return l.DecodeHeader(segment)
}

// Segment returns the encoded form of a protected header, which is empty if
// the header is (RFC 7515 §7.2.1).
func (o Object) Segment() []byte {
	if len(o) == 0 {
		return nil
	}
	return Encode(nil, o.JSON())
}

// Entries returns the per-signature or per-recipient objects of a JSON
// serialization: those of the array called list in the general syntax, or o
// itself in the flattened one, which is marked by any of the members in flat.
func (l Limits) Entries(o Object, list string, flat ...string) ([]Object, error) {
	if !o.Has(list) {
		return []Object{o}, nil
	}
	if i := slices.IndexFunc(flat, o.Has); i >= 0 {
		return nil, fault.Malformed.Errorf("the object mixes the general and flattened syntaxes: it has both %q and %q", list, flat[i])
	}
	elements, err := o.Elements(list, l.Signatures)
	if err != nil {
		return nil, err
	}
	if len(elements) == 0 {
		return nil, fault.Malformed.Errorf("%q is empty", list)
	}
	entries := make([]Object, len(elements))
	for i, e := range elements {
		if entries[i], err = ParseObject(`entry in "`+list+`"`, e, l.Depth); err != nil {
			return nil, err
		}
	}
	return entries, nil
}
