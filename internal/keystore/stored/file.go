package stored

import (
	"errors"
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/store/seal"
)

// A backup, and a file of lost keys, is a sealed stream of entries. Each entry is a JSON
// object with one member, whose name is its kind.

// ErrUnreadable reports a file with an entry that this Signet does not know. The parser's
// own error could quote a key.
var ErrUnreadable = errors.New("the file cannot be read; it may be from a newer Signet")

// An Entry is one item of a file.
type Entry struct {
	Kind  string
	value jsontext.Value
}

// Decode reads the entry's value.
func (e Entry) Decode(into any, options ...json.Options) error {
	if json.Unmarshal(e.value, into, JSON, json.JoinOptions(options...)) != nil {
		return ErrUnreadable
	}
	return nil
}

// EachEntry visits the entries in the content of a file.
func EachEntry(content io.Reader, visit func(Entry) error) error {
	for in := jsontext.NewDecoder(content); ; {
		var members map[string]jsontext.Value
		switch err := json.UnmarshalDecode(in, &members); {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, seal.ErrBadStream):
			return seal.ErrBadStream
		case err != nil || len(members) != 1:
			return ErrUnreadable
		}
		for kind, value := range members {
			if err := visit(Entry{kind, value}); err != nil {
				return err
			}
		}
	}
}

func putEntry(out *jsontext.Encoder, kind string, value any) error {
	return json.MarshalEncode(out, map[string]any{kind: value}, JSON)
}
