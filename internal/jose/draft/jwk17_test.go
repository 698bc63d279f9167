package draft_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/draft"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/josetest"
)

func TestJWK17(t *testing.T) {
	c, limits := josetest.Draft("jwk-17/C"), jose.DefaultLimits()
	plaintext, err := draft.DecryptJWK17(t.Context(), []byte(c.Object), []byte(c.Passphrase), limits)
	expect.OK(t, err)
	expect.Equal(t, "plaintext", string(plaintext), c.Content)

	segments := strings.Split(c.Object, ".")
	header := func(from, to string) string {
		text := bytes.Replace(expect.Must(jose.Decode("", []byte(segments[0]))), []byte(from), []byte(to), 1)
		return strings.Replace(c.Object, segments[0], string(jose.Encode(nil, text)), 1)
	}
	for _, refusal := range []struct {
		object, passphrase string
		reason             fault.Reason
		cause              string
	}{
		{c.Object, "other", fault.WrongPassphrase, "wrong passphrase"},
		{c.Object, "", fault.WrongPassphrase, "no passphrase"},
		{strings.Replace(c.Object, ".AwhB", ".BwhB", 1), c.Passphrase, fault.WrongPassphrase, "damaged"},
		{header("jwk+json", "jwk"), c.Passphrase, fault.WrongPassphrase, "damaged"},
		{header("4096", "1200001"), c.Passphrase, fault.LimitExceeded, "1200000"},
		{header("PBES2-HS256+", ""), c.Passphrase, fault.Unsupported, "PBES2"},
		{header("CBC-HS256", "GCM"), c.Passphrase, fault.Unsupported, "AES-CBC"},
		{header("cty", "zip"), c.Passphrase, fault.Malformed, "zip"},
		{strings.TrimSuffix(c.Object, segments[4]), c.Passphrase, fault.Malformed, "length"},
		{"a.b.c", c.Passphrase, fault.Malformed, "5 segments"},
	} {
		_, err := draft.DecryptJWK17(t.Context(), []byte(refusal.object), []byte(refusal.passphrase), limits)
		expect.Refused(t, err, refusal.reason, refusal.cause)
	}
}

func FuzzJWK17(f *testing.F) {
	c, limits := josetest.Draft("jwk-17/C"), jose.DefaultLimits()
	limits.Iterations = 4096
	f.Add([]byte(c.Object))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := draft.DecryptJWK17(t.Context(), data, []byte(c.Passphrase), limits); err != nil && fault.ReasonOf(err) == "" {
			t.Errorf("not a refusal: %v", err)
		}
	})
}
