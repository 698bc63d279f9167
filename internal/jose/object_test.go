package jose_test

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

var badObjects = map[string]string{
	``: "not a JSON object", `[]`: "not a JSON object", `null`: "not a JSON object", "\ufeff{}": "not a JSON object",
	`{"a":1,"a":1}`: "duplicate", `{"a":1,"\u0061":2}`: "duplicate", `{"a":[{"SECRET":1,"SECRET":2}]}`: "duplicate",
	"{\"a\":\"SECRET\xff\"}": "UTF-8", "{\"\xc0\xaf\":1}": "UTF-8", `{"a":"\ud800"}`: "not valid JSON",
	`{}{}`: "data after", `{} SECRET`: "data after", "{}\x00": "data after", `{}}`: "data after",
	`{`: "ends too early", `{"a":"SECRET`: "ends too early", `{"a":1`: "ends too early",
	`{"a":1,}`: "not valid JSON", `{,}`: "not valid JSON", `{"a"}`: "not valid JSON", `{"a":}`: "not valid JSON",
	`{1:1}`: "not valid JSON", `{"a":SECRET}`: "not valid JSON", `{"a":01}`: "not valid JSON", `{"a":1]`: "not valid JSON",
	"{\"a\":\"\n\"}": "not valid JSON", `{"a":1 "b":2}`: "not valid JSON", `{/**/}`: "not valid JSON",
}

func TestParseObjectRefuses(t *testing.T) {
	for text, cause := range badObjects {
		_, err := jose.ParseObject("object", []byte(text), 8)
		Refused(t, err, fault.Malformed, cause)
		if err != nil && strings.Contains(err.Error(), "SECRET") {
			t.Errorf("the error repeats its input: %v", err)
		}
	}
}

func TestObjectKeepsOrderAndText(t *testing.T) {
	o := Object(" {\"z\" : 18446744073709551617,\r\n\"\\u0061\":\"\\u00e9\", \"A\":[1.0, 1e2]}\n")
	const want = `{"z":18446744073709551617,"a":"\u00e9","A":[1.0, 1e2]}`
	for _, tc := range []struct {
		got  jose.Object
		want string
	}{
		{o.With("a", jose.Int(-1)).Without("A"), `{"z":18446744073709551617,"a":-1}`},
		{o.Without("z", "a").Merge(Object(`{"b":1,"A":2}`)), `{"A":2,"b":1}`},
		{o, want}, // unchanged by the above
		{nil, `{}`},
	} {
		if got := string(tc.got.JSON()); got != tc.want {
			t.Errorf("got %s, want %s", got, tc.want)
		}
	}
	if text, err := o.Text("a"); text != "é" || err != nil || o.Has("Z") {
		t.Errorf(`Text("a") = %q, %v; Has("Z") = %t`, text, err, o.Has("Z"))
	}
}

func TestRawTellsEmptyFromAbsent(t *testing.T) {
	o := Object(`{"empty":"","null":null}`)
	if Must(o.Raw("empty")) == nil || Must(o.Raw("absent")) != nil {
		t.Error("an empty member and an absent one look alike")
	}
	_, err := o.Raw("null")
	Refused(t, err, fault.Malformed, "must be a string")
}

func TestObjectRoundTrip(t *testing.T) {
	Seed()
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.MapOf(rapid.String(), rapid.SliceOf(rapid.String())).Draw(t, "members")
		var o jose.Object
		for name, values := range want {
			o = o.With(name, jose.Array(values, jose.String))
		}
		blob := rapid.SliceOf(rapid.Byte()).Draw(t, "bytes")
		if got := Must(Object(`{"b":` + string(jose.Bytes(blob)) + `}`).Decode("b")); !bytes.Equal(got, blob) {
			t.Fatalf("bytes come back as %x", got)
		}
		parsed := Object(string(o.JSON()))
		var peer map[string][]string
		if err := json.Unmarshal(o.JSON(), &peer); err != nil || !reflect.DeepEqual(peer, want) || len(parsed) != len(want) {
			t.Fatalf("%s is read as %q, %v", o.JSON(), peer, err)
		}
		for name, values := range want {
			if got := Must(parsed.Strings(name)); len(got)+len(values) > 0 && !reflect.DeepEqual(got, values) {
				t.Fatalf("%q comes back as %q", name, got)
			}
		}
	})
}

func FuzzParseObject(f *testing.F) {
	for text := range badObjects {
		f.Add([]byte(text))
	}
	f.Add([]byte(` {"a":[1,{"b":null}],"\u0062":"\"\ud83d\ude00","c":-1.5e3} `))
	f.Fuzz(func(t *testing.T, data []byte) {
		before := bytes.Clone(data)
		o, err := jose.ParseObject("object", data, 64)
		HasReason(t, err)
		if !bytes.Equal(data, before) {
			t.Fatal("parsing changed its input")
		}
		valid := jsontext.Value(data).IsValid() && jose.IsJSON(data)
		if fault.ReasonOf(err) != fault.LimitExceeded && valid != (err == nil) {
			t.Fatalf("valid = %t, but the error is %v", valid, err)
		}
		if err != nil {
			return
		}
		var peer map[string]json.RawMessage
		if err := json.Unmarshal(data, &peer); err != nil || len(peer) != len(o) {
			t.Fatalf("encoding/json finds %d members, not %d (%v)", len(peer), len(o), err)
		}
		for _, m := range Object(string(o.JSON())) {
			if !bytes.Equal(m.Value, peer[m.Name]) {
				t.Fatalf("%q is %s, but %s to encoding/json", m.Name, m.Value, peer[m.Name])
			}
			_, err := o.Strings(m.Name)
			HasReason(t, err)
		}
	})
}
