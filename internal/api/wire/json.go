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
	if len(bytes.TrimSpace(text)) == 0 {
		return fault.Malformed.Errorf("the request is empty; a request with no fields is {}")
	}
	if err := checkValues(text, into); err != nil {
		return err
	}
	if err := protojson.Unmarshal(text, into); err != nil {
		return explainJSON(err.Error())
	}
	return nil
}

// emptyCheck matches where VerifyJWT's checks are, by itself or in a batch.
var emptyCheck = regexp.MustCompile(`^(/operations/\d+/verify_?[Jj]wt)?/(issuer|subject|type|decryption_?[Kk]ey)$`)

// checkValues bounds the number of values. It also refuses null, and a check that is "":
// protobuf takes those for unset, and they are what a script sends for a variable that it
// has misspelt. It stops at bad input, and leaves that to the decoder to refuse.
func checkValues(text []byte, into proto.Message) error {
	name := proto.MessageName(into).Name()
	hasChecks := name == "VerifyJWTRequest" || name == "BatchRequest"
	d := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true))
	for count := 0; count <= maxFields; {
		kind, length := d.StackIndex(d.StackDepth())
		began := d.InputOffset()
		token, err := d.ReadToken()
		switch {
		case err != nil:
			return nil //nolint:nilerr // See above.
		case token.Kind() == '}' || token.Kind() == ']' || kind == '{' && length%2 == 0:
			continue
		case token.Kind() == 'n':
			return fault.Malformed.Errorf("%s is null; leave a field out if it is not to be set", fault.Quote(string(d.StackPointer())))
		case hasChecks && bytes.HasSuffix(text[began:d.InputOffset()], []byte(`""`)) && token.String() == "" && emptyCheck.MatchString(string(d.StackPointer())):
			return fault.Malformed.Errorf("%s is empty, which would check nothing; leave it out if that is meant", fault.Quote(string(d.StackPointer())))
		}
		count++
	}
	return errTooManyFields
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
	if strings.Contains(words, "google.protobuf.FieldMask") {
		return fault.Malformed.Errorf(`in JSON, a mask is one string of names in camel case, such as "rotationPeriod,profile.maxTtl"`)
	}
	at := ""
	if m := position.FindStringSubmatch(words); m != nil {
		at = " at line and column " + m[1]
	}
	return fault.Malformed.Errorf(`the request is not valid JSON for this method%s; a list needs [ ], and a duration is written as "90s"`, at)
}
