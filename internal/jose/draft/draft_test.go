package draft

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/testkit/expect"
	jt "github.com/signet-kms/signet/internal/testkit/josetest"
)

var strict = jws.Parser{Limits: jose.DefaultLimits()}

func headerOf(object string) jose.Object {
	return jt.Object(string(jt.UnB64(strings.Split(object, ".")[0])))
}

func TestJWS10CompactIsReproduced(t *testing.T) {
	for _, name := range []string{"jws-10/A.1", "jws-10/A.2"} {
		e := jt.Draft(name)
		signer := jws.Signer{Key: e.JWA().Key, Header: jose.Header{Protected: headerOf(e.Object)}, Segment: []byte(strings.Split(e.Object, ".")[0])}
		expect.Equal(t, name, string(jt.Must(jt.Must(jws.Sign(t.Context(), []byte(e.Content), signer)).Compact())), e.Object)
	}
}

func TestJWS10FormsAreReproduced(t *testing.T) {
	multi, general := jt.Draft("jws-10/D/RS256"), jt.Draft("jws-10/7.1/RS256")
	parsed := jt.Must(ParseJWS10Multi(strict, []byte(multi.Object)))
	m := jt.Must(jws.Sign(t.Context(), []byte(multi.Content), jws.Signer{Key: multi.JWA().Key, Header: parsed.Signatures[0].Header}))
	m.Signatures = append(m.Signatures, parsed.Signatures[1]) // ECDSA is randomized.
	expect.Equal(t, "tilde form", string(jt.Must(JWS10Multi(m))), multi.Object)
	expect.Equal(t, "JSON form", string(jt.Must(JWS10JSON(m))), strings.ReplaceAll(general.Object, " ", ""))
}

func TestJWS10Refusals(t *testing.T) {
	h := jt.B64(`{"alg":"HS256"}`)
	for object, says := range map[string]string{
		h + "~" + h + ".e30.AA":                 "2 headers but 1 signatures",
		h + "~.e30.AA~AA":                       "no header",
		h + ".e30":                              "3 segments",
		strings.Repeat(h+"~", 32) + h + ".e30.": "limit of 32",
		jt.B64(`{"alg":"HS256","b64":false,"crit":["b64"]}`) + ".e30.AA": "unencoded",
	} {
		expect.Fails(t, expect.Err(ParseJWS10Multi(strict, []byte(object))), says)
	}
	expect.Fails(t, expect.Err(ParseJWS10JSON(strict, []byte(`{"signatures":[{"header":"`+h+`"}]}`))), `"payload"`)
	expect.Fails(t, expect.Err(ParseJWS10JSON(strict, []byte(`{"payload":"","signatures":[{"header":{}}]}`))), "must be a string")
}

func TestJWT00IsReproduced(t *testing.T) {
	e := jt.Draft("jwt-00/RS256")
	expect.Equal(t, "token", string(jt.Must(SignJWT00(t.Context(), []byte(e.Content), e.JWA().Key, headerOf(e.Object), strict.Limits))), e.Object)

	// The HMAC example goes against the draft's text, which is what is written.
	e = jt.Draft("jwt-00/HS256")
	token := strings.Split(string(jt.Must(SignJWT00(t.Context(), []byte(e.Content), e.JWA().Key, headerOf(e.Object), strict.Limits))), ".")
	mac := hmac.New(sha256.New, e.JWA().Material.([]byte))
	mac.Write([]byte(token[1]))
	expect.Equal(t, "MAC", token[2], jt.B64(mac.Sum(nil)))
}

func TestJWT00Refusals(t *testing.T) {
	ctx, mac, rsa := t.Context(), jt.NewKey("HS256", ""), jt.NewKey("RS256", "")
	verify := func(k jt.Key, envelope, claims, covered string) error {
		token, err := ParseJWT00(strict, []byte(jt.B64(envelope)+"."+jt.B64(claims)+"."+jt.B64(jt.Must(k.Sign(ctx, []byte(covered))))))
		if err != nil {
			return err
		}
		return expect.Err(token.Verify(ctx, k, nil))
	}
	expect.OK(t, verify(mac, `{"alg":"HS256","typ":"JWT","keyid":"1","curi":"https://a","ctp":"AA"}`, "{}", "e30"))
	expect.Refused(t, verify(mac, `{"alg":"HS256","kid":"1"}`, "{}", "e30"), fault.Malformed, "unknown header parameter")
	expect.Refused(t, verify(mac, `{"alg":"HS256","typ":"JWS"}`, "{}", "e30"), fault.Malformed, "typ")
	expect.Refused(t, verify(mac, `{"alg":"HS256","keyid":1}`, "{}", "e30"), fault.Malformed, "string")
	expect.Refused(t, verify(mac, `{"alg":"none"}`, "{}", "e30"), fault.Unsecured)
	expect.Refused(t, verify(mac, `{"alg":"HS256"}`, "", ""), fault.Malformed, "empty")
	expect.Refused(t, verify(mac, `{"alg":"HS256"}`, "{}", "other"), fault.SignatureInvalid)
	expect.Refused(t, verify(rsa, `{"alg":"RS256"}`, "{}", "{}"), fault.SignatureInvalid)
	expect.Refused(t, verify(jt.NewKey("EdDSA", ""), `{"alg":"EdDSA"}`, "{}", "e30"), fault.Unsupported)
	// A JWS's MAC must not pass for one over decoded claims.
	input := jt.B64(`{"alg":"HS256"}`) + ".e30"
	expect.Refused(t, verify(mac, `{"alg":"HS256"}`, input, input), fault.Malformed, "not a JSON object")
	expect.Refused(t, expect.Err(SignJWT00(ctx, []byte("text"), mac.Key, nil, strict.Limits)), fault.Malformed, "not a JSON object")
}

