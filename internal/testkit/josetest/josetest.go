// Package josetest holds what the tests of the JOSE packages share: keys from
// the software provider, published vectors and assertions.
package josetest

import (
	"encoding/base64"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// Must unwraps the result of a step that sets a test up.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Object parses a JSON object. The empty string is no object.
func Object(text string) jose.Object {
	if text == "" {
		return nil
	}
	return Must(jose.ParseObject("test object", []byte(text), 64))
}

// B64 returns unpadded base64url, without the code under test.
func B64[T ~string | ~[]byte](v T) string { return base64.RawURLEncoding.EncodeToString([]byte(v)) }

// UnB64 undoes [B64].
func UnB64(s string) []byte { return Must(base64.RawURLEncoding.DecodeString(s)) }

// Refused checks that err has the reason, and that its message mentions cause.
// The empty reason stands for success.
func Refused(t testing.TB, err error, reason fault.Reason, cause string) {
	t.Helper()
	if got := fault.ReasonOf(err); got != reason || (err == nil) != (reason == "") || err != nil && !strings.Contains(err.Error(), cause) {
		t.Errorf("got %q (%v), want %q mentioning %q", string(got), err, string(reason), cause)
	}
}

// HasReason checks that err is nil or a refusal. Bad input must never look like
// an internal error.
func HasReason(t testing.TB, err error) {
	t.Helper()
	if err != nil && fault.ReasonOf(err) == "" {
		t.Fatalf("an error with no reason: %v", err)
	}
}

// Seed makes rapid's properties repeatable, unless -rapid.seed chooses another.
func Seed() {
	if f := flag.Lookup("rapid.seed"); f.Value.String() == "0" {
		Must(0, f.Value.Set("7515"))
	}
}

// Vectors runs test on each JSON file that matches a pattern in the folder
// named by SIGNET_VECTORS, and skips if that is unset.
func Vectors[T any](t *testing.T, pattern string, test func(*testing.T, T)) {
	t.Helper()
	root := os.Getenv("SIGNET_VECTORS")
	if root == "" {
		t.Skip("SIGNET_VECTORS is unset: set it to the folder that holds cookbook/ and ml-dsa/")
	}
	files := Must(filepath.Glob(filepath.Join(root, pattern)))
	if len(files) == 0 {
		t.Fatalf("no file in SIGNET_VECTORS matches %s", pattern)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			var v T
			if err := json.Unmarshal(Must(os.ReadFile(file)), &v); err != nil { //nolint:gosec // The tester names the folder.
				t.Fatal(err)
			}
			test(t, v)
		})
	}
}

// List reads a member of a vector that is either one value or an array.
type List[T any] []T

// UnmarshalJSON implements [json.Unmarshaler].
func (l *List[T]) UnmarshalJSON(data []byte) error {
	if data[0] != '[' {
		data = []byte("[" + string(data) + "]")
	}
	return json.Unmarshal(data, (*[]T)(l))
}

// Text is a member of a vector: a string's content, or other JSON without its
// white space.
type Text string

// UnmarshalJSON implements [json.Unmarshaler].
func (t *Text) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return json.Unmarshal(data, (*string)(t))
	}
	v := jose.Value(data).Clone()
	err := v.Compact()
	*t = Text(v)
	return err
}

// Object parses t.
func (t Text) Object() jose.Object { return Object(string(t)) }

// Canonical returns JSON with its members sorted, and other text as it is.
func Canonical[T ~string | ~[]byte](text T) string {
	v := jose.Value(string(text))
	if v.Canonicalize() != nil {
		return string(text)
	}
	return string(v)
}
