package config

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/duration"
)

// A Path names a file. In a config file, it is relative to that file.
type Path string

// A Size is a number of bytes, written as 1024, 64KiB, 8MiB or 1GiB.
type Size int

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Size) UnmarshalText(text []byte) error {
	digits, shift := string(text), 0
	for i, unit := range []string{"KiB", "MiB", "GiB"} {
		if rest, ok := strings.CutSuffix(digits, unit); ok {
			digits, shift = strings.TrimSpace(rest), 10*(i+1)
			break
		}
	}
	n, err := strconv.Atoi(digits)
	if err != nil || n < 0 || n > math.MaxInt>>shift {
		return errors.New("must be a size such as 65536, 64KiB or 8MiB")
	}
	*s = Size(n << shift)
	return nil
}

// A decoder fills a struct from YAML. The library's own decoding speaks of Go
// types, and forgets the lines that later checks need; this speaks of settings.
type decoder struct {
	// What was read.
	text      []byte
	regular   bool
	overrides map[string]string

	file   string
	base   string         // what a relative path is relative to
	lines  map[string]int // where each setting was made; 0 for an override
	faults []error
}

func (d *decoder) fail(line int, format string, args ...any) {
	d.faults = append(d.faults, errors.New(d.at(line)+fmt.Sprintf(format, args...)))
}

func (d *decoder) at(line int) string {
	if line == 0 {
		return ""
	}
	return fmt.Sprintf("%s: line %d: ", d.file, line)
}

// lineOf returns the line of a setting, or of the nearest section around it.
func (d *decoder) lineOf(setting string) int {
	for {
		line, ok := d.lines[setting]
		cut := strings.LastIndexAny(setting, ".[")
		if ok || cut < 0 {
			return line
		}
		setting = setting[:cut]
	}
}

func (d *decoder) decode(node *yaml.Node, into reflect.Value, setting string) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	kind := into.Kind()
	if into.Type() == reflect.TypeFor[time.Time]() {
		kind = reflect.String // It is written as one value.
	}
	switch {
	case node.Tag == "!!null" && (kind == reflect.Struct || kind == reflect.Map || kind == reflect.Slice):
	case kind == reflect.Struct || kind == reflect.Map:
		d.decodeSection(node, into, setting)
	case kind == reflect.Slice && node.Kind == yaml.SequenceNode:
		into.Set(reflect.MakeSlice(into.Type(), len(node.Content), len(node.Content)))
		for i, item := range node.Content {
			name := fmt.Sprintf("%s[%d]", setting, i)
			d.lines[name] = item.Line
			d.decode(item, into.Index(i), name)
		}
	case kind == reflect.Slice:
		d.fail(node.Line, "%s must be a list, such as [a, b]", setting)
	case node.Kind != yaml.ScalarNode || node.Tag == "!!null":
		d.fail(node.Line, "%s must be a single value", setting)
	default:
		if err := d.decodeValue(node.Value, into); err != nil {
			d.fail(node.Line, "%s %v", setting, err)
		}
	}
}

func (d *decoder) decodeSection(node *yaml.Node, into reflect.Value, section string) {
	if node.Kind != yaml.MappingNode {
		d.fail(node.Line, "%s must be a set of name: value pairs", cmp.Or(section, "the file"))
		return
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(withMerges(node), 2) {
		key, value := pair[0], pair[1]
		setting := strings.TrimPrefix(section+"."+key.Value, ".")
		if seen[key.Value] {
			d.fail(key.Line, "%q is set twice", setting)
			continue
		}
		seen[key.Value], d.lines[setting] = true, key.Line
		if into.Kind() == reflect.Map {
			d.decodeEntry(value, into, key.Value, setting)
		} else if field, known := fieldNamed(into, key.Value); field.IsValid() {
			d.decode(value, field, setting)
		} else {
			d.fail(key.Line, "unknown setting %q; the settings here are %s", setting, strings.Join(known, ", "))
		}
	}
}

func (d *decoder) decodeEntry(node *yaml.Node, into reflect.Value, name, setting string) {
	if into.IsNil() {
		into.Set(reflect.MakeMap(into.Type()))
	}
	entry := reflect.New(into.Type().Elem()).Elem()
	if earlier := into.MapIndex(reflect.ValueOf(name)); earlier.IsValid() {
		entry.Set(earlier)
	}
	d.decode(node, entry, setting)
	into.SetMapIndex(reflect.ValueOf(name), entry)
}

// fieldNamed returns the field with the given YAML name, or else all the names.
func fieldNamed(section reflect.Value, name string) (reflect.Value, []string) {
	var known []string
	for field, value := range section.Fields() {
		if !field.IsExported() {
			continue
		}
		if field.Tag.Get("yaml") == name {
			return value, nil
		}
		known = append(known, field.Tag.Get("yaml"))
	}
	return reflect.Value{}, known
}

// decodeValue never repeats text in its error: a setting may hold a password.
func (d *decoder) decodeValue(text string, into reflect.Value) (err error) {
	must := func(ok bool, what string) error {
		if ok {
			return nil
		}
		return errors.New("must be " + what)
	}
	switch p := into.Addr().Interface().(type) {
	case *string:
		*p = text
	case *Path, *datadir.Dir:
		if text != "" && text != "-" && d.base != "" && !filepath.IsAbs(text) {
			text = filepath.Join(d.base, text)
		}
		into.SetString(text)
	case *bool:
		*p, err = strconv.ParseBool(text)
		return must(err == nil, "true or false")
	case *int:
		*p, err = strconv.Atoi(text)
		return must(err == nil && *p >= 0, "a whole number")
	case *float64:
		*p, err = strconv.ParseFloat(text, 64)
		return must(err == nil && *p >= 0 && !math.IsInf(*p, 0), "a number, and not negative")
	case *time.Duration:
		*p, err = duration.Parse(text)
		return must(err == nil, "a duration such as 30s, 5m, 12h or 7d")
	case *time.Time:
		if *p, err = time.Parse(time.RFC3339, text); err != nil {
			*p, err = time.Parse(time.DateOnly, text)
		}
		return must(err == nil && !p.IsZero(), "a date or time such as 2030-01-31 or 2030-01-31T12:00:00Z")
	case *slog.Level:
		return must(p.UnmarshalText([]byte(text)) == nil, "debug, info, warn or error")
	case encoding.TextUnmarshaler:
		return p.UnmarshalText([]byte(text))
	default:
		return fmt.Errorf("has the type %T, which cannot be read", p)
	}
	return nil
}