// RSA encryption is randomized, so the examples' encrypted keys are taken as
// they stand, and all that follows from them is reproduced.
func TestJWE04IsReproduced(t *testing.T) {
	for _, name := range []string{"jwe-04/A.1", "jwe-04/A.2"} {
		e := jt.Draft(name)
		m := jt.Must(ParseJWE04([]byte(e.Object), strict.Limits))
		master := jt.Must(e.JWA().Receive(t.Context(), &jwa.Exchange{Purpose: jwa.Purpose{Size: 32}, Encrypted: m.encryptedKey}))
		ciphertext, integrity, err := m.cipher.seal(t.Context(), master, m.iv, []byte(e.Content), m.authenticated)
		expect.OK(t, err)
		expect.Equal(t, name, string(m.authenticated)+"."+jt.B64(ciphertext)+"."+jt.B64(integrity), e.Object)

		written := jt.Must(EncryptJWE04(t.Context(), []byte(e.Content), e.JWA().Key, m.Header.Without("iv"), bytes.NewReader(slices.Concat(master, m.iv))))
		got, want := strings.Split(string(written), "."), strings.Split(e.Object, ".")
		expect.Equal(t, "header and ciphertext", got[0]+got[2], want[0]+want[2])
	}
}

func TestJWE04KeyDerivation(t *testing.T) {
	for name, header := range map[string]string{"jwe-04/A.3": `{"enc":"A128CBC","int":"HS256"}`, "jwe-04/A.4": `{"enc":"A256CBC","int":"HS512"}`} {
		e := jt.Draft(name)
		cek, cik, err := jt.Must(cipherOf(jt.Object(header))).(cbc04).derive(jt.UnB64(e.CMK))
		expect.OK(t, err)
		expect.Equal(t, name, jt.B64(cek)+" "+jt.B64(cik), e.CEK+" "+e.CIK)
	}
}

func TestJWE04Refusals(t *testing.T) {
	for header, says := range map[string]string{
		`{"enc":"A128GCM","int":"HS256"}`:               "must be absent",
		`{"enc":"A128GCM","kdf":"CS256"}`:               "must be absent",
		`{"enc":"A128CBC"}`:                             `needs an "int"`,
		`{"enc":"A128CBC","int":"RS256"}`:               `needs an "int"`,
		`{"enc":"A128CBC","int":"HS256","kdf":"CS128"}`: `"kdf" must be`,
		`{"enc":"A192GCM"}`:                             "no content encryption",
		`{"enc":"A128GCM","x":1}`:                       "unknown header parameter",
		`{"enc":"A128GCM","iv":"AA"}`:                   "12 bytes",
	} {
		expect.Fails(t, expect.Err(ParseJWE04([]byte(jt.B64(header)+"..."), strict.Limits)), says)
	}
	expect.Refused(t, expect.Err(EncryptJWE04(t.Context(), nil, jt.NewKey("A192KW", "").Key, nil, nil)), fault.Unsupported, "A192KW")
}

func TestJWE04Property(t *testing.T) {
	jt.Seed()
	ctx := t.Context()
	rapid.Check(t, func(t *rapid.T) {
		k := jt.NewKey(rapid.SampledFrom(jwe04Algorithms).Draw(t, "alg"), "")
		header := jt.Object(rapid.SampledFrom([]string{
			`{"enc":"A128GCM"}`, `{"enc":"A256GCM","zip":"DEF"}`, `{"enc":"A128CBC","int":"HS256"}`,
			`{"enc":"A128CBC","int":"HS384","kdf":"CS384"}`, `{"enc":"A256CBC","int":"HS512","kdf":"CS512"}`,
		}).Draw(t, "header")).With("alg", jose.String(k.Algorithm.Name))
		plaintext := rapid.SliceOf(rapid.Byte()).Draw(t, "plaintext")
		object := jt.Must(EncryptJWE04(ctx, plaintext, k.Key, header, nil))
		open := func() ([]byte, error) {
			m, err := ParseJWE04(object, strict.Limits)
			if err != nil {
				return nil, err
			}
			d, err := m.Decrypt(ctx, k, nil, nil)
			return d.Plaintext, err
		}
		if got, err := open(); err != nil || !bytes.Equal(got, plaintext) {
			t.Fatalf("got %x, %v", got, err)
		}
		object[rapid.IntRange(0, len(object)-1).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if _, err := open(); fault.ReasonOf(err) == "" {
			t.Fatalf("a changed bit gave %v", err)
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, e := range jt.Examples() {
		f.Add([]byte(e.Object))
	}
	mac, wrap := jt.Draft("jwt-00/HS256").JWA(), jt.NewKey("A128KW", "")
	f.Add(jt.Must(EncryptJWE04(f.Context(), []byte("x"), wrap.Key, jt.Object(`{"alg":"A128KW","enc":"A128CBC","int":"HS256"}`), nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		token, err := ParseJWT00(strict, data)
		if err == nil {
			_, err = token.Verify(t.Context(), mac, nil)
		}
		jt.HasReason(t, err)
		encrypted, err := ParseJWE04(data, strict.Limits)
		if err == nil {
			_, err = encrypted.Decrypt(t.Context(), wrap, nil, nil)
		}
		jt.HasReason(t, err)
		jt.HasReason(t, expect.Err(ParseJWS10JSON(strict, data)))
		if m, err := ParseJWS10Multi(strict, data); err == nil {
			expect.Equal(t, "rewritten", string(jt.Must(JWS10Multi(m))), string(data))
		} else {
			jt.HasReason(t, err)
		}
	})
}
