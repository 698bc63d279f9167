package jwe_test

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/elliptic"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jwk"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// The keys are fixed, so that a fuzzer's finding fails again in another process.
var (
	fixed  = bytes.Repeat([]byte{7}, 32)
	direct = ImportKey("dir", "A128CBC-HS256", fixed)
	gcmkw  = ImportKey("A256GCMKW", "", fixed)
	pbes2  = ImportKey("PBES2-HS256+A128KW", "", fixed)
	p256   = ImportKey("ECDH-ES", "", Must(ecdsa.ParseRawPrivateKey(elliptic.P256(), fixed)))
	x25519 = ImportKey("ECDH-ES+A128KW", "", Must(ecdh.X25519().NewPrivateKey(fixed)))
)

type refusal struct {
	key    Key
	token  string
	reason fault.Reason
	cause  string
}

// refusals returns tokens for "hi" with one thing wrong, and a few with nothing.
func refusals() []refusal {
	token := func(k Key, extra string) []byte { return Must(encrypt("hi", "A128CBC-HS256", extra, "", k).Compact()) }
	segment := func(k Key, i int, change func([]byte) []byte) string {
		return string(withSegment(token(k, ""), i, change))
	}
	header := func(k Key, set string, drop ...string) string {
		return segment(k, 0, func(b []byte) []byte { return Object(string(b)).Merge(Object(set)).Without(drop...).JSON() })
	}
	flat := func(set string, drop ...string) string {
		return string(Object(string(Must(encrypt("hi", "A128GCM", "", "", a128kw).Flattened()))).Merge(Object(set)).Without(drop...).JSON())
	}
	// signed authenticates the text of a header that Encrypt would refuse.
	signed := func(text string) string {
		options := jwe.Options{Header: jose.Header{Protected: Object(`{"enc":"A128GCM"}`)}, Segment: []byte(B64(text))}
		return string(Must(Must(jwe.Encrypt(ctx, []byte("hi"), options, jwe.Addressee{Key: a128kw.Key})).Compact()))
	}
	epk := func(o jose.Object) string { return `{"epk":` + string(o.JSON()) + `}` }
	public := func(k Key) jose.Object { return Must(jwk.PublicMembers(k.Public)) }
	point, small := public(p256), func(x ...byte) string {
		return epk(public(x25519).With("x", jose.Bytes(slices.Concat(x, make([]byte, 32-len(x))))))
	}
	short, good := func(b []byte) []byte { return b[:len(b)-1] }, string(token(a128kw, ""))
	const kw = `{"alg":"A128KW","enc":"A128GCM"`
	return []refusal{
		{a128kw, good, "", ""},
		{a128kw, flat(`{"unknown":1}`), "", ""},
		{a128kw, signed(" " + kw + "}\n"), "", ""},
		{a128kw, string(token(a128kw, `{"crit":["known"],"known":1,"zip":"DEF"}`)), "", ""},
		{a128kw, string(Must(encrypt("hi", "A128GCM", "", "", gcmkw, pbes2, x25519, a128kw).General())), "", ""},
		{a128kw, "a.b.c", fault.Malformed, "has 3"},
		{a128kw, good + ".", fault.Malformed, "has 6"},
		{a128kw, good + "==", fault.Malformed, "tag is padded"},
		{a128kw, good + "\n", fault.Malformed, "white space"},
		{a128kw, good[:len(good)-1] + "B", fault.Malformed, "tag is not valid"}, // trailing bits
		{a128kw, strings.Replace(good, ".", ".\n", 1), fault.Malformed, "encrypted key contains"},
		{a128kw, "." + strings.SplitN(good, ".", 2)[1], fault.Malformed, "not a JSON object"},
		{a128kw, signed(kw + `,"enc":"A128GCM"}`), fault.Malformed, "duplicate"},
		{a128kw, signed(kw + ",\"x\":\"\xff\"}"), fault.Malformed, "UTF-8"},
		{a128kw, signed(kw + `}}`), fault.Malformed, "data after"},
		{a128kw, signed(kw + `,"crit":[]}`), fault.Malformed, "empty"},
		{a128kw, signed(kw + `,"crit":["x"],"x":1}`), fault.UnknownCritical, `"x"`},
		{a128kw, signed(kw + `,"crit":["b64"],"b64":false}`), fault.UnknownCritical, "b64"},
		{a128kw, signed(kw + `,"zip":"DEF"}`), fault.Malformed, "DEFLATE"},
		{a128kw, signed(kw + `,"zip":"def"}`), fault.Unsupported, "def"},
		{a128kw, signed(kw + `,"zip":""}`), fault.Unsupported, "compression"},
		{a128kw, signed(kw + `,"zip":true}`), fault.Malformed, "string"},
		{a128kw, header(a128kw, `{"ENC":"A128GCM"}`, "enc"), fault.Malformed, `no "enc"`},
		{a128kw, header(a128kw, `{"enc":1}`), fault.Malformed, "string"},
		{a128kw, header(a128kw, `{"enc":"a128gcm"}`), fault.Unsupported, "a128gcm"},
		{a128kw, header(a128kw, `{"alg":"dir"}`), fault.AlgorithmMismatch, "dir"},
		{a128kw, header(a128kw, `{"alg":"none"}`), fault.Unsecured, "none"},
		{a128kw, segment(a128kw, 2, short), fault.Malformed, "IV of 16"},
		{a128kw, segment(a128kw, 4, short), fault.Malformed, "tag of 16"},
		{a128kw, flat(`{"tag":"AAAAAAAAAAAAAAAA"}`), fault.Malformed, "tag of 16"},
		{a128kw, flat("", "tag"), fault.Malformed, "tag of 16"},
		{a128kw, flat(`{"Ciphertext":""}`, "ciphertext"), fault.Malformed, `no "ciphertext"`},
		{a128kw, flat(`{"ciphertext":"AA=="}`), fault.Malformed, "padded"},
		{a128kw, flat(`{"iv":"+"}`), fault.Malformed, "standard base64"},
		{a128kw, flat(`{"iv":null}`), fault.Malformed, "string"},
		{a128kw, flat(`{"aad":"YR"}`), fault.Malformed, "associated data"},
		{a128kw, flat(`{"encrypted_key":1}`), fault.Malformed, "string"},
		{a128kw, flat(`{"unprotected":[]}`), fault.Malformed, "not a JSON object"},
		{a128kw, flat(`{"header":""}`), fault.Malformed, "not a JSON object"},
		{a128kw, flat(`{"unprotected":{"zip":"DEF"}}`), fault.Malformed, "must be in the protected"},
		{a128kw, flat(`{"header":{"crit":["x"]}}`), fault.Malformed, "must be in the protected"},
		{a128kw, flat(`{"header":{"enc":"A256GCM"}}`), fault.Malformed, "more than one part"},
		{a128kw, flat(`{"header":{"x":1},"unprotected":{"x":1}}`), fault.Malformed, "more than one part"},
		{a128kw, flat(`{"recipients":[]}`), fault.Malformed, "empty"},
		{a128kw, flat(`{"recipients":[{}],"header":{}}`), fault.Malformed, "mixes"},
		{a128kw, flat("") + "x", fault.Malformed, "data after"},

		{direct, string(token(direct, "")), "", ""},
		{direct, segment(direct, 1, func([]byte) []byte { return fixed }), fault.Malformed, "must be empty"},
		{gcmkw, header(gcmkw, "", "iv"), fault.Malformed, `"iv" of 12`},
		{gcmkw, header(gcmkw, `{"tag":"AAAAAAAAAAAAAAAA"}`), fault.Malformed, `"tag" of 16`},
		{gcmkw, header(gcmkw, `{"iv":1}`), fault.Malformed, "string"},
		{gcmkw, header(gcmkw, `{"tag":"="}`), fault.Malformed, "padded"},

		{pbes2, header(pbes2, "", "p2c"), fault.Malformed, "positive integer"},
		{pbes2, header(pbes2, `{"p2c":0}`), fault.Malformed, "positive integer"},
		{pbes2, header(pbes2, `{"p2c":-1}`), fault.Malformed, "positive integer"},
		{pbes2, header(pbes2, `{"p2c":"1000"}`), fault.Malformed, "positive integer"},
		{pbes2, header(pbes2, `{"p2c":1.5}`), fault.Malformed, "positive integer"},
		{pbes2, header(pbes2, `{"p2c":1200001}`), fault.LimitExceeded, "1200000"},
		{pbes2, header(pbes2, `{"p2c":18446744073709551617}`), fault.LimitExceeded, "1200000"},
		{pbes2, header(pbes2, `{"p2s":"AAAAAAAAAA"}`), fault.Malformed, "at least 8"},
		{pbes2, header(pbes2, `{"p2s":1}`), fault.Malformed, "string"},

		{p256, string(token(p256, `{"apu":"QQ","apv":"Qg"}`)), "", ""},
		{p256, segment(p256, 1, func([]byte) []byte { return fixed }), fault.Malformed, "must be empty"},
		{p256, header(p256, "", "epk"), fault.Malformed, "epk"},
		{p256, header(p256, `{"apu":"QQ=="}`), fault.Malformed, "apu"},
		{p256, header(p256, `{"apv":1}`), fault.Malformed, "apv"},
		{p256, header(p256, epk(point.With("y", point.Get("x")))), fault.Malformed, "not on the curve"},
		{p256, header(p256, epk(point.With("x", jose.Bytes(make([]byte, 32))).With("y", jose.Bytes(make([]byte, 32))))), fault.Malformed, "not on the curve"},
		{p256, header(p256, epk(point.With("x", jose.Bytes(append([]byte{0}, Must(point.Decode("x"))...))))), fault.Malformed, "32 bytes"},
		{p256, header(p256, epk(public(NewKey("ECDH-ES", "P-384")))), fault.Malformed, "key's curve"},
		{p256, header(p256, epk(public(x25519))), fault.Malformed, "key's curve"},
		{p256, header(p256, `{"epk":{"kty":"oct","k":"AA"}}`), fault.Malformed, "not usable"},
		{x25519, header(x25519, epk(public(NewKey("Ed25519", "")))), fault.Malformed, "key's curve"},
		{x25519, header(x25519, small(0)), fault.DecryptionFailed, "altered"},
		{x25519, header(x25519, small(1)), fault.DecryptionFailed, "altered"},
	}
}

