package jwa_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/draft"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/kmjws"
	"github.com/signet-kms/signet/internal/testkit/expect"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// This file holds every format to the budget, by counting the uses of keys.

const pbes2 = "PBES2-HS256+A128KW"

// An opener verifies or decrypts one parsed object.
type opener func(jwa.KeySet) error

// A format writes an object for some keys, and parses it again.
type format struct {
	algorithm string
	mismatch  fault.Reason
	write     func(content []byte, keys []*jwa.Key) []byte
	parse     func(object []byte, limits jose.Limits) opener
}

func headerFor(k *jwa.Key) jose.Object {
	h := jose.Object{}.With("alg", jose.String(k.Algorithm.Name))
	if k.ID != "" {
		h = h.With("kid", jose.String(k.ID))
	}
	if k.Algorithm.KeyType == jwa.Passphrase {
		h = h.With("p2c", jose.Int(100))
	}
	return h
}

func signersFor(keys []*jwa.Key, more string) (signers []jws.Signer) {
	for _, k := range keys {
		signers = append(signers, jws.Signer{Key: k, Header: jose.Header{Protected: headerFor(k).Merge(Object(more))}})
	}
	return signers
}

func verifying(m interface {
	Verify(context.Context, jwa.KeySet, []string) (jws.Verified, error)
},
) opener {
	return func(keys jwa.KeySet) error { return expect.Err(m.Verify(context.Background(), keys, nil)) }
}

func decrypting(m interface {
	Decrypt(context.Context, jwa.KeySet, []byte, []string) (jwe.Decrypted, error)
}, aad []byte,
) opener {
	return func(keys jwa.KeySet) error { return expect.Err(m.Decrypt(context.Background(), keys, aad, nil)) }
}

func jwsFormat(serialize func(*jws.Message) ([]byte, error), parse func(jws.Parser, []byte) (*jws.Message, error)) format {
	return format{
		"HS256", fault.SignatureInvalid,
		func(content []byte, keys []*jwa.Key) []byte {
			return Must(serialize(Must(jws.Sign(context.Background(), content, signersFor(keys, "")...))))
		},
		func(object []byte, l jose.Limits) opener {
			return verifying(Must(parse(jws.Parser{Limits: l}, object)))
		},
	}
}

func kmjwsFormat(algorithm string) format {
	return format{
		algorithm, fault.SignatureInvalid,
		func(content []byte, keys []*jwa.Key) []byte {
			return Must(Must(kmjws.Sign(context.Background(), content, nil, signersFor(keys, `{"mac":"HS256"}`)...)).General())
		},
		func(object []byte, l jose.Limits) opener {
			return verifying(Must(kmjws.Parse(jws.Parser{Limits: l}, object)))
		},
	}
}

// jweFormat moves half of the content to the associated data, which a try also goes over.
func jweFormat(algorithm string) format {
	return format{
		algorithm, fault.DecryptionFailed,
		func(content []byte, keys []*jwa.Key) []byte {
			var to []jwe.Addressee
			for _, k := range keys {
				to = append(to, jwe.Addressee{Key: k, Header: headerFor(k)})
			}
			half := len(content) / 2
			options := jwe.Options{Header: jose.Header{Protected: Object(`{"enc":"A128GCM"}`)}, AAD: content[:half]}
			return Must(Must(jwe.Encrypt(context.Background(), content[half:], options, to...)).General())
		},
		func(object []byte, l jose.Limits) opener {
			m := Must(jwe.Parse(object, l))
			return decrypting(m, m.AAD)
		},
	}
}

