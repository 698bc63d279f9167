package jose_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

func TestDecode(t *testing.T) {
	for in, want := range map[string]string{"": "", "YQ": "a", "YWI": "ab", "-_-_": "\xfb\xff\xbf"} {
		if got, err := jose.AppendDecode([]byte("x"), "value", []byte(in)); err != nil || string(got) != "x"+want {
			t.Errorf("AppendDecode(%q) = %q, %v", in, got, err)
		}
	}
	for in, cause := range map[string]string{
		"YQ==": "padded", "YWI=": "padded", "=": "padded", "+/+/": "standard base64",
		"YW\nI": "white space", "YWI\r\n": "white space", "\n": "white space", "Y WI": "white space",
		"YR": "not valid", "YWJ": "not valid", // non-zero trailing bits
		"Y": "not valid", "Y=Q": "not valid", "YQ\x00": "not valid", "é": "not valid",
	} {
		_, err := jose.Decode("value", []byte(in))
		Refused(t, err, fault.Malformed, cause)
	}
}

func TestUnpad(t *testing.T) {
	for in, want := range map[string]string{"YQ==": "YQ", "YWI=": "YWI", "YQ": "YQ", "YQ=": "YQ=", "YWI==": "YWI==", "Y===": "Y=", "": ""} {
		if got := jose.Unpad([]byte(in)); string(got) != want {
			t.Errorf("Unpad(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestHeaderCheck(t *testing.T) {
	for _, tc := range []struct{ protected, unprotected, cause string }{
		{`{"alg":"a"}`, `{"alg":"a"}`, "more than one part"},
		{`{"x":1}`, `{"crit":["x"]}`, "must be in the protected"},
		{``, `{"b64":false}`, "must be in the protected"},
		{``, `{"zip":"DEF"}`, "must be in the protected"},
		{`{"crit":[]}`, ``, "empty"},
		{`{"crit":"x","x":1}`, ``, "array"},
		{`{"crit":null}`, ``, "array"},
		{`{"crit":[1]}`, ``, "array of strings"},
		{`{"crit":["alg"],"alg":"a"}`, ``, "standard parameter"},
		{`{"crit":["p2c"],"p2c":1}`, ``, "standard parameter"},
		{`{"crit":["crit"]}`, ``, "standard parameter"},
		{`{"crit":["x"]}`, ``, "not in the protected"},
		{`{"crit":["x"],"X":1}`, ``, "not in the protected"},
		{`{"crit":["x"]}`, `{"x":1}`, "not in the protected"},
		{`{"crit":["x","\u0078"],"x":1}`, ``, "twice"},
	} {
		Refused(t, jose.Header{Protected: Object(tc.protected), Unprotected: Object(tc.unprotected)}.Check(), fault.Malformed, tc.cause)
	}
	h := jose.Header{Protected: Object(`{"crit":["x","y"],"x":null,"y":1}`), Unprotected: Object(`{"X":1}`)}
	Refused(t, h.Check(), "", "")
	Refused(t, h.CheckCritical([]string{"x"}, "y"), "", "")
	Refused(t, h.CheckCritical([]string{"x", "Y"}), fault.UnknownCritical, `"y"`)
}

func TestLimits(t *testing.T) {
	l := jose.Limits{Payload: 3, Header: 10, Depth: 2, Signatures: 2}
	errOf := func(_ any, err error) error { return err }
	members := func(n int) error {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, `,"%d":0`, i)
		}
		return errOf(jose.ParseObject("object", []byte("{"+b.String()[1:]+"}"), 1))
	}
	// Each function builds input of size n; the limit must be exact.
	for _, tc := range []struct {
		limit int
		try   func(n int) error
	}{
		{3, l.CheckPayload},
		{2, l.CheckSignatures},
		{4096, members},
		{10, func(n int) error { return errOf(l.ParseHeader("header", []byte("{}"+strings.Repeat(" ", n-2)))) }},
		{10, func(n int) error { return errOf(l.DecodeHeader([]byte(B64("{}" + strings.Repeat(" ", n-2))))) }},
		{2, func(n int) error { return errOf(l.Entries(Object(`{"s":[{}`+strings.Repeat(",{}", n-1)+`]}`), "s")) }},
		{64, func(n int) error {
			// Brackets and an escaped quote inside a string are not nesting.
			text := `{"s":"\"[[[\\","a":` + strings.Repeat("[", n-1) + strings.Repeat("]", n-1) + "}"
			return errOf(jose.ParseObject("object", []byte(text), 64))
		}},
	} {
		Refused(t, tc.try(tc.limit), "", "")
		Refused(t, tc.try(tc.limit+1), fault.LimitExceeded, fmt.Sprint("limit of ", tc.limit))
	}
}

func TestMostSpecific(t *testing.T) {
	rising := []error{
		nil, fault.AlgorithmMismatch, fault.Unsecured, fault.UnknownKeyID, fault.Malformed, fault.SignatureInvalid, fault.ProviderUnavailable,
	}
	for i, low := range rising {
		for _, high := range rising[i+1:] {
			if !errors.Is(jose.MostSpecific(low, high), high) || !errors.Is(jose.MostSpecific(high, low), high) {
				t.Errorf("%v does not outrank %v", high, low)
			}
		}
	}
}
