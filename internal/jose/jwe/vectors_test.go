package jwe_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

type example struct {
	Input struct {
		Plaintext, Pwd, Enc, AAD string
		Key, Alg                 List[Text]
	}
	Generated struct {
		CEK, IV  string
		Deflated string `json:"plaintext_c"`
	}
	Key     List[struct{ Salt, IV string }]       `json:"encrypting_key"`
	Content struct{ Protected, Unprotected Text } `json:"encrypting_content"`
	Output  map[string]Text
}

var cookbookFormats = map[string]string{"compact": "compact", "json": "general", "json_flat": "flattened"}

func TestCookbook(t *testing.T) {
	Vectors(t, "cookbook/jwe/*.json", checkExample)
	Vectors(t, "cookbook/curve25519/ecdh-es.json", checkExample)
	Vectors(t, "cookbook/6.*.json", func(t *testing.T, v struct{ Encrypt example }) { checkExample(t, v.Encrypt) })
}

func checkExample(t *testing.T, v example) {
	if len(v.Output) == 0 || len(v.Input.Alg) == 0 {
		t.Fatal("the example is empty")
	}
	var k Key
	for i, alg := range v.Input.Alg {
		if v.Input.Pwd != "" {
			k = ImportKey(string(alg), "", []byte(v.Input.Pwd))
		} else {
			k = ParseKey(string(alg), v.Input.Enc, v.Input.Key[i].Object())
		}
		for _, token := range v.Output {
			opens(t, []byte(token), k, v.Input.AAD, v.Input.Plaintext)
		}
	}
	// RSA padding and ephemeral keys always come from crypto/rand.
	if len(v.Input.Alg) == 1 && k.Algorithm.KeyType != jwa.Curve {
		reproduce(t, v, k)
	}
}

func reproduce(t *testing.T, v example, k Key) {
	random := UnB64(v.Generated.CEK)
	for _, step := range v.Key {
		random = slices.Concat(random, UnB64(step.Salt), UnB64(step.IV))
	}
	options := jwe.Options{
		Header: jose.Header{Protected: v.Content.Protected.Object(), Unprotected: v.Content.Unprotected.Object()},
		AAD:    []byte(v.Input.AAD), Rand: bytes.NewReader(append(random, UnB64(v.Generated.IV)...)),
	}
	// The template fixes only the order of what key management must compute.
	for _, name := range []string{"iv", "tag", "p2s"} {
		if options.Protected.Has(name) {
			options.Protected = options.Protected.With(name, jose.String(""))
		}
	}
	plaintext := []byte(v.Input.Plaintext)
	if v.Generated.Deflated != "" { // DEFLATE has many right outputs.
		plaintext, options.Segment, options.Protected = UnB64(v.Generated.Deflated), options.Protected.Segment(), options.Protected.Without("zip")
	}
	m := Must(jwe.Encrypt(ctx, plaintext, options, jwe.Addressee{Key: k.Key}))
	for name, want := range v.Output {
		if k.Algorithm.KeyType == jwa.RSA {
			m.Recipients = Must(jwe.Parse([]byte(want), limits)).Recipients
		}
		format := cookbookFormats[name]
		if format == "general" && !want.Object().Has("recipients") {
			format = "flattened" // The dir example has no recipient to list.
		}
		if got := Must(formats[format](m)); Canonical(got) != Canonical(want) {
			t.Errorf("%s:\n got %s\nwant %s", name, got, want)
		}
	}
}