func TestRefusals(t *testing.T) {
	for _, tc := range refusals() {
		t.Run(tc.key.Algorithm.Name, func(t *testing.T) {
			t.Log(tc.token)
			d, err := decrypt([]byte(tc.token), tc.key, "", limits)
			Refused(t, err, tc.reason, tc.cause)
			if (string(d.Plaintext) == "hi") != (err == nil) {
				t.Errorf("the plaintext is %q", d.Plaintext)
			}
		})
	}
}

// A point of small order makes the shared secret zero, whatever the private
// key: a token that is right for that secret must still fail.
func TestSmallOrderPoint(t *testing.T) {
	zero := Must(ecdh.X25519().NewPublicKey(make([]byte, 32)))
	k := ImportKey("ECDH-ES", "", x25519.Material)
	cek := Must(jwa.ConcatKDF(crypto.SHA256, make([]byte, 32), []byte("\x00\x00\x00\x07A128GCM\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80"), 16))
	header := `{"alg":"ECDH-ES","epk":` + string(Must(jwk.PublicMembers(zero)).JSON()) + `}`
	_, err := decrypt(Must(encrypt("hi", "A128GCM", header, "", ImportKey("dir", "", cek)).Compact()), k, "", limits)
	Refused(t, err, fault.DecryptionFailed, "altered")

	k.Public = zero
	_, err = jwe.Encrypt(ctx, nil, jwe.Options{Header: jose.Header{Protected: Object(`{"enc":"A128GCM"}`)}}, jwe.Addressee{Key: k.Key})
	Refused(t, err, fault.InvalidKey, "small order")
}
