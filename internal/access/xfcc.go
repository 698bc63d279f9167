package access

import (
	"errors"
	"strings"
)

// An xfccElement is what one Envoy says of its client, by key in lower case. A key
// may come several times, as URI and DNS do.
type xfccElement map[string][]string

var errXFCC = errors.New("it is not in Envoy's form")

// lastXFCC returns the last element of an x-forwarded-client-cert header, which is that
// of the nearest proxy. What comes before it is the client's own word. So all must
// parse: a quote that the client left open must not swallow the proxy's element.
func lastXFCC(text string) (xfccElement, error) {
	element := xfccElement{}
	for {
		key, rest, found := strings.Cut(strings.TrimLeft(text, " \t"), "=")
		if !found || key == "" || strings.Trim(key, nameCharacters) != "" {
			return nil, errXFCC
		}
		value, rest, ok := cutXFCCValue(rest)
		if !ok {
			return nil, errXFCC
		}
		key = strings.ToLower(key)
		element[key] = append(element[key], value)
		switch {
		case rest == "":
			return element, nil
		case rest[0] == ',':
			element = xfccElement{}
		case rest[0] != ';':
			return nil, errXFCC
		}
		text = rest[1:]
	}
}

// cutXFCCValue reads a value, which is in quotes if it has ",", ";" or "=". Envoy puts
// a subject there as RFC 2253 writes it, so a backslash escapes whatever follows.
func cutXFCCValue(text string) (value, rest string, ok bool) {
	if !strings.HasPrefix(text, `"`) {
		end := strings.IndexAny(text, `,;"`)
		if end < 0 {
			end = len(text)
		}
		return text[:end], text[end:], true
	}
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return strings.ReplaceAll(text[1:i], `\"`, `"`), text[i+1:], true
		}
	}
	return "", "", false
}
