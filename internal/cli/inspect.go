package cli

import (
	"encoding/base64"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
)

func inspectCommand() *cobra.Command {
	cmd := command("inspect [FILE]", "Show what a token or key says about itself, offline and unverified", "  signet inspect order.jws")
	var out output
	cmd.Flags().BoolVar(&out.json, "json", false, "print the result as JSON")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		object, err := readToken(fileArgument(args, 0))
		if err != nil {
			return err
		}
		report, err := inspect([]byte(object))
		if err != nil {
			return err
		}
		return out.result(report, describeReport(report).bytes())
	}
	return cmd
}

func describeReport(r *report) *table {
	t := new(table)
	t.row("kind:", r.Kind)
	t.row("verified:", "NO. Nothing was verified; anyone could have written what follows.")
	// numbered names one of several things.
	numbered := func(name string, i, of int) string {
		if of > 1 {
			return name + " " + strconv.Itoa(i+1)
		}
		return name
	}
	for i, h := range r.Headers {
		field(t, numbered("protected header", i, len(r.Headers)), string(h.Protected))
		field(t, numbered("unprotected header", i, len(r.Headers)), string(h.Unprotected))
	}
	field(t, "detached", r.Detached)
	field(t, "payload", r.Payload)
	field(t, "payload, in base64", base64.StdEncoding.EncodeToString(r.Binary))
	field(t, "associated data", string(r.AAD))
	if r.Ciphertext != nil {
		t.row("ciphertext:", fmt.Sprint(*r.Ciphertext, " bytes"))
	}
	for i, k := range r.Keys {
		what := map[bool]string{true: "private (not shown)", false: "public"}[k.Private]
		if k.Problem != "" {
			what = "unusable: " + k.Problem
		}
		field(t, numbered("key", i, len(r.Keys)), what)
		field(t, "  type", k.Type)
		field(t, "  bits", k.Bits)
		field(t, "  kid", k.ID)
		field(t, "  alg", k.Algorithm)
		field(t, "  use", k.Use)
		field(t, "  thumbprint", k.Thumbprint)
		field(t, "  certificate", k.Subject)
		for _, sentence := range k.Ignored {
			field(t, "  ignored", sentence)
		}
	}
	return t
}
