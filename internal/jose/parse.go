package jose

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/fault"
)

// maxMembers bounds the memory that one object's index can take, and the cost
// of looking names up in it.
const maxMembers = 4096

// A decoder reads JSON in place from a byte slice.
type decoder struct {
	jsontext.Decoder
	source bytes.Buffer
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

func newDecoder(data []byte) *decoder {
	d := decoders.Get().(*decoder)
	d.source = *bytes.NewBuffer(data)
	d.Reset(&d.source)
	return d
}

// release lets go of the caller's bytes before the decoder is used again.
func (d *decoder) release() {
	d.source = bytes.Buffer{}
	d.Reset(&d.source)
	decoders.Put(d)
}

// next returns the next value as a slice of data, which d is reading.
func (d *decoder) next(data []byte) (Value, error) {
	v, err := d.ReadValue()
	end := int(d.InputOffset())
	if err != nil {
		return nil, err
	}
	return data[end-len(v) : end : end], nil
}

// ParseObject parses exactly one JSON object: valid UTF-8, no duplicate name
// at any depth, and nothing after it. The result shares memory with data.
// What names the object in the error.
func ParseObject(what string, data []byte, maxDepth int) (Object, error) {
	if !IsJSON(data) {
		return nil, fault.Malformed.Errorf("the %s is not a JSON object", what)
	}
	if deeperThan(data, maxDepth) {
		return nil, fault.LimitExceeded.Errorf("the %s is nested deeper than the JSON depth limit of %d", what, maxDepth)
	}
	d := newDecoder(data)
	defer d.release()
	if _, err := d.ReadToken(); err != nil {
		return nil, syntaxError(what, data, err)
	}
	// This is a guess, with room for the claims that signing adds.
	object := make(Object, 0, min(bytes.Count(data[:min(len(data), 1<<10)], []byte(`":`))+3, 16))
	for d.PeekKind() != '}' {
		if len(object) == maxMembers {
			return nil, fault.LimitExceeded.Errorf("the %s has more members than the limit of %d", what, maxMembers)
		}
		name, err := d.next(data)
		if err != nil {
			return nil, syntaxError(what, data, err)
		}
		value, err := d.next(data)
		if err != nil {
			return nil, syntaxError(what, data, err)
		}
		object = append(object, Member{string(unquote(name)), value})
	}
	if _, err := d.ReadToken(); err != nil {
		return nil, syntaxError(what, data, err)
	}
	if len(bytes.TrimLeft(data[d.InputOffset():], whiteSpace)) > 0 {
		return nil, fault.Malformed.Errorf("the %s has data after its JSON object", what)
	}
	return object, nil
}

// Elements returns the elements of an array member, or nil if it is absent.
// It refuses more than most elements.
func (o Object) Elements(name string, most int) ([]Value, error) {
	v := o.Get(name)
	if v == nil {
		return nil, nil
	}
	d := newDecoder(v)
	defer d.release()
	if t, err := d.ReadToken(); err != nil || t.Kind() != '[' {
		return nil, fault.Malformed.Errorf("%s must be an array", fault.Quote(name))
	}
	var elements []Value
	for d.PeekKind() != ']' {
		if len(elements) == most {
			return nil, fault.LimitExceeded.Errorf("%s has more entries than the limit of %d", fault.Quote(name), most)
		}
		e, err := d.next(v)
		if err != nil {
			return nil, syntaxError(name, v, err)
		}
		elements = append(elements, e)
	}
	return elements, nil
}

const whiteSpace = " \t\r\n"

// IsJSON reports whether data starts like a JSON object.
func IsJSON(data []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(data, whiteSpace), []byte("{"))
}

// syntaxError describes err without repeating any of the input, which may be
// a claim set or a private key.
func syntaxError(what string, data []byte, err error) error {
	switch {
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fault.Malformed.Errorf("the %s has a duplicate member name", what)
	case !utf8.Valid(data):
		return fault.Malformed.Errorf("the %s is not valid UTF-8", what)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fault.Malformed.Errorf("the %s is not valid JSON: it ends too early", what)
	}
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fault.Malformed.Errorf("the %s is not valid JSON, at byte %d", what, e.ByteOffset)
	}
	return fault.Malformed.Errorf("the %s is not valid JSON", what)
}

// deeperThan reports whether the brackets of data nest more than limit deep.
func deeperThan(data []byte, limit int) bool {
	if bytes.Count(data, []byte("{"))+bytes.Count(data, []byte("[")) <= limit {
		return false
	}
	depth, quoted := 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '{' || c == '[':
			depth++
			if depth > limit {
				return true
			}
		case c == '}' || c == ']':
			depth--
		}
	}
	return false
}
