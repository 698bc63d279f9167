package config

import (
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// This file names what comes along when YAML is copied from a web page or a chat.
// The parser's own words for these point elsewhere, or it takes them as text.

const (
	oddSpaces   = `[\x{a0}\x{2000}-\x{200b}\x{202f}\x{2060}\x{3000}\x{feff}]`
	smartQuotes = `[“”„‘’]`
)

var pastedMarks = []struct {
	inLine  *regexp.Regexp // of a file that does not parse
	inValue *regexp.Regexp // of a name or value that has no quotes
	message string
}{
	{regexp.MustCompile("^\\s*(```|~~~)"), regexp.MustCompile(`^~~~`), "this is a Markdown code fence, not YAML; remove it"},
	{regexp.MustCompile(`^[ -]*\t\s*[^\s#]`), nil, "the line is indented with a tab; YAML needs spaces"},
	{
		regexp.MustCompile(`^[^#"']*` + oddSpaces), regexp.MustCompile(`(^|^-|:)` + oddSpaces + `|` + oddSpaces + `(#|$)`),
		"there is a no-break space or another invisible character; retype it as a plain space, or remove it",
	},
	{
		regexp.MustCompile(`^([^#"']*[\s\[{,])?` + smartQuotes), regexp.MustCompile(`^` + smartQuotes + `(.*(` + smartQuotes + `|["']))?$`),
		`there are smart quotes, which YAML takes as part of the text; use " or '`,
	},
}

// syntaxError blames the first mark in a file that does not parse, if it has one.
// The parser's words stay, in case the mark is not the cause.
func syntaxError(file string, text []byte, words string) error {
	for i, line := range strings.Split(string(text), "\n") {
		for _, mark := range pastedMarks {
			if mark.inLine.MatchString(line) {
				return fmt.Errorf("%s: line %d: %s (%s)", file, i+1, mark.message, words)
			}
		}
	}
	return fmt.Errorf("%s: %s", file, words)
}

// pastedInValues returns the first mark that was taken as text, or nil.
func pastedInValues(file string, node *yaml.Node) error {
	for _, mark := range pastedMarks {
		if node.Kind == yaml.ScalarNode && node.Style == 0 && mark.inValue != nil && mark.inValue.MatchString(node.Value) {
			return fmt.Errorf("%s: line %d: %s", file, node.Line, mark.message)
		}
	}
	for _, below := range node.Content {
		if err := pastedInValues(file, below); err != nil {
			return err
		}
	}
	return nil
}
