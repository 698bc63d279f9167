package kmjws_test

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/hmac"
	"crypto/sha512"
	"fmt"
	"strings"
	"testing"

	josecipher "github.com/go-jose/go-jose/v4/cipher"
	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/kmjws"
	"github.com/signet-kms/signet/internal/testkit/expect"
	jt "github.com/signet-kms/signet/internal/testkit/josetest"
)

var strict = jws.Parser{Limits: jose.DefaultLimits()}

func signer(k jt.Key, mac string) jws.Signer {
	header := jt.Object(fmt.Sprintf(`{"alg":%q,"mac":%q}`, k.Algorithm.Name, mac))
	if k.Algorithm.KeyType == jwa.Passphrase {
		header = header.With("p2c", jose.Int(1000))
	}
	return jws.Signer{Key: k.Key, Header: jose.Header{Protected: header}}
}

func verify(ctx context.Context, k jt.Key, object []byte) ([]byte, error) {
	m, err := kmjws.Parse(strict, object)
	if err != nil {
		return nil, err
	}
	verified, err := m.Verify(ctx, k, nil)
	return verified.Payload(), err
}

// RSA-OAEP is randomized, so the fourth segment is only decrypted.
func TestDraftExample(t *testing.T) {
	e := jt.Draft("kmjws-00/A")
	expect.Equal(t, "payload", string(jt.Must(verify(t.Context(), e.JWA(), []byte(e.Object)))), e.Content)
	m := jt.Must(kmjws.Sign(t.Context(), []byte(e.Content), bytes.NewReader(jt.UnB64(e.MACKey)), signer(e.JWA(), "HS256")))
	written := string(jt.Must(m.Compact()))
	expect.Equal(t, "first three segments", written[:strings.LastIndex(written, ".")+1], e.Object[:strings.LastIndex(e.Object, ".")+1])
}

// The draft has no example for key wrap, so this follows its text by hand.
func TestKeyWrapByHand(t *testing.T) {
	k := jt.NewKey("A128KW", "")
	segments := strings.Split(string(jt.Must(jt.Must(kmjws.Sign(t.Context(), []byte("x"), nil, signer(k, "HS512"))).Compact())), ".")
	mac := hmac.New(sha512.New, jt.Must(josecipher.KeyUnwrap(jt.Must(aes.NewCipher(k.Material.([]byte))), jt.UnB64(segments[3]))))
	mac.Write([]byte(segments[0] + "." + segments[1]))
	expect.Equal(t, "MAC", segments[2], jt.B64(mac.Sum(nil)))
}

func TestRefusals(t *testing.T) {
	k := jt.NewKey("PBES2-HS256+A128KW", "")
	const start = `{"alg":"PBES2-HS256+A128KW","p2s":"AAAAAAAAAAAA"`
	for _, c := range []struct {
		object string
		reason fault.Reason
		says   string
	}{
		{jt.B64(start+`,"mac":"HS256","enc":"A128GCM"}`) + "...", fault.Malformed, `"enc"`},
		{jt.B64(start+`,"mac":"HS256","zip":"DEF"}`) + "...", fault.Malformed, `"zip"`},
		{jt.B64(start+`,"mac":"none"}`) + "...", fault.Malformed, `"mac"`},
		{jt.B64(start+`,"mac":"RS256"}`) + "...", fault.Malformed, `"mac"`},
		{jt.B64(start+`,"mac":"HS256"}`) + "..", fault.Malformed, "4 segments"},
		{jt.B64(start+`,"mac":"HS256","p2c":1200001}`) + "...", fault.LimitExceeded, "p2c"},
		{jt.B64(start+`,"mac":"HS256","p2c":1}`) + "...", fault.SignatureInvalid, "does not match"},
		{`{"payload":"","header":` + start + `,"mac":"HS256"},"signature":""}`, fault.Malformed, "encrypted_key"},
	} {
		expect.Refused(t, expect.Err(verify(t.Context(), k, []byte(c.object))), c.reason, c.says)
	}
}

func TestProperty(t *testing.T) {
	jt.Seed()
	ctx := t.Context()
	var managers []string
	for _, a := range jwa.Algorithms() {
		if !a.Signs() && a != jwa.Direct {
			managers = append(managers, a.Name)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		k := jt.NewKey(rapid.SampledFrom(managers).Draw(t, "alg"), "")
		payload := rapid.SliceOf(rapid.Byte()).Draw(t, "payload")
		m := jt.Must(kmjws.Sign(ctx, payload, nil, signer(k, rapid.SampledFrom([]string{"HS256", "HS384", "HS512"}).Draw(t, "mac"))))
		compact := jt.Must(m.Compact())
		for _, object := range [][]byte{compact, jt.Must(m.Flattened()), jt.Must(m.General())} {
			if got, err := verify(ctx, k, object); err != nil || !bytes.Equal(got, payload) {
				t.Fatalf("%s: got %x, %v", object, got, err)
			}
		}
		compact[rapid.IntRange(0, len(compact)-1).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if _, err := verify(ctx, k, compact); fault.ReasonOf(err) == "" {
			t.Fatalf("a changed bit gave %v", err)
		}
	})
}

func FuzzParse(f *testing.F) {
	k := jt.NewKey("ECDH-ES+A128KW", "X25519")
	m := jt.Must(kmjws.Sign(f.Context(), []byte("payload"), nil, signer(k, "HS256")))
	for _, seed := range [][]byte{jt.Must(m.Compact()), jt.Must(m.Flattened()), jt.Must(m.General()), []byte(jt.Draft("kmjws-00/A").Object)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		payload, err := verify(t.Context(), k, data)
		jt.HasReason(t, err)
		if err == nil {
			expect.Equal(t, "payload", string(payload), "payload")
		}
	})
}
