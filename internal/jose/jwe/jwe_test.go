package jwe_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

var (
	ctx     = context.Background()
	limits  = jose.DefaultLimits()
	a128kw  = ImportKey("A128KW", "", bytes.Repeat([]byte{7}, 16))
	formats = map[string]func(*jwe.Message) ([]byte, error){
		"compact": (*jwe.Message).Compact, "flattened": (*jwe.Message).Flattened, "general": (*jwe.Message).General,
	}
)

// eachKey runs test for every algorithm, curve and content encryption.
func eachKey(t *testing.T, test func(t *testing.T, k Key, variant, enc string)) {
	for _, a := range jwa.Algorithms() {
		if a.Signs() {
			continue
		}
		for _, enc := range jwa.Encryptions() {
			variants := a.Curves
			if variants == nil {
				variants = []string{enc.Name}
			}
			for _, variant := range variants {
				name := strings.Join(slices.Compact([]string{a.Name, variant, enc.Name}), "/")
				t.Run(name, func(t *testing.T) { test(t, NewKey(a.Name, variant), variant, enc.Name) })
			}
		}
	}
}

// own returns the parameters that belong to one recipient.
func own(k Key) jose.Object {
	o := jose.Object{{Name: "alg", Value: jose.String(k.Algorithm.Name)}}
	if k.Algorithm.KeyType == jwa.Passphrase {
		return o.With("p2c", jose.Int(1000)) // the default is slow by design
	}
	return o
}

// encrypt protects a lone recipient's parameters, and gives several their own headers.
func encrypt(plaintext, enc, extra, aad string, keys ...Key) *jwe.Message {
	options := jwe.Options{AAD: []byte(aad)}
	options.Protected = Object(extra).With("enc", jose.String(enc))
	var to []jwe.Addressee
	for _, k := range keys {
		to = append(to, jwe.Addressee{Key: k.Key, Header: own(k)})
	}
	if len(to) == 1 {
		options.Protected, to[0].Header = to[0].Header.Merge(options.Protected), nil
	}
	return Must(jwe.Encrypt(ctx, []byte(plaintext), options, to...))
}

func decrypt(token []byte, keys jwa.KeySet, aad string, limits jose.Limits) (jwe.Decrypted, error) {
	m, err := jwe.Parse(token, limits)
	if err != nil {
		return jwe.Decrypted{}, err
	}
	return m.Decrypt(ctx, keys, []byte(aad), []string{"known"})
}

func opens(t *testing.T, token []byte, keys jwa.KeySet, aad, plaintext string) {
	t.Helper()
	if d, err := decrypt(token, keys, aad, limits); err != nil || string(d.Plaintext) != plaintext {
		t.Errorf("Signet reads %q, %v from %s", d.Plaintext, err, token)
	}
}

// withSegment returns a compact token with the bytes of one segment changed.
func withSegment(token []byte, i int, change func([]byte) []byte) []byte {
	segments := strings.Split(string(token), ".")
	segments[i] = B64(change(UnB64(segments[i])))
	return []byte(strings.Join(segments, "."))
}

// Whatever goes wrong after the header is read, the caller learns the same.
func TestFailuresAreIdentical(t *testing.T) {
	eachKey(t, func(t *testing.T, k Key, variant, enc string) {
		token := Must(encrypt("more than one block of text", enc, `{"x":1}`, "", k).Compact())
		opens(t, token, k, "", "more than one block of text")
		fails := func(what string, token []byte, k Key) {
			d, err := decrypt(token, k, "", limits)
			if !errors.Is(err, jwa.ErrDecryption) || err.Error() != jwa.ErrDecryption.Error() || d.Plaintext != nil {
				t.Errorf("%s: got %q, %v", what, d.Plaintext, err)
			}
		}
		fails("another key", token, OtherKey(k.Algorithm.Name, variant))
		fails("header", withSegment(token, 0, func(b []byte) []byte { return bytes.Replace(b, []byte(`"x":1`), []byte(`"x":2`), 1) }), k)
		fails("header's spelling", withSegment(token, 0, func(b []byte) []byte { return append(b, ' ') }), k)
		for i := 1; i < 5; i++ {
			if i == 1 && !k.Algorithm.Wraps() {
				continue
			}
			fails(fmt.Sprint("start of segment ", i), withSegment(token, i, func(b []byte) []byte { b[0] ^= 0x80; return b }), k)
			fails(fmt.Sprint("end of segment ", i), withSegment(token, i, func(b []byte) []byte { b[len(b)-1] ^= 1; return b }), k)
			if i == 1 || i == 3 {
				fails(fmt.Sprint("short segment ", i), withSegment(token, i, func(b []byte) []byte { return b[1:] }), k)
				fails(fmt.Sprint("empty segment ", i), withSegment(token, i, func([]byte) []byte { return nil }), k)
			}
		}
	})
}

