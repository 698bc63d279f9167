package jwe_test

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// Whatever is written is read back the same, and written again to the same bytes.
func TestRoundTrip(t *testing.T) {
	Seed()
	rapid.Check(t, func(t *rapid.T) {
		format := rapid.SampledFrom([]string{"compact", "flattened", "general"}).Draw(t, "format")
		keys := rapid.Permutation([]Key{a128kw, gcmkw, pbes2, x25519}).Draw(t, "keys")
		plaintext, aad, count := rapid.SliceOf(rapid.Byte()).Draw(t, "plaintext"), "", 1
		extra := Object(rapid.SampledFrom([]string{"", `{"zip":"DEF"}`}).Draw(t, "zip")).With("x", jose.String(rapid.String().Draw(t, "x")))
		if format != "compact" {
			aad = string(rapid.SliceOf(rapid.Byte()).Draw(t, "aad"))
		}
		if format == "general" {
			count = rapid.IntRange(1, len(keys)).Draw(t, "recipients")
		}
		m := encrypt(string(plaintext), rapid.SampledFrom(jwa.Encryptions()).Draw(t, "enc").Name, string(extra.JSON()), aad, keys[:count]...)
		if format != "compact" && rapid.Bool().Draw(t, "unprotected") {
			m.Unprotected = m.Unprotected.With("u"+rapid.String().Draw(t, "name"), extra.Get("x"))
		}
		token := Must(formats[format](m))
		parsed := Must(jwe.Parse(token, limits))
		for i, k := range keys[:count] {
			d, want := Must(parsed.Decrypt(ctx, k, []byte(aad), nil)), m.HeaderOf(m.Recipients[i])
			if !bytes.Equal(d.Plaintext, plaintext) ||
				!bytes.Equal(d.Header.Protected.JSON(), want.Protected.JSON()) || !bytes.Equal(d.Header.Unprotected.JSON(), want.Unprotected.JSON()) {
				t.Fatalf("%s is read as %q under %s", token, d.Plaintext, d.Header)
			}
		}
		if again := Must(formats[format](parsed)); !bytes.Equal(again, token) {
			t.Fatalf("%s is written again as %s", token, again)
		}
		if kind, err := jose.Identify(token, limits); kind != jose.JWE {
			t.Fatalf("%s is identified as %q, %v", token, kind, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, tc := range refusals() {
		f.Add([]byte(tc.token))
	}
	quick := limits
	quick.Iterations = 2000
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := jwe.Parse(data, quick)
		HasReason(t, err)
		if err != nil {
			return
		}
		for _, k := range []Key{a128kw, direct, gcmkw, pbes2, p256, x25519} {
			d, err := m.Decrypt(ctx, k, m.AAD, nil)
			HasReason(t, err)
			if err == nil && string(d.Plaintext) != "hi" {
				t.Fatalf("a forgery decrypts to %q", d.Plaintext)
			}
		}
		// A compact token has one spelling.
		if !jose.IsJSON(data) && !bytes.Equal(Must(m.Compact()), data) {
			t.Fatalf("the token is written again as %s", Must(m.Compact()))
		}
	})
}
