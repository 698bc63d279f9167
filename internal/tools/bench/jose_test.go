package main

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"
	"unsafe"

	gojose "github.com/go-jose/go-jose/v4"
	jwxa "github.com/lestrrat-go/jwx/v3/jwa"
	jwxe "github.com/lestrrat-go/jwx/v3/jwe"
	jwxs "github.com/lestrrat-go/jwx/v3/jws"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/testkit/josetest"
)

// A library writes and reads compact objects with one key. Whatever it can set
// up ahead of time, it has.
type library struct {
	write func(payload []byte) []byte
	read  func(object []byte)
}

func signers(algorithm string) []library {
	k, ctx := josetest.NewKey(algorithm, ""), context.Background()
	header := josetest.Object(fmt.Sprintf(`{"alg":%q}`, algorithm))
	ours, parser := jws.Signer{Key: k.Key, Header: jose.Header{Protected: header}, Segment: header.Segment()}, jws.Parser{Limits: jose.DefaultLimits()}
	allowed := []gojose.SignatureAlgorithm{gojose.SignatureAlgorithm(algorithm)}
	signer := must(gojose.NewSigner(gojose.SigningKey{Algorithm: allowed[0], Key: k.Material}, nil))
	a, _ := jwxa.LookupSignatureAlgorithm(algorithm)
	private, public := jwxs.WithKey(a, k.Material), jwxs.WithKey(a, k.Shared())
	return []library{{
		func(p []byte) []byte { return must(must(jws.Sign(ctx, p, ours)).Compact()) },
		func(o []byte) { must(must(parser.Parse(o)).Verify(ctx, k.Key, nil)) },
	}, {
		func(p []byte) []byte { _ = must(must(signer.Sign(p)).CompactSerialize()); return nil },
		func(o []byte) { must(must(gojose.ParseSignedCompact(text(o), allowed)).Verify(k.Shared())) },
	}, {
		func(p []byte) []byte { return must(jwxs.Sign(p, private)) },
		func(o []byte) { must(jwxs.Verify(o, public)) },
	}}
}

func encrypters(algorithm string) []library {
	k, ctx := josetest.NewKey(algorithm, ""), context.Background()
	header := josetest.Object(fmt.Sprintf(`{"alg":%q,"enc":"A256GCM"}`, algorithm))
	ours := jwe.Options{Header: jose.Header{Protected: header}, Segment: header.Segment()}
	allowed, contents := []gojose.KeyAlgorithm{gojose.KeyAlgorithm(algorithm)}, []gojose.ContentEncryption{gojose.A256GCM}
	encrypter := must(gojose.NewEncrypter(gojose.A256GCM, gojose.Recipient{Algorithm: allowed[0], Key: k.Shared()}, nil))
	a, _ := jwxa.LookupKeyEncryptionAlgorithm(algorithm)
	private, public := jwxe.WithKey(a, k.Material), jwxe.WithKey(a, k.Shared())
	return []library{{
		func(p []byte) []byte {
			return must(must(jwe.Encrypt(ctx, p, ours, jwe.Addressee{Key: k.Key})).Compact())
		},
		func(o []byte) { must(must(jwe.Parse(o, jose.DefaultLimits())).Decrypt(ctx, k.Key, nil, nil)) },
	}, {
		func(p []byte) []byte { _ = must(must(encrypter.Encrypt(p)).CompactSerialize()); return nil },
		func(o []byte) {
			must(must(gojose.ParseEncryptedCompact(text(o), allowed, contents)).Decrypt(k.Material))
		},
	}, {
		func(p []byte) []byte { return must(jwxe.Encrypt(p, public)) },
		func(o []byte) { must(jwxe.Decrypt(o, private)) },
	}}
}

// text spares go-jose, which takes strings, a copy that the others do not make.
func text(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// BenchmarkJOSE lets the three libraries take turns. Its "lead" is the time of the
// faster peer over Signet's, by the median turn.
func BenchmarkJOSE(b *testing.B) {
	for _, algorithm := range []string{"HS256", "ES256", "EdDSA", "RS256", "A256KW", "ECDH-ES+A256KW", "RSA-OAEP-256"} {
		var libraries []library
		if jwa.Lookup(algorithm).Signs() {
			libraries = signers(algorithm)
		} else {
			libraries = encrypters(algorithm)
		}
		for _, size := range []int{256, 64 << 10} {
			payload := random(size)
			object := libraries[0].write(payload)
			b.Run(fmt.Sprint(algorithm, "/write/", size), func(b *testing.B) { race(b, libraries, func(l library) { l.write(payload) }) })
			b.Run(fmt.Sprint(algorithm, "/read/", size), func(b *testing.B) { race(b, libraries, func(l library) { l.read(object) }) })
		}
	}
}

func race(b *testing.B, libraries []library, work func(library)) {
	turns := make([][]float64, len(libraries))
	for b.Loop() {
		for i, l := range libraries {
			began, n := time.Now(), 0
			for ; time.Since(began) < 10*time.Millisecond; n += 4 {
				for range 4 {
					work(l)
				}
			}
			turns[i] = append(turns[i], float64(time.Since(began))/float64(n))
		}
	}
	var medians []float64
	for i, name := range []string{"signet-ns", "go-jose-ns", "jwx-ns"} {
		slices.Sort(turns[i])
		medians = append(medians, turns[i][len(turns[i])/2])
		b.ReportMetric(medians[i], name)
	}
	b.ReportMetric(min(medians[1], medians[2])/medians[0], "lead")
	b.ReportMetric(0, "ns/op")
}
