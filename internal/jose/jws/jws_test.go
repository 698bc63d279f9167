package jws_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

var (
	ctx     = context.Background()
	strict  = jws.Parser{Limits: jose.DefaultLimits()}
	hs256   = ImportKey("HS256", "", bytes.Repeat([]byte{7}, 32))
	formats = map[string]func(*jws.Message) ([]byte, error){
		"compact": (*jws.Message).Compact, "flattened": (*jws.Message).Flattened, "general": (*jws.Message).General,
	}
)

const unencoded = `{"b64":false,"crit":["b64"]}`

func algorithms() []*jwa.Algorithm {
	return slices.DeleteFunc(jwa.Algorithms(), func(a *jwa.Algorithm) bool { return !a.Signs() })
}

// signer adds k's "alg" to the protected header.
func signer(k Key, protected, unprotected string) jws.Signer {
	h := jose.Header{Protected: Object(protected).With("alg", jose.String(k.Algorithm.Name)), Unprotected: Object(unprotected)}
	return jws.Signer{Key: k.Key, Header: h}
}

func verify(p jws.Parser, token []byte, keys jwa.KeySet, understood ...string) (jws.Verified, error) {
	m, err := p.Parse(token)
	if err != nil {
		return jws.Verified{}, err
	}
	return m.Verify(ctx, keys, understood)
}

func accepts(t *testing.T, p jws.Parser, token []byte, keys jwa.KeySet, payload string) {
	t.Helper()
	if v, err := verify(p, token, keys); err != nil || string(v.Payload()) != payload {
		t.Errorf("Signet reads %q, %v from %s", v.Payload(), err, token)
	}
}

// mac completes a signing input with a right MAC, so that only the rule under
// test can refuse it.
func mac(input string) string { return input + "." + B64(Must(hs256.Sign(ctx, []byte(input)))) }

func headed(header string) string { return mac(B64(header) + ".aGk") }

var (
	protected = B64(`{"alg":"HS256"}`)
	good      = mac(protected + ".aGk")
	entry     = `"protected":"` + protected + `","signature":"` + good[strings.LastIndex(good, ".")+1:] + `"`
)

var refusals = []struct {
	token  string
	reason fault.Reason
	cause  string
}{
	{good, "", ""},
	{headed("{ \"alg\" :\r\n\"\\u0048S256\" }"), "", ""}, // the bytes received are what is signed
	{`{"payload":"aGk","unknown":1,` + entry + `}`, "", ""},
	{"", fault.Malformed, "has 1"},
	{good + ".a.b", fault.Malformed, "has 5"},
	{good + "=", fault.Malformed, "padded"},
	{good + "\n", fault.Malformed, "white space"},
	{mac(protected + ".aGk="), fault.Malformed, "padded"},
	{mac(protected + ".aG\nk"), fault.Malformed, "white space"},
	{mac(protected + ".aGl"), fault.Malformed, "base64url"},
	{mac(".aGk"), fault.Malformed, "no header"},
	{good[:len(good)-3], fault.SignatureInvalid, ""},
	{protected + ".aGk.", fault.SignatureInvalid, ""},
	{headed(`{"alg":"none","alg":"HS256"}`), fault.Malformed, "duplicate"},
	{headed("{\"alg\":\"HS256\",\"x\":\"\xff\"}"), fault.Malformed, "UTF-8"},
	{headed(`{"alg":"HS256"}x`), fault.Malformed, "data after"},
	{headed(`["HS256"]`), fault.Malformed, "not a JSON object"},
	{headed(`{"ALG":"HS256"}`), fault.Malformed, `no "alg"`},
	{headed(`{"alg":256}`), fault.Malformed, "string"},
	{headed(`{"alg":"hs256"}`), fault.AlgorithmMismatch, "hs256"},
	{headed(`{"alg":"HS384"}`), fault.AlgorithmMismatch, "HS384"},
	{headed(`{"alg":"None"}`), fault.AlgorithmMismatch, "None"},
	{headed(`{"alg":"none"}`), fault.Unsecured, "none"},
	{B64(`{"alg":"none"}`) + ".aGk.", fault.Unsecured, "none"},
	{headed(`{"alg":"HS256","crit":["x"],"x":1}`), fault.UnknownCritical, `"x"`},
	{headed(`{"alg":"HS256","crit":["known"],"known":1}`), "", ""},
	{headed(`{"alg":"HS256","crit":["known"]}`), fault.Malformed, "not in the protected"},
	{headed(`{"alg":"HS256","b64":false}`), fault.Malformed, "crit"},
	{headed(`{"alg":"HS256","b64":"false","crit":["b64"]}`), fault.Malformed, "true or false"},
	{headed(`{"alg":"HS256","b64":true,"crit":["b64"]}`), "", ""},
	{`{` + entry + `}`, fault.Malformed, "detached"},
	{`{"Payload":"aGk",` + entry + `}`, fault.Malformed, "detached"},
	{`{"payload":null,` + entry + `}`, fault.Malformed, "string"},
	{`{"payload":"aGk",` + entry + `}{}`, fault.Malformed, "data after"},
	{`{"payload":"aGk","payload":"aGk",` + entry + `}`, fault.Malformed, "duplicate"},
	{`{"payload":"aGk","header":{"alg":"HS256"},` + entry + `}`, fault.Malformed, "more than one part"},
	{`{"payload":"aGk","header":{"b64":false},` + entry + `}`, fault.Malformed, "must be in the protected"},
	{`{"payload":"aGk","header":null,` + entry + `}`, fault.Malformed, "not a JSON object"},
	{`{"payload":"aGk","protected":"` + protected + `"}`, fault.Malformed, `no "signature"`},
	{`{"payload":"aGk","protected":{},"signature":""}`, fault.Malformed, "string"},
	{`{"payload":"aGk","header":{},"signature":1}`, fault.Malformed, "string"},
	{`{"payload":"aGk","signatures":[]}`, fault.Malformed, "empty"},
	{`{"payload":"aGk","signatures":{}}`, fault.Malformed, "array"},
	{`{"payload":"aGk","signatures":[{` + entry + `}],` + entry + `}`, fault.Malformed, "mixes"},
	{`{"payload":"aGk","signatures":[{` + entry + `},{"protected":"` + B64(unencoded) + `","signature":""}]}`, fault.Malformed, "disagree"},
	// Of several failures, the one that came closest is reported.
	{`{"payload":"aGg","signatures":[{"header":{"alg":"none"},"signature":""},{` + entry + `}]}`, fault.SignatureInvalid, ""},
}

