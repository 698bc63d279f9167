package operation

import (
	"bytes"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/key"
)

// A Format is a serialization. The zero value asks for the simplest one that
// can hold the object.
type Format string

// The formats.
const (
	Compact   Format = "compact"
	General   Format = "json"
	Flattened Format = "flattened"
)

// or returns f, or else the simplest format for an object with this many keys
// and, perhaps, parts that only JSON can hold.
func (f Format) or(keys int, needsJSON bool) Format {
	switch {
	case f != "":
		return f
	case keys > 1:
		return General
	case needsJSON:
		return Flattened
	}
	return Compact
}

// A serializer is a JWS, KMJWS or JWE.
type serializer interface {
	Compact() ([]byte, error)
	General() ([]byte, error)
	Flattened() ([]byte, error)
}

func serialize(m serializer, f Format) ([]byte, error) {
	switch f {
	case Compact:
		return m.Compact()
	case General:
		return m.General()
	case Flattened:
		return m.Flattened()
	}
	return nil, wrongFormat(f)
}

func wrongFormat(f Format) error {
	return fault.InvalidRequest.Errorf("the format %s is not one for this operation", f)
}

// formatOf returns the serialization of an object whose kind is known.
func (p *Performer) formatOf(kind jose.Kind, object []byte) Format {
	switch {
	case kind == jose.JWS10JSON:
		return JWS10JSON
	case kind == jose.JWS10Multi:
		return JWS10Multi
	case kind == jose.JWE04:
		return JWE04
	case !jose.IsJSON(object):
		return Compact
	}
	if o, _ := jose.ParseObject("object", object, p.limits.Depth); o.Has("signatures") || o.Has("recipients") {
		return General
	}
	return Flattened
}

// identify tells what kind of object data is.
func (p *Performer) identify(data []byte, want jose.Kind) (jose.Kind, error) {
	if len(data) == 0 {
		return "", fault.Malformed.Errorf("the request has no %s", want)
	}
	kind, err := jose.Identify(data, p.limits.Limits)
	if err == nil && kind == jose.Unknown {
		if jose.IsJSON(data) {
			return "", fault.Malformed.Errorf("the JSON object is not a %s", want)
		}
		return "", fault.Malformed.Errorf("this is not a %s: it has %d segments, where a JWS has 3 and a JWE 5",
			want, bytes.Count(data, []byte("."))+1)
	}
	return kind, err
}

// wrongKind refuses an object that belongs to another operation.
func wrongKind(got, want jose.Kind) error {
	hint := ""
	switch {
	case got == jose.JWE || got == jose.JWE04:
		hint = "; it is encrypted, so decrypt it"
	case got == jose.JWK || got == jose.JWKSet:
		hint = "; it is key material, so import it"
	case want == jose.JWE:
		hint = "; it is signed, so verify it"
	case got == jose.KMJWS:
		hint = "; a KMJWS need not prove who sent it, so only a KMJWS key verifies one"
	}
	return fault.Malformed.Errorf("this is a %s, not a %s%s", got, want, hint)
}

// output refuses an object that could not be sent back to be verified or
// decrypted.
func (p *Performer) output(object []byte, besides int, used key.Use) (Output, error) {
	if len(object)+besides > p.limits.Object() {
		return Output{}, fault.LimitExceeded.Errorf("the result would be larger than the object limit of %d bytes", p.limits.Object())
	}
	return Output{object, used}, nil
}
