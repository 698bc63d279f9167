package jws_test

import (
	"context"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/cloudflare/circl/sign"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

type example struct {
	Input struct {
		Payload  string
		Key, Alg List[Text]
	}
	Signing List[struct{ Protected, Unprotected Text }]
	Output  map[string]Text
}

var cookbookFormats = map[string]string{"compact": "compact", "json": "general", "json_flat": "flattened"}

func TestCookbook(t *testing.T) {
	for _, pattern := range []string{"jws/*.json", "curve25519/jws.json", "rfc7797/hmac*.json"} {
		Vectors(t, "cookbook/"+pattern, checkExample)
	}
	Vectors(t, "cookbook/6.*.json", func(t *testing.T, v struct{ Sign example }) { checkExample(t, v.Sign) })
	// This one has "b64" without the "crit" that RFC 7797 §6 requires.
	Vectors(t, "cookbook/rfc7797/4.2.*.json", func(t *testing.T, v example) {
		for _, name := range []string{"json", "json_flat"} {
			_, err := strict.Parse([]byte(v.Output[name]))
			Refused(t, err, fault.Malformed, `"b64" must be listed in "crit"`)
		}
	})
}

func checkExample(t *testing.T, v example) {
	if len(v.Output) == 0 || len(v.Signing) == 0 {
		t.Fatal("the example is empty")
	}
	var signers []jws.Signer
	for i, s := range v.Signing {
		k := ParseKey(string(v.Input.Alg[i]), "", v.Input.Key[i].Object())
		signers = append(signers, jws.Signer{Key: k.Key, Header: jose.Header{Protected: s.Protected.Object(), Unprotected: s.Unprotected.Object()}})
	}
	m, p := Must(jws.Sign(ctx, []byte(v.Input.Payload), signers...)), strict
	if strings.Contains(string(v.Output["compact"]), "..") {
		m.Detach()
		p.Detached = []byte(v.Input.Payload)
	}
	for name, token := range v.Output {
		for i, s := range signers {
			accepts(t, p, []byte(token), s.Key, v.Input.Payload)
			// A randomized signature is borrowed; all the rest must be the same.
			if slices.Contains([]string{"PS", "ES"}, s.Key.Algorithm.Name[:2]) {
				m.Signatures[i].Value = Must(p.Parse([]byte(token))).Signatures[i].Value
			}
		}
		if got := Must(formats[cookbookFormats[name]](m)); string(got) != string(token) {
			t.Errorf("%s:\n got %s\nwant %s", name, got, token)
		}
	}
}

// deterministic is the variant of ML-DSA that made the examples. The software
// provider's is hedged.
type deterministic struct{ key sign.PrivateKey }

func (d deterministic) Sign(_ context.Context, message []byte) ([]byte, error) {
	return d.key.Scheme().Sign(d.key, message, nil), nil
}

func TestMLDSAExamples(t *testing.T) {
	Vectors(t, "ml-dsa/*.json", func(t *testing.T, v struct {
		JWK       Text
		JWS       string
		Input     string `json:"raw_to_be_signed"`
		Signature string `json:"raw_signature"`
	},
	) {
		k := ParseKey(Must(v.JWK.Object().Text("alg")), "", v.JWK.Object())
		segments := strings.Split(v.JWS, ".")
		accepts(t, strict, []byte(v.JWS), k, string(UnB64(segments[1])))
		k.Private = jwa.Held(deterministic{k.Material.(sign.PrivateKey)})
		m := Must(jws.Sign(ctx, UnB64(segments[1]), signer(k, string(UnB64(segments[0])), "")))
		s := &m.Signatures[0]
		if string(Must(m.Compact())) != v.JWS || hex.EncodeToString(m.Input(s)) != v.Input || hex.EncodeToString(s.Value) != v.Signature {
			t.Error("the example is not reproduced")
		}
	})
}