func TestAssociatedData(t *testing.T) {
	bound, free := Must(encrypt("hi", "A128GCM", "", "a", a128kw).Flattened()), Must(encrypt("hi", "A128GCM", "", "", a128kw).Flattened())
	o := Object(string(bound))
	for _, tc := range []struct {
		token      []byte
		aad, cause string
	}{
		{bound, "", "gave none"},
		{bound, "b", "not what"},
		{free, "a", "not what"},
		{o.With("aad", jose.Bytes([]byte("b"))).JSON(), "b", "altered"},
		{o.Without("aad").JSON(), "", "altered"},
	} {
		_, err := decrypt(tc.token, a128kw, tc.aad, limits)
		Refused(t, err, fault.DecryptionFailed, tc.cause)
	}
}

func TestLimits(t *testing.T) {
	small := jose.Limits{Payload: 4096, Header: 200, Depth: 5, Signatures: 3, Iterations: 2000}
	noise, zip := string(Must(jwa.Random(nil, 4096))), `{"zip":"DEF"}`
	other := OtherKey("PBES2-HS256+A128KW", "")
	for _, tc := range []struct {
		m     *jwe.Message
		key   Key
		cause string
	}{
		{encrypt(noise, "A128CBC-HS256", zip, noise, a128kw), a128kw, ""}, // grows by deflating and by padding
		{encrypt(noise+"x", "A128GCM", "", "", a128kw), a128kw, "payload limit of 4096"},
		{encrypt(noise+noise, "A128GCM", "", "", a128kw), pbes2, "payload limit"}, // before any key is tried
		{encrypt("", "A128GCM", "", noise+"x", a128kw), a128kw, "payload limit"},
		{encrypt(strings.Repeat("0", 4097), "A128GCM", zip, "", a128kw), a128kw, "payload limit"},
		{encrypt(strings.Repeat("0", 2<<20), "A128GCM", zip, "", a128kw), a128kw, "payload limit"},
		{encrypt("", "A128GCM", `{"x":"`+strings.Repeat("x", 200)+`"}`, "", a128kw), a128kw, "header limit of 200"},
		{encrypt("", "A128GCM", `{"x":[[[[[]]]]]}`, "", a128kw), a128kw, "depth limit of 5"},
		{encrypt("", "A128GCM", "", "", a128kw, a128kw, a128kw, a128kw), a128kw, "limit of 3"},
		{encrypt("", "A128GCM", `{"p2c":2000}`, "", pbes2), pbes2, ""},
		{encrypt("", "A128GCM", `{"p2c":2001}`, "", pbes2), pbes2, "limit of 2000"},
		{encrypt("", "A128GCM", "", "", other, pbes2), pbes2, ""},
		{encrypt("", "A128GCM", "", "", other, other, a128kw), a128kw, ""},
	} {
		want := fault.LimitExceeded
		if tc.cause == "" {
			want = ""
		}
		_, err := decrypt(Must(tc.m.General()), tc.key, string(tc.m.AAD), small)
		Refused(t, err, want, tc.cause)
	}
	// The recipients share the budget.
	_, err := decrypt(Must(encrypt("", "A128GCM", "", "", other, other, pbes2).General()), pbes2, "", small)
	Refused(t, err, fault.DecryptionFailed, "1 left untried, at the limit of 2000")
}

