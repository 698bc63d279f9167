package jws_test

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// Whatever is written is read back the same, and written again to the same bytes.
func TestRoundTrip(t *testing.T) {
	Seed()
	keys := []Key{hs256, NewKey("ES256", ""), NewKey("Ed25519", "")}
	rapid.Check(t, func(t *rapid.T) {
		format := rapid.SampledFrom([]string{"compact", "flattened", "general"}).Draw(t, "format")
		detached, extra := rapid.Bool().Draw(t, "detached"), rapid.SampledFrom([]string{"", unencoded}).Draw(t, "b64")
		var payload []byte
		switch {
		case detached || extra == "":
			payload = rapid.SliceOf(rapid.Byte()).Draw(t, "payload")
		case format == "compact":
			payload = []byte(rapid.StringMatching(`[ -\-/-~]*`).Draw(t, "ASCII"))
		default:
			payload = []byte(rapid.String().Draw(t, "text"))
		}
		signers := make([]jws.Signer, 1)
		if format == "general" {
			signers = make([]jws.Signer, rapid.IntRange(1, len(keys)).Draw(t, "signers"))
		}
		for i := range signers {
			s, value := signer(keys[i], extra, ""), jose.String(rapid.String().Draw(t, "value"))
			s.Protected = s.Protected.With("p"+rapid.String().Draw(t, "name"), value)
			if format != "compact" && rapid.Bool().Draw(t, "unprotected") {
				s.Unprotected = s.Unprotected.With("u"+rapid.String().Draw(t, "name"), value)
			}
			signers[i] = s
		}
		m, p := Must(jws.Sign(ctx, payload, signers...)), strict
		if detached {
			m.Detach()
			p.Detached = append([]byte{}, payload...)
		}
		token := Must(formats[format](m))
		parsed := Must(p.Parse(token))
		for _, s := range signers {
			v := Must(parsed.Verify(ctx, s.Key, nil))
			if h := v.Header(); !bytes.Equal(v.Payload(), payload) ||
				!bytes.Equal(h.Protected.JSON(), s.Protected.JSON()) || !bytes.Equal(h.Unprotected.JSON(), s.Unprotected.JSON()) {
				t.Fatalf("%s is read as %q under %s", token, v.Payload(), h)
			}
		}
		if again := Must(formats[format](parsed)); !bytes.Equal(again, token) {
			t.Fatalf("%s is written again as %s", token, again)
		}
		if kind, err := jose.Identify(token, p.Limits); kind != jose.JWS {
			t.Fatalf("%s is identified as %q, %v", token, kind, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	signed := map[string]bool{} // every signing input that the key has put its MAC to
	for _, tc := range refusals {
		f.Add([]byte(tc.token), false)
		f.Add([]byte(tc.token), true)
		if end := bytes.LastIndexByte([]byte(tc.token), '.'); end >= 0 {
			signed[tc.token[:end]] = true
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, padded bool) {
		p := strict
		p.Padded = padded
		m, err := p.Parse(data)
		HasReason(t, err)
		if err != nil {
			return
		}
		_, err = m.VerifyWith(ctx, hs256, nil, func(s *jws.Signature, k *jwa.Key) error {
			err := k.Verify(ctx, m.Input(s), s.Value)
			if err == nil && !signed[string(m.Input(s))] {
				t.Fatalf("a forgery verifies: %q", m.Input(s))
			}
			return err
		})
		HasReason(t, err)
		// A strict compact token has one spelling.
		if compact, err := m.Compact(); err == nil && !padded && !jose.IsJSON(data) && !bytes.Equal(compact, data) {
			t.Fatalf("the token is written again as %s", compact)
		}
	})
}