func TestRefusals(t *testing.T) {
	for _, tc := range refusals {
		t.Run("", func(t *testing.T) {
			t.Log(tc.token)
			v, err := verify(strict, []byte(tc.token), hs256, "known")
			Refused(t, err, tc.reason, tc.cause)
			if (string(v.Payload()) == "hi") != (err == nil) {
				t.Errorf("the payload is %q", v.Payload())
			}
		})
	}
}

func TestChangedByte(t *testing.T) {
	for _, a := range algorithms() {
		t.Run(a.Name, func(t *testing.T) {
			k := NewKey(a.Name, "")
			token := Must(Must(jws.Sign(ctx, []byte("payload"), signer(k, `{"kid":"k"}`, ""))).Compact())
			accepts(t, strict, token, k, "payload")
			_, err := verify(strict, token, OtherKey(a.Name, ""))
			Refused(t, err, fault.SignatureInvalid, "")
			segments := strings.Split(string(token), ".")
			for i, segment := range segments {
				raw := UnB64(segment)
				// Counting from the end reaches the last byte of a long signature.
				for at := len(raw) - 1; at >= 0; at -= 1 + len(raw)/40 {
					changed := slices.Clone(segments)
					raw[at] ^= 1
					changed[i] = B64(raw)
					raw[at] ^= 1
					_, err := verify(strict, []byte(strings.Join(changed, ".")), k)
					if r := fault.ReasonOf(err); r != fault.SignatureInvalid && (i > 0 || r != fault.Malformed && r != fault.AlgorithmMismatch) {
						t.Errorf("segment %d, byte %d: %v", i, at, err)
					}
				}
			}
		})
	}
}

func TestLimits(t *testing.T) {
	s, raw := signer(hs256, "", ""), signer(hs256, unencoded, "")
	p := jws.Parser{Limits: jose.Limits{Payload: 4, Header: 42, Depth: 5, Signatures: 2}}
	for _, tc := range []struct {
		payload string
		signers []jws.Signer
		cause   string
	}{
		{"four", []jws.Signer{s, s}, ""},
		{"four", []jws.Signer{raw}, ""},
		{"five!", []jws.Signer{s}, "payload limit of 4"},
		{"five!", []jws.Signer{raw}, "payload limit of 4"},
		{"", []jws.Signer{s, s, s}, "limit of 2"},
		{"", []jws.Signer{signer(hs256, `{"x":"`+strings.Repeat("x", 40)+`"}`, "")}, "header limit of 42"},
		{"", []jws.Signer{signer(hs256, "", `{"x":"`+strings.Repeat("x", 40)+`"}`)}, "header limit of 42"},
		{"", []jws.Signer{signer(hs256, `{"x":[[[[[]]]]]}`, "")}, "depth limit of 5"},
		{"", []jws.Signer{signer(hs256, "", `{"x":[[[[[]]]]]}`)}, "depth limit of 5"},
	} {
		want := fault.LimitExceeded
		if tc.cause == "" {
			want = ""
		}
		m, p := Must(jws.Sign(ctx, []byte(tc.payload), tc.signers...)), p
		_, err := p.Parse(Must(m.General()))
		Refused(t, err, want, tc.cause)
		m.Detach()
		p.Detached = []byte(tc.payload)
		_, err = p.Parse(Must(m.General()))
		Refused(t, err, want, tc.cause)
	}
}

