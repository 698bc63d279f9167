package jwk_test

import (
	"crypto"
	"encoding/hex"
	"encoding/json"
	"testing"

	gojose "github.com/go-jose/go-jose/v4"
	xjwk "github.com/lestrrat-go/jwx/v3/jwk"

	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// A canonical JWK has one set of members, so the peers must write the same.
func TestPeers(t *testing.T) {
	for _, k := range kinds() {
		if k.Algorithm.KeyType == jwa.MLDSA {
			continue
		}
		ours := object(k.Material).JSON()
		written := []any{Must(xjwk.Import(k.Material)), Must(xjwk.ParseKey(ours))}
		if jwa.ShapeOf(k.Public).Curve != "X25519" { // which go-jose lacks
			read := new(gojose.JSONWebKey)
			Must(0, read.UnmarshalJSON(ours))
			written = append(written, &gojose.JSONWebKey{Key: k.Material}, read)
		}
		for _, peer := range written {
			theirs := Must(json.Marshal(peer))
			if back := Must(Must(jwk.Parse(Object(string(theirs)))).Object()); Canonical(theirs) != Canonical(ours) || string(back.JSON()) != string(ours) {
				t.Errorf("%T writes %s, and Signet %s", peer, theirs, ours)
			}
			thumbprinter := peer.(interface {
				Thumbprint(crypto.Hash) ([]byte, error)
			})
			if k.Public != nil && B64(Must(thumbprinter.Thumbprint(crypto.SHA256))) != Must(jwk.Thumbprint(k.Public)) {
				t.Errorf("%T has another thumbprint for %s", peer, ours)
			}
		}
	}
}

func TestThumbprint(t *testing.T) {
	for want, key := range map[string]string{
		// RFC 7638 §3.1.
		"NzbLsXh8uDCcd-6MNwXF4W_7noWXFZAfHkxZsRGC9Xs": `{"kty":"RSA","e":"AQAB","alg":"RS256","kid":"2011-04-29","n":"` +
			"0vx7agoebGcQSuuPiLJXZptN9nndrQmbXEps2aiAFbWhM78LhWx4cbbfAAtVT86zwu1RK7aPFFxuhDR1L6tSoc_BJECPebWKRXjBZCiFV4n3oknjhMs" +
			"tn64tZ_2W-5JsGY4Hc5n9yBXArwl93lqt7_RN5w6Cf0h4QyQ5v-65YGjQR0_FDW2QvzqY368QQMicAtaSqzs8KJZgnYb9c7d0zgdAZHzu6qMQvRL5haj" +
			`rn1n91CbOpbISD08qNLyrdkt-bFTWhAI4vMQFh6WeZu0fM4lFd2NcRwr3XPksINHaQ-G_xBniIqbw0Ls1jF44-csFCur-kEgU8awapJzKnqDKgw"}`,
		// RFC 8037 appendix A.3.
		"kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k": `{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}`,
	} {
		if got := Must(jwk.Thumbprint(Must(jwk.Parse(Object(key))).Public)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func rewrites(t *testing.T, key Text) {
	if got := Must(Must(jwk.Parse(key.Object())).Object()).JSON(); Canonical(got) != Canonical(key) {
		t.Errorf("\n got %s\nwant %s", got, key)
	}
}

func TestCookbook(t *testing.T) { Vectors(t, "cookbook/jwk/*.json", rewrites) }

func TestMLDSAExamples(t *testing.T) {
	Vectors(t, "ml-dsa/*.json", func(t *testing.T, v struct {
		JWK    Text
		Public string `json:"raw_public_key"`
	},
	) {
		rewrites(t, v.JWK)
		k := Must(jwk.Parse(v.JWK.Object()))
		derived := Must(jwk.PublicMembers(jwk.PublicOf(k.Private)))
		if Must(jwk.Thumbprint(k.Public)) != k.ID || hex.EncodeToString(Must(derived.Decode("pub"))) != v.Public {
			t.Error("the thumbprint or the public key differs")
		}
	})
}
