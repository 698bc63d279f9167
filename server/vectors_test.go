package server_test

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	"github.com/cloudflare/circl/pki"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/josetest"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

// An importer imports each key under a new name.
type importer struct {
	*servertest.Server
	count int
}

func (s *importer) add(t *testing.T, file string, options client.ImportOptions) *client.Imported {
	t.Helper()
	s.count++
	imported, err := s.ImportKey(t.Context(), fmt.Sprint("key", s.count), []byte(file), &options)
	expect.OK(t, err)
	return imported
}

func as(algorithm string, allow ...string) client.ImportOptions {
	return client.ImportOptions{Spec: client.KeySpec{Algorithm: algorithm}, Policy: client.KeyPolicy{Allow: allow}}
}

func (s *importer) verifies(t *testing.T, key, object, payload string, options *client.VerifyOptions) {
	t.Helper()
	verified, err := s.Verify(t.Context(), key, object, options)
	expect.OK(t, err)
	expect.Equal(t, "payload", string(verified.Payload), payload)
}

func (s *importer) decrypts(t *testing.T, key, object, plaintext, aad string) {
	t.Helper()
	decrypted, err := s.Decrypt(t.Context(), key, object, &client.DecryptOptions{AAD: []byte(aad)})
	expect.OK(t, err)
	expect.Equal(t, "plaintext", string(decrypted.Plaintext), plaintext)
}

func TestDraftExamples(t *testing.T) {
	s := &importer{Server: servertest.Start(t)}
	for _, e := range josetest.Examples() {
		if e.Format == "jwe-04-kdf" {
			continue // An inner step, which package draft reproduces and A.2 uses.
		}
		t.Run(e.Name, func(t *testing.T) {
			key := func(allow ...string) string { return s.add(t, string(e.Key), as(e.Alg, allow...)).Key.Name }
			verify := func(key string, format client.Format) error {
				return expect.Err(s.Verify(t.Context(), key, e.Object, &client.VerifyOptions{Format: format}))
			}
			switch e.Format {
			case "jws":
				if e.MustFail != "" {
					expect.Refused(t, verify(key(), ""), client.ErrSignatureInvalid)
				} else {
					s.verifies(t, key(), e.Object, e.Content, nil)
				}
			case "jws-unsecured":
				expect.Refused(t, verify(s.Create("any", "HS256").Name, ""), client.ErrUnsecured)
			case "jws-10-json", "jws-10-multi":
				expect.Refused(t, verify(key(), ""), client.ErrNotAllowed, "jws-10")
				s.verifies(t, key("jws-10"), e.Object, e.Content, nil)
			case "jwt-00":
				expect.Refused(t, verify(key(), client.FormatJWT00), client.ErrNotAllowed, "jwt-00")
				expect.Refused(t, verify(key("jwt-00"), ""), client.ErrSignatureInvalid)
				s.verifies(t, key("jwt-00"), e.Object, e.Content, &client.VerifyOptions{Format: client.FormatJWT00})
			case "kmjws":
				s.verifies(t, s.add(t, string(e.Key), client.ImportOptions{Spec: client.KeySpec{Algorithm: e.Alg, MAC: "HS256"}}).Key.Name, e.Object, e.Content, nil)
			case "jwe-04":
				expect.Refused(t, expect.Err(s.Decrypt(t.Context(), key("rsa1_5"), e.Object, nil)), client.ErrNotAllowed, "jwe-04")
				s.decrypts(t, key("rsa1_5", "jwe-04"), e.Object, e.Content, "")
			case "jwk-set":
				// Each set has two entries, which are for different algorithms.
				imported := s.add(t, e.Object, client.ImportOptions{})
				expect.Equal(t, "imported and skipped", fmt.Sprint(len(imported.Versions), len(imported.Skipped)), "1 1")
				other := map[string]string{"RS256": "ECDH-ES", "A128KW": "HS256"}[imported.Key.Spec.Algorithm]
				expect.Equal(t, "the other entry", s.add(t, e.Object, as(other)).Skipped[0].Entry, 3-imported.Skipped[0].Entry)
			case "jwk":
				published := expect.Must(s.GetPublicKeys(t.Context(), s.add(t, e.Object, as("RS256")).Key.Name))
				expect.Contains(t, string(published.JWKS), `"kid":"1b94c"`, `"x5c":["MIIDQjCCAiqgAwIBAgIGATz/FuLiMA0G`)
			case "jwk-17-encrypted":
				options := as("RSA-OAEP")
				options.Passphrase = []byte(e.Passphrase)
				expect.Refused(t, expect.Err(s.ImportKey(t.Context(), "juliet", []byte(e.Object), &options)), client.ErrWrongPassphrase)
				options.Format = client.ImportJWK17
				name := s.add(t, e.Object, options).Key.Name
				plain := s.add(t, e.Content, as("RSA-OAEP")).Key.Name
				s.decrypts(t, name, expect.Must(s.Encrypt(t.Context(), plain, []byte("same key"), nil)), "same key", "")
			default:
				t.Fatalf("unknown format %s", e.Format)
			}
		})
	}
}

