package keyfile

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// This file reads JSON that holds keys as strings: a service account's file, a
// map of kid to PEM, or the numbered versions that Vault exports.

// A label is what a file says about the key that it holds in some place.
type label struct {
	name, id string
	sequence int
}

// A field is a string in a container.
type field struct {
	path []string // the names of the members around it; "" stands for an array
	text []byte
	label
	beside label // what the members beside it say
}

var (
	idMember   = regexp.MustCompile(`(?i)^(kid|((private|public)[-_]?)?key[-_]?id)$`)
	nameMember = regexp.MustCompile(`(?i)^(id|name|alias|label)$`)
	// A genericName says what a value is, and not which one.
	genericName = regexp.MustCompile(`(?i)^([-_. ]?(priv(ate)?|pub(lic)?|secret|signing|keys?|cert(ificate)?s?|crt|ca|chain|bundle|tls|` +
		`pem|pkcs[18]|spki|x509|rsa|ec|data|value|string))*$`)
	// A likelyID is not a word such as "current", which passes from one key to the next.
	likelyID     = regexp.MustCompile(`[0-9]`)
	sequenceName = regexp.MustCompile(`^[1-9][0-9]{0,8}$`)
)

// longestName is more than any kid, and bounds the work on a member's name.
const longestName = 512

// fieldsOf returns the strings of a JSON text in order, or nil for other text.
func fieldsOf(text []byte, path []string, maxDepth int) []field {
	if !jsontext.Value(text).IsValid() {
		return nil
	}
	for d := jsontext.NewDecoder(bytes.NewReader(text)); len(path)+d.StackDepth() <= maxDepth; {
		if _, err := d.ReadToken(); err != nil {
			return fieldsBelow(jsontext.NewDecoder(bytes.NewReader(text)), path, maxDepth)
		}
	}
	return nil
}

// fieldsBelow reads the next value. It ignores errors, since the text is valid.
func fieldsBelow(d *jsontext.Decoder, path []string, maxDepth int) (fields []field) {
	token, _ := d.ReadToken()
	kind := token.Kind()
	if kind == '"' || kind == '0' {
		text := []byte(token.String())
		if bytes.HasPrefix(text, []byte("{")) { // A secret store keeps a whole file as one string.
			fields = fieldsOf(text, path, maxDepth)
		}
		if fields == nil {
			fields = []field{{path: path, text: text}}
		}
		return fields
	}
	if kind != '{' && kind != '[' {
		return nil
	}
	var beside label
	var own []int
	for d.PeekKind() != '}' && d.PeekKind() != ']' {
		var name string
		if kind == '{' {
			token, _ = d.ReadToken()
			name = token.String()
		}
		below := fieldsBelow(d, append(slices.Clip(path), name[:min(len(name), longestName)]), maxDepth)
		if len(below) == 1 && len(below[0].path) == len(path)+1 {
			beside, own = beside.withMember(name, below[0]), append(own, len(fields))
		}
		fields = append(fields, below...)
	}
	_, _ = d.ReadToken()
	own = slices.DeleteFunc(own, func(i int) bool { return !fields[i].isPEM() })
	for _, i := range own {
		// Beside "private_key", a "previous_private_key" is another key.
		if len(own) == 1 || genericName.MatchString(fields[i].path[len(path)]) {
			fields[i].beside = beside
		}
	}
	return fields
}

func (l label) withMember(name string, f field) label {
	switch text := string(f.text); {
	case f.isPEM():
	case idMember.MatchString(name):
		l.id = text
	case nameMember.MatchString(name):
		l.name = text
	case name == "version" && sequenceName.MatchString(text):
		l.sequence, _ = strconv.Atoi(text)
	}
	return l
}

// fullLabel names a field by the nearest member around it that tells it from others.
func (f field) fullLabel() label {
	l := f.beside
	for i, name := range slices.Backward(f.path) {
		if name == "" { // An element of an array has only what is beside it.
			break
		}
		if genericName.MatchString(name) {
			continue
		}
		l.name = name
		inMap := i == len(f.path)-1 && (i == 0 && likelyID.MatchString(name) || i > 0 && f.path[i-1] == "keys")
		if sequenceName.MatchString(name) {
			l.sequence, _ = strconv.Atoi(name)
		} else if inMap {
			l.id = cmp.Or(l.id, name)
		}
		return l
	}
	if l.name == "" && len(f.path) > 0 && !slices.Contains(f.path, "") {
		l.name = f.path[len(f.path)-1]
	}
	return l
}

