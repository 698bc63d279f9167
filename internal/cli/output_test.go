package cli

import (
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		"plain \"é\"\t\\\n": "plain \"é\"\t\\\n",
		"\x1b]0;title\a":    `\x1b]0;title\a`,
		"a\rb\u009b\u202e":  `a\rb\u009b\u202e`,
		"\xff\x00":          `\xff\x00`,
	} {
		expect.Equal(t, "printable", printable(text), want)
	}
}

func TestACellStaysInItsRow(t *testing.T) {
	var rows table
	rows.row("a\nb\tc", 1)
	expect.Equal(t, "table", string(rows.bytes()), `a\nb\tc  1`+"\n")
}

func TestCleanToken(t *testing.T) {
	for _, text := range []string{
		"a.b.c", "a.b.c\r\n", "\ufeff a.b.c\n\n", "Bearer a.b.c", "bearer  a.b.c\n", "Authorization: Bearer a.b.c",
		"\xff\xfea\x00.\x00b\x00.\x00c\x00\r\x00\n\x00", "\xfe\xff\x00a\x00.\x00b\x00.\x00c", "a\x00.\x00b\x00.\x00c\x00",
	} {
		expect.Equal(t, "token", cleanToken([]byte(text)), "a.b.c")
	}
}
