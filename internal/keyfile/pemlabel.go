package keyfile

import (
	"bytes"
	"cmp"
	"regexp"
	"strconv"
)

var (
	// pemHeader is a line of RFC 1421's kind at the start of a block.
	pemHeader = regexp.MustCompile(`^\s*([A-Za-z][\w-]{0,40}):[ \t]*([^\r\n]*)[\r\n]`)
	// pemCaption is a line before a block, as openssl pkcs12 or a person writes it.
	pemCaption = regexp.MustCompile(`(?m)^[ \t#]*([A-Za-z][\w-]{0,40}):[ \t]*([^\r\n]+)`)
	// pemVariable is the .env variable or YAML member whose value a block is.
	pemVariable = regexp.MustCompile(`([A-Za-z][\w.-]{0,60})(?:=|:\s*[|>]?-?)\s*["']?$`)
	// pemVersion is the number before a block in Vault's YAML or table.
	pemVersion = regexp.MustCompile(`(?:^|[\s\[])["']?([1-9][0-9]{0,8})["']?:\s*[|>]?-?\s*["']?$`)
	nameHeader = regexp.MustCompile(`(?i)^(friendlyName|name|alias|label|comment)$`)
)

// withCaption adds what the text before a block says. Only a header inside the
// block gives a kid, since the text between two blocks may be about either.
func (l label) withCaption(before []byte) label {
	const longest = 1024
	before = before[max(len(before)-longest, 0):]
	if version := pemVersion.FindSubmatch(before); version != nil {
		l.name = string(version[1])
		l.sequence, _ = strconv.Atoi(l.name)
	} else if variable := pemVariable.FindSubmatch(before); variable != nil {
		l.name = string(variable[1])
	}
	for _, line := range pemCaption.FindAllSubmatch(before, -1) {
		if nameHeader.Match(line[1]) || idMember.Match(line[1]) {
			l.name = string(unquote(line[2]))
		}
	}
	return l
}

// withHeaders adds what a block's headers say, and returns the block with only
// the headers of its encryption left.
func (l label) withHeaders(body []byte) (label, []byte) {
	var kept []byte
	for header := pemHeader.FindSubmatch(body); header != nil; header = pemHeader.FindSubmatch(body) {
		body = body[len(header[0]):]
		switch name, value := header[1], string(unquote(header[2])); {
		case bytes.Equal(name, []byte("Proc-Type")) || bytes.Equal(name, []byte("DEK-Info")):
			kept = append(kept, header[0]...)
		case idMember.Match(name):
			l.id = cmp.Or(value, l.id)
		case nameHeader.Match(name):
			l.name = value
		}
	}
	return l, append(kept, body...)
}