var (
	severalKeys = map[string]format{
		"JWS":          jwsFormat((*jws.Message).General, jws.Parser.Parse),
		"JWS-10 JSON":  jwsFormat(draft.JWS10JSON, draft.ParseJWS10JSON),
		"JWS-10 multi": jwsFormat(draft.JWS10Multi, draft.ParseJWS10Multi),
		"KMJWS":        kmjwsFormat("A128KW"),
		"JWE":          jweFormat("A128KW"),
	}
	oneKey = map[string]format{
		"JWT-00": {
			"HS256", fault.SignatureInvalid,
			func(content []byte, keys []*jwa.Key) []byte {
				return Must(draft.SignJWT00(context.Background(), content, keys[0], headerFor(keys[0]), small))
			},
			func(object []byte, l jose.Limits) opener {
				return verifying(Must(draft.ParseJWT00(jws.Parser{Limits: l}, object)))
			},
		},
		"JWE-04": {
			"A128KW", fault.DecryptionFailed,
			func(content []byte, keys []*jwa.Key) []byte {
				return Must(draft.EncryptJWE04(context.Background(), content, keys[0], headerFor(keys[0]).With("enc", jose.String("A128GCM")), nil))
			},
			func(object []byte, l jose.Limits) opener { return decrypting(Must(draft.ParseJWE04(object, l)), nil) },
		},
	}
	withPassphrases = map[string]format{"KMJWS": kmjwsFormat(pbes2), "JWE": jweFormat(pbes2)}

	small = jose.Limits{Payload: 4096, Header: 1024, Depth: 8, Signatures: 32, Iterations: 500}
)

// contentOf returns a JSON object of the given size.
func contentOf(size int) []byte { return []byte("{" + strings.Repeat(" ", size-2) + "}") }

// countedKeys returns keys without a kid, which count their uses.
func countedKeys(algorithm string, n int, uses *int) (keys Keys) {
	for range n {
		k := NewKey(algorithm, "").Key
		open := k.Private
		k.Private = OpenerFunc(func(ctx context.Context) (any, error) {
			*uses++
			return open.Open(ctx)
		})
		keys = append(keys, k)
	}
	return keys
}

func strangers(algorithm string, n int) Keys { return countedKeys(algorithm, n, new(int)) }

func expectBound(t *testing.T, err error, reason fault.Reason, left int) {
	t.Helper()
	expect.Refused(t, err, reason, "bound on tries", fmt.Sprintf("with %d left", left), "name the version")
	expect.Equal(t, "it blames the object", strings.Contains(fmt.Sprint(err), "altered"), false)
}

func TestTriesAreBoundedByCountAndByContent(t *testing.T) {
	for name, f := range severalKeys {
		for size, want := range map[int]int{2: 1 + 64, small.Payload / 8: 1 + 32, small.Payload: 1 + 4} {
			t.Run(fmt.Sprint(name, "/", size), func(t *testing.T) {
				var uses int
				open := f.parse(f.write(contentOf(size), strangers(f.algorithm, 32)), small)
				expectBound(t, open(countedKeys(f.algorithm, 16, &uses)), f.mismatch, 32*16-want)
				expect.Equal(t, "uses", uses, want)

				uses = 0
				expectBound(t, open(countedKeys(f.algorithm, 16, &uses)), f.mismatch, 32*16-1)
				expect.Equal(t, "uses by a second key set", uses, 1)
			})
		}
	}
}

func TestDraftsOfOneKeyAreBounded(t *testing.T) {
	for _, c := range []struct {
		format            string
		size, tries, uses int
	}{
		{"JWE-04", 2, 65, 65},
		{"JWE-04", small.Payload, 5, 5},
		// A try of JWT-00 goes over the claims twice.
		{"JWT-00", 2, 65, 130},
		{"JWT-00", small.Payload, 3, 6},
	} {
		var uses int
		f := oneKey[c.format]
		open := f.parse(f.write(contentOf(c.size), strangers(f.algorithm, 1)), small)
		expectBound(t, open(countedKeys(f.algorithm, 100, &uses)), f.mismatch, 100-c.tries)
		expect.Equal(t, c.format+" uses", uses, c.uses)
	}
}

func TestTheLastTryWithinTheBoundCounts(t *testing.T) {
	for _, formats := range []map[string]format{severalKeys, oneKey} {
		for name, f := range formats {
			t.Run(name, func(t *testing.T) {
				keys := strangers(f.algorithm, 66)
				expect.OK(t, f.parse(f.write(contentOf(2), keys[64:65]), small)(keys))
				beyond := f.write(contentOf(2), keys[65:])
				expectBound(t, f.parse(beyond, small)(keys), f.mismatch, 1)
				expect.OK(t, f.parse(beyond, small)(keys[65:]))
				expect.Refused(t, f.parse(beyond, small)(keys[:65]), f.mismatch, "altered")
			})
		}
	}
}

