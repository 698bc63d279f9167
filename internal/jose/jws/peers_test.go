package jws_test

import (
	"strings"
	"testing"

	gojose "github.com/go-jose/go-jose/v4"
	xjwa "github.com/lestrrat-go/jwx/v3/jwa"
	xjws "github.com/lestrrat-go/jwx/v3/jws"

	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
	. "github.com/signet-kms/signet/internal/testkit/josetest"
)

// A shape is everything about a JWS but its keys.
type shape struct {
	format, payload     string
	detached, unencoded bool
}

// A peer is an independent implementation.
type peer struct {
	name   string
	has    func(a *jwa.Algorithm) bool
	knows  func(s shape) bool
	sign   func(s shape, keys []Key) ([]byte, error)
	verify func(s shape, token []byte, k Key) ([]byte, error)
}

// Neither peer has ML-DSA on Go 1.26: the published vectors stand in for them.
var peers = []peer{{
	name:  "jwx",
	has:   func(a *jwa.Algorithm) bool { return a.KeyType != jwa.MLDSA },
	knows: func(shape) bool { return true },
	sign: func(s shape, keys []Key) ([]byte, error) {
		var options []xjws.SignOption
		for _, k := range keys {
			h := xjws.NewHeaders()
			if s.unencoded {
				Must(0, h.Set("b64", false))
				Must(0, h.Set("crit", []string{"b64"}))
			}
			a, _ := xjwa.LookupSignatureAlgorithm(k.Algorithm.Name)
			options = append(options, xjws.WithKey(a, k.Material, xjws.WithProtectedHeaders(h)))
		}
		if s.format != "compact" {
			options = append(options, xjws.WithJSON())
		}
		if s.detached {
			return xjws.Sign(nil, append(options, xjws.WithDetachedPayload([]byte(s.payload)))...)
		}
		return xjws.Sign([]byte(s.payload), options...)
	},
	verify: func(s shape, token []byte, k Key) ([]byte, error) {
		a, _ := xjwa.LookupSignatureAlgorithm(k.Algorithm.Name)
		options := []xjws.VerifyOption{xjws.WithKey(a, k.Shared()), xjws.WithCritExtension("b64")}
		if s.detached {
			options = append(options, xjws.WithDetachedPayload([]byte(s.payload)))
		}
		return xjws.Verify(token, options...)
	},
}, {
	name: "go-jose",
	has:  func(a *jwa.Algorithm) bool { return a.KeyType != jwa.MLDSA && a.Name != "Ed25519" },
	// It detaches only in the compact format, and encodes an attached payload
	// even when "b64" is false.
	knows: func(s shape) bool { return s.detached && s.format == "compact" || !s.detached && !s.unencoded },
	sign: func(s shape, keys []Key) ([]byte, error) {
		var signers []gojose.SigningKey
		for _, k := range keys {
			signers = append(signers, gojose.SigningKey{Algorithm: gojose.SignatureAlgorithm(k.Algorithm.Name), Key: k.Material})
		}
		m := Must(Must(gojose.NewMultiSigner(signers, new(gojose.SignerOptions).WithBase64(!s.unencoded))).Sign([]byte(s.payload)))
		switch {
		case s.detached:
			return []byte(Must(m.DetachedCompactSerialize())), nil
		case s.format == "compact":
			return []byte(Must(m.CompactSerialize())), nil
		}
		return []byte(m.FullSerialize()), nil
	},
	verify: func(s shape, token []byte, k Key) ([]byte, error) {
		var allowed []gojose.SignatureAlgorithm
		for _, a := range algorithms() {
			allowed = append(allowed, gojose.SignatureAlgorithm(a.Name))
		}
		m, err := gojose.ParseSigned(string(token), allowed) //nolint:staticcheck // The test covers every serialization.
		if err != nil {
			return nil, err
		}
		if s.detached {
			return []byte(s.payload), m.DetachedVerify([]byte(s.payload), k.Shared())
		}
		_, _, payload, err := m.VerifyMulti(k.Shared())
		return payload, err
	},
}}

// exchange sends a JWS to the peer and takes one from it.
func (p peer) exchange(t *testing.T, s shape, keys ...Key) {
	var signers []jws.Signer
	for _, k := range keys {
		extra := ""
		if s.unencoded {
			extra = unencoded
		}
		signers = append(signers, signer(k, extra, ""))
	}
	m, parser := Must(jws.Sign(ctx, []byte(s.payload), signers...)), strict
	if s.detached {
		m.Detach()
		parser.Detached = []byte(s.payload)
	}
	ours := Must(formats[s.format](m))
	for _, k := range keys {
		if got, err := p.verify(s, ours, k); err != nil || string(got) != s.payload {
			t.Errorf("%+v: %s reads %q, %v from %s", s, p.name, got, err, ours)
		}
	}
	if s.format == "general" && len(keys) == 1 {
		return // Both peers flatten whenever there is one signature.
	}
	theirs, err := p.sign(s, keys)
	if err != nil {
		t.Fatalf("%+v: %s cannot sign: %v", s, p.name, err)
	}
	for _, k := range keys {
		accepts(t, parser, theirs, k, s.payload)
	}
}

func TestPeersEveryAlgorithm(t *testing.T) {
	for _, p := range peers {
		var all []Key
		for _, a := range algorithms() {
			if !p.has(a) {
				continue
			}
			k := NewKey(a.Name, "")
			all = append(all, k)
			t.Run(p.name+"/"+a.Name, func(t *testing.T) {
				for format := range formats {
					p.exchange(t, shape{format: format, payload: "\x00\xff payload"}, k)
				}
			})
		}
		t.Run(p.name+"/all at once", func(t *testing.T) { p.exchange(t, shape{format: "general", payload: "payload"}, all...) })
	}
}

func TestPeersEveryShape(t *testing.T) {
	for _, p := range peers {
		for format := range formats {
			for name, s := range map[string]shape{
				"empty":              {},
				"large":              {payload: strings.Repeat("x", 5000)},
				"detached":           {payload: "\xff.", detached: true},
				"unencoded":          {payload: `a "b"`, unencoded: true},
				"unencoded detached": {payload: "\xff.", unencoded: true, detached: true},
			} {
				s.format = format
				if p.knows(s) {
					t.Run(p.name+"/"+format+"/"+name, func(t *testing.T) { p.exchange(t, s, hs256) })
				}
			}
		}
	}
}
