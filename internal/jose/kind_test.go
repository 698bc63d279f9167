package jose_test

import (
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

var kinds = []struct {
	data   string
	kind   jose.Kind
	reason fault.Reason
}{
	{"a.b.c", jose.JWS, ""},
	{"a.~.c", jose.JWS, ""}, // an unencoded payload may hold a tilde
	{"a~b.c.d~e", jose.JWS10Multi, ""},
	{"a.b.c.d.e", jose.JWE, ""},
	{B64(`{"alg":"A128KW","mac":"HS256"}`) + ".a.b.c", jose.KMJWS, ""},
	{B64(`{"enc":"A128GCM","iv":"AA"}`) + ".a.b.c", jose.JWE04, ""},
	{B64(`{"enc":"A128GCM","iv":"AA","tag":"AA"}`) + ".a.b.c", jose.Unknown, ""}, // a GCMKW JWE cut short
	{"!.a.b.c", jose.Unknown, fault.Malformed},
	{"", jose.Unknown, ""},
	{"a.b", jose.Unknown, ""},
	{"a.b.c.d.e.f", jose.Unknown, ""},
	{` {"ciphertext":""}`, jose.JWE, ""},
	{`{"kty":"oct"}`, jose.JWK, ""},
	{`{"keys":[]}`, jose.JWKSet, ""},
	{`{"payload":"a.b.c","signature":""}`, jose.JWS, ""},
	{`{"signatures":[{"header":{},"signature":""}]}`, jose.JWS, ""},
	{`{"signatures":[{"header":"e30","signature":""}]}`, jose.JWS10JSON, ""},
	{`{"signatures":[{"encrypted_key":"","signature":""}]}`, jose.KMJWS, ""},
	{`{"encrypted_key":"","signature":""}`, jose.KMJWS, ""},
	{`{"Signature":""}`, jose.Unknown, ""},
	{`{"signatures":[]}`, jose.Unknown, fault.Malformed},
	{`{"signatures":[1]}`, jose.Unknown, fault.Malformed},
	{`{"kty":`, jose.Unknown, fault.Malformed},
}

func TestIdentify(t *testing.T) {
	for _, tc := range kinds {
		kind, err := jose.Identify([]byte(tc.data), jose.DefaultLimits())
		if kind != tc.kind || fault.ReasonOf(err) != tc.reason {
			t.Errorf("Identify(%s) = %q, %v; want %q, %v", tc.data, kind, err, tc.kind, tc.reason)
		}
	}
}

func FuzzIdentify(f *testing.F) {
	for _, tc := range kinds {
		f.Add([]byte(tc.data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		kind, err := jose.Identify(data, jose.DefaultLimits())
		HasReason(t, err)
		if err != nil && kind != jose.Unknown {
			t.Fatalf("both the kind %q and the error %v", kind, err)
		}
	})
}
