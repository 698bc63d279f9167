package config_test

import (
	"testing"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestPastedMarksAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"limits:\n\tpayload: 1MiB\n":                 "line 2: the line is indented with a tab",
		"limits:\n  header: 2KiB\n\tpayload: 1MiB\n": "line 3: the line is indented with a tab",
		"limits:\n\u00a0\u00a0payload: 1MiB\n":       "line 2: there is a no-break space",
		"max_stale: 1d\ndata_dir:\u00a0here\n":       "line 2: there is a no-break space",
		"data_dir:\u00a0here\n":                      "line 1: there is a no-break space",
		"data_dir: here\u00a0# where\n":              "line 1: there is a no-break space",
		"data_dir: here\u00a0\n":                     "line 1: there is a no-break space",
		"data_dir: “here”\n":                         "line 1: there are smart quotes",
		"data_dir: ‘a: b’\n":                         "line 1: there are smart quotes",
		"```yaml\ndata_dir: here\n```\n":             "line 1: this is a Markdown code fence",
		"data_dir: here\n```\n":                      "line 2: this is a Markdown code fence",
	} {
		expect.Fails(t, expect.Err(load(t, t.TempDir(), text, nil)), want)
	}
	for _, text := range []string{"data_dir:\there # “a”\u00a0\n", "data_dir: Ann’s\u00a0keys\n", "data_dir: '“here”'\n"} {
		expect.OK(t, expect.Err(load(t, t.TempDir(), text, nil)))
	}
}
