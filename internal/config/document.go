package config

import (
	"errors"
	"reflect"
)

// A Document is another YAML file that was read by the rules of the config file.
type Document struct{ decoder }

// Decode fills a struct from the text of a file, in which a [Path] is relative to base.
// The document starts with the faults of form. The error is for text that is not YAML.
func Decode(file, base string, text []byte, into any) (*Document, error) {
	root, err := parse(file, text)
	if err != nil {
		return nil, err
	}
	d := &Document{decoder{file: file, base: base, lines: map[string]int{}}}
	d.decode(root, reflect.ValueOf(into).Elem(), "")
	return d, nil
}

// Line returns the line of a setting, by its dotted name, or 0 if it is not made.
func (d *Document) Line(setting string) int { return d.lines[setting] }

// Failf adds a fault at the line of a setting, or of the nearest section around it.
func (d *Document) Failf(setting, format string, args ...any) {
	d.fail(d.lineOf(setting), format, args...)
}

// Err returns every fault, or nil.
func (d *Document) Err() error { return errors.Join(d.faults...) }