func TestWritingRefuses(t *testing.T) {
	to := func(keys ...Key) (all []jwe.Addressee) {
		for _, k := range keys {
			all = append(all, jwe.Addressee{Key: k.Key, Header: own(k)})
		}
		return all
	}
	const gcm = `{"enc":"A128GCM"}`
	for _, tc := range []struct {
		format, protected, aad string
		to                     []jwe.Addressee
		reason                 fault.Reason
		cause                  string
	}{
		{"general", gcm, "", nil, fault.InvalidRequest, "at least one"},
		{"compact", gcm, "", to(a128kw, a128kw), fault.InvalidRequest, "one recipient"},
		{"flattened", gcm, "", to(a128kw, a128kw), fault.InvalidRequest, "one recipient"},
		{"compact", gcm, "", to(a128kw), fault.InvalidRequest, "unprotected"},
		{"compact", gcm, "a", []jwe.Addressee{{Key: a128kw.Key}}, fault.InvalidRequest, "associated data"},
		{"general", gcm, "", to(a128kw, NewKey("dir", "")), fault.InvalidRequest, "several recipients"},
		{"general", gcm, "", to(NewKey("ECDH-ES", ""), a128kw), fault.InvalidRequest, "several recipients"},
		{"general", gcm, "", to(NewKey("HS256", "")), fault.NotAllowed, "not a key-management"},
		{"general", `{}`, "", to(a128kw), fault.Malformed, `no "enc"`},
		{"general", `{"enc":"A128CTR"}`, "", to(a128kw), fault.Unsupported, "A128CTR"},
		{"general", `{"enc":"A128GCM","zip":"GZ"}`, "", to(a128kw), fault.Unsupported, "GZ"},
		{"general", `{"enc":"A128GCM","alg":"A128KW"}`, "", to(a128kw), fault.Malformed, "more than one part"},
		// Key management would add a second "iv", which no reader accepts.
		{"general", `{"enc":"A128GCM","iv":""}`, "", to(NewKey("A128GCMKW", "")), fault.Malformed, "more than one part"},
	} {
		m, err := jwe.Encrypt(ctx, nil, jwe.Options{Header: jose.Header{Protected: Object(tc.protected)}, AAD: []byte(tc.aad)}, tc.to...)
		if err == nil {
			_, err = formats[tc.format](m)
		}
		Refused(t, err, tc.reason, tc.cause)
	}
}

// Recipients may share a protected "alg", but each needs its own "epk" or "iv".
func TestSharedAlgorithm(t *testing.T) {
	for _, name := range []string{"ECDH-ES+A128KW", "A128GCMKW"} {
		first, second := NewKey(name, ""), OtherKey(name, "")
		options := jwe.Options{Header: jose.Header{Protected: own(first).With("enc", jose.String("A128GCM"))}}
		token := Must(Must(jwe.Encrypt(ctx, []byte("hi"), options, jwe.Addressee{Key: first.Key}, jwe.Addressee{Key: second.Key})).General())
		opens(t, token, first, "", "hi")
		opens(t, token, second, "", "hi")
	}
}

type outage struct{ err error }

func (o outage) Wrap(context.Context, []byte) ([]byte, error)   { return nil, o.err }
func (o outage) Unwrap(context.Context, []byte) ([]byte, error) { return nil, o.err }

func TestVersionsAndOutages(t *testing.T) {
	token, other := Must(encrypt("hi", "A128GCM", "", "", a128kw).Compact()), OtherKey("A128KW", "")
	if d, err := decrypt(token, Keys{other.Key, a128kw.Key}, "", limits); err != nil || d.Key != a128kw.Key {
		t.Errorf("the second version does not decrypt: %v", err)
	}
	for cause, want := range map[error]error{
		fault.ProviderUnavailable: fault.ProviderUnavailable, context.Canceled: context.Canceled,
		errors.New("bad integrity block"): jwa.ErrDecryption,
	} {
		down := &jwa.Key{Algorithm: a128kw.Algorithm, Private: jwa.Held(outage{cause})}
		if _, err := decrypt(token, Keys{other.Key, down, other.Key}, "", limits); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}
