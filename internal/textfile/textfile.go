// Package textfile reads text as editors and shells really save it.
//
// It is the one place that knows of byte-order marks and UTF-16, so every file that
// Signet reads as text may have them.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var marks = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", utf16LE},
	{"\xfe\xff", utf16BE},
}

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
)

// Decode returns data as UTF-8 with no byte-order mark. It converts UTF-16 and
// UTF-32, and passes anything else through unchanged.
func Decode(data []byte) []byte {
	if e := detect(data); e != nil {
		if text, err := e.NewDecoder().Bytes(data); err == nil {
			data = text
		}
	}
	for bytes.HasPrefix(data, []byte("\ufeff")) {
		data = data[len("\ufeff"):]
	}
	return data
}

func detect(data []byte) encoding.Encoding {
	for _, m := range marks {
		if bytes.HasPrefix(data, []byte(m.mark)) {
			return m.encoding
		}
	}
	// With no mark, UTF-16 shows as a zero beside each leading ASCII character.
	switch {
	case len(data) < 4 || len(data)%2 != 0:
	case data[0] != 0 && data[1] == 0 && data[2] != 0 && data[3] == 0:
		return utf16LE
	case data[0] == 0 && data[1] != 0 && data[2] == 0 && data[3] != 0:
		return utf16BE
	}
	return nil
}

// maxSize is far more than any setting or credential needs.
const maxSize = 4 << 20

// Read returns the decoded text of a small file.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, maxSize)
	}
	return Decode(data), nil
}

// ReadSecret returns the passphrase, PIN or token in a file: its text without
// the line ending. Spaces count, since they may be part of a passphrase.
func ReadSecret(path string) ([]byte, error) {
	text, err := Read(path)
	if err != nil {
		return nil, err
	}
	text = bytes.TrimRight(text, "\r\n")
	if len(text) == 0 {
		return nil, fmt.Errorf("%s is empty", path)
	}
	return text, nil
}
