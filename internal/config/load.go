package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/textfile"
)

// Load reads the file, if one is named, and applies the overrides, which are
// keyed by a setting's dotted name. Its error lists every fault, each with its
// line.
func Load(file string, overrides map[string]string) (*Config, error) {
	c, d := defaults(), decoder{file: file, lines: map[string]int{}}
	c.source, d.overrides = &d, overrides
	if file != "" {
		info, err := os.Stat(file)
		if err == nil {
			d.regular = info.Mode().IsRegular()
			d.text, err = textfile.Read(file)
		}
		if err != nil {
			return nil, fmt.Errorf("reading the config: %w", err)
		}
		root, err := parse(file, d.text)
		if err != nil {
			return nil, err
		}
		d.base = filepath.Dir(file)
		d.decode(root, reflect.ValueOf(c).Elem(), "")
	}
	d.base = ""
	for _, name := range slices.Sorted(maps.Keys(overrides)) {
		d.decode(nest(name, overrides[name]), reflect.ValueOf(c).Elem(), "")
	}
	if len(d.faults) == 0 {
		for _, p := range c.check() {
			d.fail(d.lineOf(p.setting), "%s %s", p.setting, p.message)
		}
	}
	if len(d.faults) > 0 {
		return nil, errors.Join(d.faults...)
	}
	if c.DataDir == "" {
		var err error
		if c.DataDir, err = datadir.Default(); err != nil {
			return nil, err
		}
	}
	c.Audit.File = cmp.Or(c.Audit.File, Path(c.DataDir.AuditLog()))
	if c.RootKey == (RootKey{}) {
		c.RootKey.File = Path(c.DataDir.RootKey())
	}
	return c, nil
}

// File returns the file that c can be read from again, or "" if there is none, as
// when it came through a pipe.
func (c *Config) File() string {
	if !c.source.regular {
		return ""
	}
	return c.source.file
}

// Text returns what the file held when c was read.
func (c *Config) Text() []byte { return c.source.text }

// Reread returns the settings as they are now. It is wary of a file that an
// editor has only half saved.
func (c *Config) Reread() (*Config, error) {
	if c.File() == "" {
		return c, nil
	}
	now, err := Load(c.File(), c.source.overrides)
	switch {
	case err != nil:
		return nil, err
	case len(bytes.TrimSpace(now.Text())) == 0:
		return nil, fmt.Errorf("%s is empty", c.File())
	case now.Access.AdminToken && !c.Access.AdminToken && !now.Says("access.admin_token"):
		return nil, fmt.Errorf("%s no longer switches the admin token off; to switch it on, say admin_token: true", c.File())
	}
	return now, nil
}

func parse(file string, text []byte) (*yaml.Node, error) {
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("%s: line %d: the text is not UTF-8 or UTF-16; save the file as one of those", file, i+1)
		}
	}
	var document, another yaml.Node
	documents := yaml.NewDecoder(bytes.NewReader(text))
	switch err := documents.Decode(&document); {
	case errors.Is(err, io.EOF):
		return &yaml.Node{Kind: yaml.MappingNode}, nil
	case err != nil:
		return nil, syntaxError(file, text, strings.TrimPrefix(err.Error(), "yaml: "))
	}
	if err := documents.Decode(&another); !errors.Is(err, io.EOF) && (err != nil || another.Content[0].Tag != "!!null") {
		return nil, syntaxError(file, text, "there is more than one YAML document")
	}
	return document.Content[0], pastedInValues(file, &document)
}

// nest turns the override a.b=value into the YAML {a: {b: value}}.
func nest(name, value string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: value}
	for _, part := range slices.Backward(strings.Split(name, ".")) {
		node = &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{{Kind: yaml.ScalarNode, Value: part}, node}}
	}
	return node
}