func TestEveryPBES2TryIsCharged(t *testing.T) {
	for name, f := range withPassphrases {
		t.Run(name, func(t *testing.T) {
			var uses int
			object, keys := f.write(contentOf(2), strangers(pbes2, 1)), countedKeys(pbes2, 16, &uses)
			open := f.parse(object, small)
			err := open(keys)
			expectBound(t, err, f.mismatch, 11)
			expect.Fails(t, err, "limit of 500 PBES2 iterations")
			expect.Refused(t, open(keys), fault.LimitExceeded, "limit of 500")

			tight := small
			tight.Iterations = 99
			expect.Refused(t, f.parse(object, tight)(keys), fault.LimitExceeded, "limit of 99")
			expect.Equal(t, "uses", uses, 5)
		})
	}
}

// withGuesses offers its key for the key's kid, and the guesses for any other.
type withGuesses struct {
	key     *jwa.Key
	guesses Keys
}

func (w withGuesses) Find(ctx context.Context, h jose.Header) ([]*jwa.Key, error) {
	if Must(h.Text("kid")) == w.key.ID {
		return w.key.Find(ctx, h)
	}
	return w.guesses.Find(ctx, h)
}

func TestHonestObjectsTakeOneTryForEachKey(t *testing.T) {
	limits := small
	limits.Iterations = 32 * 100
	for _, formats := range []map[string]format{severalKeys, withPassphrases} {
		for name, f := range formats {
			t.Run(name+"/"+f.algorithm, func(t *testing.T) {
				var uses int
				keys, guesses := countedKeys(f.algorithm, 32, &uses), countedKeys(f.algorithm, 20, &uses)
				for i, k := range keys {
					k.ID = fmt.Sprint("key-", i)
				}
				open := f.parse(f.write(contentOf(limits.Payload), keys), limits)
				uses = 0
				for _, k := range slices.Backward(keys) {
					expect.OK(t, open(withGuesses{k, guesses}))
				}
				expect.Equal(t, "uses", uses, 32)
			})
		}
	}
}

// Imported keys keep their kids, so several may have the same one.
func TestKeysInTheSignersOrderNeedNoDistinctKids(t *testing.T) {
	for _, id := range []string{"", "1"} {
		f := severalKeys["JWS"]
		keys := strangers(f.algorithm, 32)
		for _, k := range keys {
			k.ID = id
		}
		open := f.parse(f.write(contentOf(small.Payload), keys), small)
		for _, k := range keys {
			expect.OK(t, open(k))
		}
	}
}

// BenchmarkWrongKey measures objects that 16 versions are all candidates for, and none opens.
func BenchmarkWrongKey(b *testing.B) {
	ctx, limits := b.Context(), jose.DefaultLimits()
	run := func(name string, f format, object []byte, keys Keys) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				expect.Refused(b, f.parse(object, limits)(keys), f.mismatch)
			}
		})
	}
	for _, iterations := range []int{600_000, limits.Iterations} {
		header := Object(fmt.Sprintf(`{"alg":%q,"enc":"A128GCM","p2c":%d}`, pbes2, iterations))
		m := Must(jwe.Encrypt(ctx, nil, jwe.Options{Header: jose.Header{Protected: header}}, jwe.Addressee{Key: NewKey(pbes2, "").Key}))
		run(fmt.Sprint("PBES2/", iterations), withPassphrases["JWE"], Must(m.Compact()), strangers(pbes2, 16))
	}
	f := severalKeys["JWS"]
	for _, algorithm := range []string{"HS256", "EdDSA"} {
		run("JWS/"+algorithm, f, f.write(contentOf(1<<20), strangers(algorithm, 32)), strangers(algorithm, 16))
	}
}
