package client

import (
	"encoding/json"
	"strings"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// A Format is a serialization. When writing, the zero value picks the simplest
// that can hold the object; when reading, it detects the format.
type Format string

// The formats.
const (
	FormatCompact   Format = "compact"
	FormatJSON      Format = "json"
	FormatFlattened Format = "flattened"
)

// The formats of the drafts before the RFCs, which a key must allow. FormatJWT00
// looks like FormatCompact, so it is never detected.
const (
	FormatJWT00      Format = "jwt-00"
	FormatJWS10JSON  Format = "jws-10-json"
	FormatJWS10Multi Format = "jws-10-multi"
	FormatJWE04      Format = "jwe-04"
)

var formats = map[Format]pb.Format{
	"":               pb.Format_FORMAT_UNSPECIFIED,
	FormatCompact:    pb.Format_FORMAT_COMPACT,
	FormatJSON:       pb.Format_FORMAT_JSON,
	FormatFlattened:  pb.Format_FORMAT_FLATTENED,
	FormatJWT00:      pb.Format_FORMAT_JWT_00,
	FormatJWS10JSON:  pb.Format_FORMAT_JWS_10_JSON,
	FormatJWS10Multi: pb.Format_FORMAT_JWS_10_MULTI,
	FormatJWE04:      pb.Format_FORMAT_JWE_04,
}

func (f Format) message() (pb.Format, error) {
	m, ok := formats[f]
	if !ok {
		return 0, invalid("the format %q is unknown", string(f))
	}
	return m, nil
}

// Headers are the caller's additions to a header. What the key decides, such as
// "alg" and "kid", cannot be overridden.
type Headers struct {
	// Protected and Unprotected are anything that encoding/json writes as an
	// object, such as a map or a struct, or JSON text as a [json.RawMessage],
	// []byte or string. Nothing authenticates Unprotected.
	Protected, Unprotected any
	// Embed names parameters to take from the key: "jwk", "x5c", "x5t", "x5t#S256".
	Embed []string
	// OmitKeyID leaves "kid" out. It needs "jwk" or "x5c" in Embed.
	OmitKeyID bool
}

func (h Headers) texts() (protected, unprotected string, err error) {
	if protected, err = jsonText("the protected header", h.Protected); err == nil {
		unprotected, err = jsonText("the unprotected header", h.Unprotected)
	}
	return protected, unprotected, err
}

// jsonText passes text through untouched, and marshals anything else.
func jsonText(what string, v any) (string, error) {
	switch v := v.(type) {
	case nil:
		return "", nil
	case string:
		return v, nil
	case []byte:
		return string(v), nil
	case json.RawMessage:
		return string(v), nil
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return "", invalid("%s cannot be written as JSON: %v", what, err)
	}
	if text.String() == "null\n" {
		return "", nil
	}
	return strings.TrimSuffix(text.String(), "\n"), nil
}

func rawJSON(text string) json.RawMessage {
	if text == "" {
		return nil
	}
	return json.RawMessage(text)
}

// orZero lets every options argument be nil.
func orZero[T any](options *T) *T {
	if options == nil {
		return new(T)
	}
	return options
}