// isVersion reports whether f is the material of one of Vault's numbered versions.
func (f field) isVersion() bool {
	path := f.path
	if len(path) > 0 && path[len(path)-1] == "public_key" {
		path = path[:len(path)-1]
	}
	n := len(path)
	return n >= 2 && path[n-2] == "keys" && sequenceName.MatchString(path[n-1])
}

func (f field) isPEM() bool { return pemBegin.Match(f.text) }

var (
	trailingComma = regexp.MustCompile(`,(\s*[}\]])`)
	// pemMember marks text that was meant as a container, even if it does not parse.
	pemMember = regexp.MustCompile(`["']\s*:\s*["']-----BEGIN`)
)

// repaired returns an object without what pasting adds to it: a code fence or a
// comment around it, no-break spaces and trailing commas.
func repaired(text []byte) []byte {
	start, end := bytes.IndexByte(text, '{'), bytes.LastIndexByte(text, '}')
	if start < 0 || end < start || jsontext.Value(text).IsValid() || pemBegin.Match(text[:start]) || pemBegin.Match(text[end:]) {
		return text
	}
	object := bytes.ReplaceAll(text[start:end+1], []byte("\u00a0"), []byte(" "))
	return trailingComma.ReplaceAll(object, []byte("$1"))
}

// detectContainer returns the parser for a container, or nil.
func (r *reader) detectContainer(text []byte) func() error {
	fields := r.fieldsWhere(text, func(f field) bool { return f.isPEM() || f.isVersion() })
	switch {
	case len(fields) == 0:
		return nil
	case !slices.ContainsFunc(fields, field.isPEM):
		return func() error { return errBareVersions }
	}
	return func() error { return r.container(fields, r.pemField) }
}

// pemField reports a version that is not PEM, lest an older one sign unnoticed.
func (r *reader) pemField(text []byte) error {
	if !pemBegin.Match(text) {
		r.add(jwk.Key{}, fault.Malformed.Errorf("it is not PEM, as the file's other keys are"))
	}
	return r.pem(text)
}

// loosePEM reads PEM in any other text, and says if that was meant as a container.
func (r *reader) loosePEM(text []byte) error {
	r.lostLabels = pemMember.Match(text)
	return r.pem(text)
}

// fieldsWhere returns the strings of a container that pass a test. A JWK or a
// JWK Set is no container, whatever its members hold.
func (r *reader) fieldsWhere(text []byte, wanted func(field) bool) []field {
	text = repaired(unquote(text))
	if o, err := jose.ParseObject("key file", text, r.Limits.Depth); err == nil && o.Has("kty") {
		return nil
	}
	all := fieldsOf(text, nil, r.Limits.Depth)
	if slices.ContainsFunc(all, func(f field) bool { return slices.Equal(f.path, []string{"keys", "", "kty"}) }) {
		return nil
	}
	return slices.DeleteFunc(all, func(f field) bool { return !wanted(f) })
}

// container reads each field under its label. Numbered versions go in the order
// of their numbers, since JSON writers put "10" before "2".
func (r *reader) container(fields []field, read func([]byte) error) error {
	if len(fields) > maxKeys+maxCertificates {
		return r.exceed("the file holds more keys than the limit of %d", maxKeys)
	}
	for i, f := range fields {
		fields[i].label = f.fullLabel()
	}
	// Among other names, a number may as well be a year.
	if slices.ContainsFunc(fields, func(f field) bool { return f.sequence == 0 }) {
		for i, f := range fields {
			if !f.isVersion() {
				fields[i].sequence = 0
			}
		}
	}
	slices.SortStableFunc(fields, func(a, b field) int { return cmp.Compare(a.sequence, b.sequence) })
	for _, f := range fields {
		r.label = f.label
		if err := cmp.Or(read(f.text), r.stopped()); err != nil {
			return err
		}
	}
	return nil
}