// A recipe is an example of RFC 7520, 7797 or 8037.
type recipe struct {
	Title string
	Input struct {
		Payload, Plaintext, AAD, Pwd string
		Key                          josetest.List[json.RawMessage]
		Alg                          josetest.List[string]
	}
	Output map[string]josetest.Text
}

func (s *importer) checkSigned(t *testing.T, r recipe) {
	var keys []string
	for i, key := range r.Input.Key {
		keys = append(keys, s.add(t, string(key), as(r.Input.Alg[i])).Key.Name)
	}
	for _, object := range r.Output {
		options := &client.VerifyOptions{AdditionalKeys: keys[1:]}
		if strings.Contains(r.Title, "Detached") {
			options.DetachedPayload = []byte(r.Input.Payload)
		}
		if strings.Contains(r.Title, "JSON only") {
			expect.Refused(t, expect.Err(s.Verify(t.Context(), keys[0], string(object), nil)), client.ErrMalformed, "RFC 7797 §6")
		} else {
			s.verifies(t, keys[0], string(object), r.Input.Payload, options)
		}
	}
}

func (s *importer) checkEncrypted(t *testing.T, r recipe) {
	for i, algorithm := range r.Input.Alg {
		file, options := r.Input.Pwd, as(algorithm, "rsa1_5")
		if file != "" {
			options.Format = client.ImportText
		} else {
			file = string(r.Input.Key[i])
		}
		key := s.add(t, file, options).Key.Name
		for _, object := range r.Output {
			s.decrypts(t, key, string(object), cmp.Or(r.Input.Plaintext, r.Input.Payload), r.Input.AAD)
		}
	}
}

func TestCookbook(t *testing.T) {
	s := &importer{Server: servertest.Start(t)}
	for _, pattern := range []string{"jws/*.json", "rfc7797/*.json", "curve25519/jws.json"} {
		josetest.Vectors(t, "cookbook/"+pattern, s.checkSigned)
	}
	for _, pattern := range []string{"jwe/*.json", "curve25519/ecdh-es.json"} {
		josetest.Vectors(t, "cookbook/"+pattern, s.checkEncrypted)
	}
	josetest.Vectors(t, "cookbook/6.*.json", func(t *testing.T, nested struct{ Sign, Encrypt recipe }) {
		s.checkEncrypted(t, nested.Encrypt)
		s.checkSigned(t, nested.Sign)
	})
	josetest.Vectors(t, "cookbook/jwk/*.json", func(t *testing.T, file json.RawMessage) {
		var key struct{ Kty, Kid, D, K string }
		expect.OK(t, json.Unmarshal(file, &key))
		primary := s.add(t, string(file), as(map[string]string{"RSA": "RS256"}[key.Kty])).Key.Primary
		expect.Equal(t, "kid", primary.KeyID, key.Kid)
		expect.Equal(t, "public only", primary.PublicOnly, key.D+key.K == "")
	})
}

func TestMLDSAExamples(t *testing.T) {
	s := &importer{Server: servertest.Start(t)}
	josetest.Vectors(t, "ml-dsa/*.json", func(t *testing.T, v struct {
		JWK       json.RawMessage
		JWS       string
		PublicKey string `json:"raw_public_key"`
	},
	) {
		name := s.add(t, string(v.JWK), client.ImportOptions{}).Key.Name
		s.verifies(t, name, v.JWS, string(josetest.UnB64(strings.Split(v.JWS, ".")[1])), nil)
		block, _ := pem.Decode([]byte(expect.Must(s.GetPublicKeys(t.Context(), name)).Keys[0].PEM))
		public := expect.Must(pki.UnmarshalPKIXPublicKey(block.Bytes))
		expect.Equal(t, "PEM", hex.EncodeToString(expect.Must(public.MarshalBinary())), v.PublicKey)
	})
}
