package wire

import (
	"bytes"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/fault"
)

// UnmarshalJSON reads protobuf's JSON form. It refuses a field that it does not know,
// since a misspelt one would switch a check off.
func UnmarshalJSON(text []byte, into proto.Message) error {
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	switch {
	case len(bytes.TrimSpace(text)) == 0:
		return fault.Malformed.Errorf("the request is empty; a request with no fields is {}")
	case len(text) > 2*maxFields && !fewTokens(text):
		return errTooManyFields
	}
	if err := protojson.Unmarshal(text, into); err != nil {
		return explainJSON(err.Error())
	}
	return nil
}

// fewTokens stops at bad input, and leaves it to the decoder to refuse.
func fewTokens(text []byte) bool {
	d := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true))
	for count := 0; count <= maxFields; {
		if kind, length := d.StackIndex(d.StackDepth()); d.PeekKind() != '}' && d.PeekKind() != ']' && (kind != '{' || length%2 == 1) {
			count++
		}
		if _, err := d.ReadToken(); err != nil {
			return true
		}
	}
	return false
}

var (
	badName  = regexp.MustCompile(`^proto:.\(line \d+:\d+\): (unknown|duplicate) field "(.*)"$`)
	badValue = regexp.MustCompile(`^proto:.\(line \d+:\d+\): invalid value for (\w+) field (\w+): (.?)`)
	position = regexp.MustCompile(`\(line (\d+:\d+)\)`)
)

// explainJSON puts the decoder's error in other words. Its own would repeat a value,
// which may be a secret.
func explainJSON(words string) error {
	if m := badName.FindStringSubmatch(words); m != nil {
		return fault.Malformed.Errorf("the request has the %s field %s", m[1], fault.Quote(m[2]))
	}
	if m := badValue.FindStringSubmatch(words); m != nil {
		wanted := map[string]string{"bytes": "a string of base64", "enum": "one of the names in /openapi.json", "string": "a string"}[m[1]]
		switch {
		case m[1] == "string" && m[3] == "{":
			wanted = "a string; JSON goes inside it as text, which keeps its numbers exact"
		case wanted == "":
			wanted = "a " + strings.TrimRight(m[1], "0123456789")
		}
		return fault.Malformed.Errorf("the field %q must be %s", m[2], wanted)
	}
	at := ""
	if m := position.FindStringSubmatch(words); m != nil {
		at = " at line and column " + m[1]
	}
	return fault.Malformed.Errorf(`the request is not valid JSON for this method%s; a list needs [ ], and a duration is written as "90s"`, at)
}
