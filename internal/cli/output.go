package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"golang.org/x/term"
)

// output writes results to standard output, for people or for scripts.
type output struct {
	json  bool
	aside bool // standard output is taken, so results go to standard error
}

func isTerminal() bool { return term.IsTerminal(int(os.Stdout.Fd())) }

func notesReachTerminal() bool { return term.IsTerminal(int(os.Stderr.Fd())) }

// write prints data byte for byte, unless standard output is a terminal, which
// would obey any control characters in it.
func write(data []byte) error {
	if isTerminal() {
		text := printable(string(data))
		if text != string(data) {
			note("unprintable bytes are shown escaped; redirect the output to get them exactly")
		}
		data = []byte(strings.TrimSuffix(text, "\n") + "\n")
	}
	_, err := os.Stdout.Write(data)
	return err
}

// result prints value as JSON if that was asked for, and plain otherwise.
func (o output) result(value any, plain []byte) error {
	if o.aside {
		note("%s", bytes.TrimSpace(plain))
		return nil
	}
	if !o.json {
		return write(plain)
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return err
	}
	return write(text.Bytes())
}

// object prints a JOSE object on one line, or as the named member.
func (o output) object(name, object string) error {
	return o.result(map[string]string{name: object}, []byte(object+"\n"))
}

// note tells the user something on standard error.
func note(format string, args ...any) {
	fmt.Fprintln(os.Stderr, printable(fmt.Sprintf(format, args...)))
}

// warn tells the user what they may not expect.
func warn(warnings ...string) {
	for _, warning := range warnings {
		note("warning: %s", warning)
	}
}

// printable escapes whatever a terminal would act on rather than show, but
// keeps lines and tabs.
func printable(text string) string {
	var b strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r == '\n' || r == '\t' || strconv.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(text[:size])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// A table lines up columns.
type table struct{ rows strings.Builder }

var oneLine = strings.NewReplacer("\n", `\n`, "\t", `\t`)

func (t *table) row(cells ...any) {
	for i, cell := range cells {
		if i > 0 {
			t.rows.WriteByte('\t')
		}
		if at, ok := cell.(time.Time); ok {
			cell = at.UTC().Format(time.RFC3339)
		}
		t.rows.WriteString(oneLine.Replace(printable(fmt.Sprint(cell))))
	}
	t.rows.WriteByte('\n')
}

// field adds a named value, unless it is the zero value.
func field[T comparable](t *table, name string, value T) {
	var zero T
	if value != zero {
		t.row(name+":", value)
	}
}

func (t *table) bytes() []byte {
	var out bytes.Buffer
	w := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, t.rows.String())
	_ = w.Flush() // A buffer cannot fail.
	return out.Bytes()
}