func TestPadded(t *testing.T) {
	pad := func(s string) string { return base64.URLEncoding.EncodeToString([]byte(s)) }
	p := strict
	p.Padded = true
	token := mac(pad(`{"alg":"HS256"} `)+"."+pad("hi")) + "="
	accepts(t, p, []byte(token), hs256, "hi")
	accepts(t, p, []byte(good), hs256, "hi")
	for token, reason := range map[string]fault.Reason{
		strings.ReplaceAll(token, "=", ""):      fault.SignatureInvalid, // the padding is signed
		strings.Replace(good, "aGk", "aGk=", 1): fault.SignatureInvalid,
		token + "=":                             fault.Malformed,
	} {
		_, err := verify(p, []byte(token), hs256)
		Refused(t, err, reason, "")
	}
}

func TestDetached(t *testing.T) {
	m := Must(jws.Sign(ctx, []byte("hi"), signer(hs256, "", "")))
	m.Detach()
	p := strict
	for _, serialize := range formats {
		for _, wrong := range []string{"", "ho"} {
			p.Detached = []byte(wrong)
			_, err := verify(p, Must(serialize(m)), hs256)
			Refused(t, err, fault.SignatureInvalid, "")
		}
	}
	_, err := p.Parse([]byte(good))
	Refused(t, err, fault.InvalidRequest, "payload of its own")
	shown := Must(jws.Parser{Limits: p.Limits, Inspect: true}.Parse(Must(m.General())))
	if !shown.Detached() || shown.Unverified() != nil {
		t.Errorf("inspection shows the payload %q", shown.Unverified())
	}
}

func TestWritingRefuses(t *testing.T) {
	s, raw := signer(hs256, "", ""), signer(hs256, unencoded, "")
	for _, tc := range []struct {
		format, payload string
		signers         []jws.Signer
		reason          fault.Reason
		cause           string
	}{
		{"general", "", nil, fault.InvalidRequest, "at least one"},
		{"compact", "", []jws.Signer{s, s}, fault.InvalidRequest, "one signature"},
		{"flattened", "", []jws.Signer{s, s}, fault.InvalidRequest, "one signature"},
		{"compact", "", []jws.Signer{signer(hs256, "", `{"x":1}`)}, fault.InvalidRequest, "unprotected"},
		{"compact", "$.02", []jws.Signer{raw}, fault.InvalidRequest, "printable"},
		{"compact", "a\n", []jws.Signer{raw}, fault.InvalidRequest, "printable"},
		{"general", "\xff", []jws.Signer{raw}, fault.InvalidRequest, "UTF-8"},
		{"general", "", []jws.Signer{s, raw}, fault.Malformed, "disagree"},
		{"general", "", []jws.Signer{signer(hs256, `{"crit":["x"]}`, "")}, fault.Malformed, "crit"},
		{"general", "", []jws.Signer{signer(NewKey("A128KW", ""), "", "")}, fault.NotAllowed, "not a signature"},
	} {
		m, err := jws.Sign(ctx, []byte(tc.payload), tc.signers...)
		if err == nil {
			_, err = formats[tc.format](m)
		}
		Refused(t, err, tc.reason, tc.cause)
	}
}

func TestVersions(t *testing.T) {
	other := OtherKey("HS256", "")
	if v, err := verify(strict, []byte(good), Keys{other.Key, hs256.Key}); err != nil || v.Key() != hs256.Key {
		t.Errorf("the second version does not verify: %v", err)
	}
	// A version that could not be tried might have verified it.
	down := &jwa.Key{Algorithm: hs256.Algorithm, Private: OpenerFunc(func(context.Context) (any, error) { return nil, fault.ProviderUnavailable })}
	_, err := verify(strict, []byte(good), Keys{other.Key, down, other.Key})
	Refused(t, err, fault.ProviderUnavailable, "")
}
